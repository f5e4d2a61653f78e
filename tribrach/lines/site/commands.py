"""The site commands. Their lines are named and not imported, so that help is instant."""

from tribrach.lines.line import Line
from tribrach.lines.options import site

SITE_LINES: dict[str, Line] = {
    f"site {name}": Line(options, argument, f"site.{name}.run_{name}", summary)
    for name, options, argument, summary in (
        ("deformation", site.DeformationOptions, "epochs", "Find the points that moved between epochs."),
    )
}
