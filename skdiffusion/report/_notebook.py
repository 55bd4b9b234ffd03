"""A report's path, which a notebook shows as the page."""

import html
from pathlib import Path
from typing import TYPE_CHECKING

# Before Python 3.12, only the platform's own class can be subclassed.
if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())


class ReportPath(_Path):
    """A `Path` that Jupyter and its relatives display inline."""

    def _repr_html_(self) -> str | None:
        # Paths derived from this one, such as its parent, have this class but are not the page.
        page = getattr(self, "_page", None)
        if page is None or not page.is_file():
            return None
        # The frame keeps the page's styles and script apart from the notebook's.
        return (
            f'<iframe srcdoc="{html.escape(page.read_text(encoding="utf-8"))}" title="Report" '
            'sandbox="allow-scripts allow-downloads" allow="clipboard-write" '
            'style="width:100%;height:900px;border:1px solid #8884;border-radius:8px"></iframe>'
        )


def displayable(path: Path) -> Path:
    """Return the path of a report, such that a notebook shows the page."""
    page = ReportPath(path)
    vars(page)["_page"] = Path(path).absolute()  # the working folder may change
    return page
