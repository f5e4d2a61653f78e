import numpy as np
import pytest
from pypdfium2 import PdfDocument

from control.messages import Text
from tribrach.reports.document import Report, Section, Table
from tribrach.reports.pdf import write_pdf


@pytest.mark.parametrize("count", [18, 40])
def test_the_figures_of_a_wide_table_do_not_overlap(tmp_path, count):
    """Greek headings take more bytes than the figures under them, but less room."""
    table, title = Table(["σω°"] * count, [["0.4234"] * count]), Text("Angles", "角度")
    write_pdf(Report(title, title, [], [], [Section(title, [table])], {}), "en", tmp_path / "report.pdf")
    page = PdfDocument(tmp_path / "report.pdf")[0].get_textpage()
    search = page.search("0.4234")
    starts = [start for start, _ in iter(search.get_next, None)]
    edges = [(page.get_charbox(start)[0], page.get_charbox(start + 5)[2]) for start in starts]
    assert len(edges) == count
    assert np.diff(np.ravel(edges)).min() > 4
