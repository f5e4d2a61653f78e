import pytest

from tribrach.lines.site.work import SiteJob


@pytest.fixture
def undrawn(monkeypatch):
    """Drawings are still made but not rendered, which is most of a small run's time."""
    monkeypatch.setattr(SiteJob, "draw", lambda *_: None)
