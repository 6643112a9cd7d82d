"""A tearsheet: to show in a notebook, to save, or to take charts from."""

import html
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from backtest.engine.store import MARKER
from backtest.errors import unknown_name
from backtest.output import check_writable, staged_folder
from backtest.tearsheet import drawing, render
from backtest.tearsheet.document import Chart, Document


class Report:
    """A document's HTML and PDF. Charts are drawn once, when first needed."""

    def __init__(
        self, document: Document, stem: str = "report", full: Callable[[], Document] | None = None
    ):
        """`full` makes a longer document, whose further charts `figure` can draw too."""
        self.document, self._stem, self._full = document, stem, full

    @property
    def charts(self) -> list[str]:
        """The names that `figure` takes."""
        return list(self._all_charts)

    def figure(self, name: str) -> Figure:
        """A chart as a new matplotlib figure, with its title and the report's labels."""
        charts = self.document.charts()
        if name not in charts:
            charts = self._all_charts
        if name not in charts:
            raise unknown_name("chart", name, charts)
        heading = "; ".join([charts[name].title, *self.document.labels])
        return drawing.figure(charts[name], self.document.strategies, heading)

    def save(self, folder: str | Path) -> tuple[Path, Path]:
        """Write the HTML and the PDF, both or neither, and return their paths.

        No file is replaced that is not an earlier report of ours.
        """
        folder = Path(folder)
        # In a run's folder they count as the run's, so that the next run clears them away.
        kind = "run" if (folder / MARKER).exists() else "report"
        page, pdf = f"{self._stem}.html", f"{self._stem}.pdf"
        check_writable(folder, kind, [page, pdf])
        with staged_folder(folder, kind, keep=True) as stage:
            self.write(stage, self._stem)
        return folder / page, folder / pdf

    def write(self, folder: str | Path, stem: str = "report") -> None:
        """Write both files straight into an existing folder, such as one that is being staged."""
        (Path(folder) / f"{stem}.html").write_bytes(render.html(self._layout).encode())
        (Path(folder) / f"{stem}.pdf").write_bytes(render.pdf(self._layout))

    @cached_property
    def _all_charts(self) -> dict[str, Chart]:
        return (self._full() if self._full else self.document).charts()

    @cached_property
    def _layout(self) -> render.Layout:
        return render.lay_out(self.document)

    def __repr__(self) -> str:
        return f"<Report: {self.document.title}>"

    def _repr_html_(self) -> str:
        # In a frame, so that the report's styles and the notebook's leave each other alone.
        page = html.escape(render.html(self._layout, framed=True))
        return (
            f'<iframe title="{html.escape(self.document.title)}" sandbox="allow-scripts" '
            f'style="width:100%;height:80vh;min-height:600px;border:0" srcdoc="{page}"></iframe>'
        )
