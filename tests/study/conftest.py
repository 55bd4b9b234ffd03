import pytest
from search_support import Blur
from study_support import Folder


@pytest.fixture
def folder(tmp_path):
    Blur.calls.clear()
    yield Folder(tmp_path)
    Blur.before_call = None


@pytest.fixture
def no_page(monkeypatch):
    """Drawing the report takes longer than these studies do."""
    monkeypatch.setattr("skdiffusion.study._run.render_report", lambda report, path: path)
