"""The description of a report. HTML and PDF are both drawn from it, so they cannot disagree.

All strings are plain text. The renderers escape them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from backtest.arrays import Dates, Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Text:
    """A paragraph. A `lead` is set large: the answer that a report opens with.

    `Section` has an example.
    """

    text: str
    lead: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Table:
    """Cells already formatted. The first `text_columns` are set left, the rest as numbers.

    `rows` are lists of text, each as long as `header`. Strategies whose figures are all the same
    are shown in one row. `Section` has an example.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: int = 1
    highlight: int | None = None
    """The row that is set in bold."""
    shades: Sequence[Sequence[float]] = ()
    """For each row, a tint of each number cell: -1 (a loss, orange) to 1 (a gain, blue)."""
    sortable: bool = False
    """On screen, the reader can sort the rows and filter them."""
    links: Sequence[str] = ()
    """For each row, the `key` of the page that its first cell leads to."""
    wide: bool = True
    """Full width, or half of it beside the next chart or table that is not wide."""


@dataclass(frozen=True)
class Chart:
    """`draw` fills an empty figure, under the report's style. `name` is unique in the report.

    `draw` is given a matplotlib `Figure`. `Section` has an example.
    """

    name: str
    title: str
    draw: Callable[["Figure"], None]
    caption: str = ""
    wide: bool = True
    """Full width, or half of it beside the next chart that is not wide."""
    height: float = 2.6
    """Inches."""


@dataclass(frozen=True)
class Sketch:
    """Strategies' lines in percent, drawn without matplotlib so that a report can hold hundreds."""

    title: str
    dates: Dates
    lines: Mapping[str, Floats]


Block = Text | Bullets | Table | Chart | Sketch


@dataclass(frozen=True)
class Section:
    """A titled part of a report: its `blocks` are `Text`, `Table` and `Chart`, in order.

    >>> table = Table("Premium", ["Month", "Received"], [["May", "1,200"]])
    >>> chart = Chart("premium", "Premium", lambda figure: figure.subplots().bar(["May"], [1200]))
    >>> len(Section("Calls", [Text("Calls are sold monthly."), table, chart]).blocks)
    3
    """

    title: str
    blocks: Sequence[Block]
    new_page: bool = False
    """In print, it starts at the top of a page."""


@dataclass(frozen=True)
class Page:
    """A part that a table's row leads to. On screen it is shown alone; in print it is appended."""

    key: str
    """Letters, digits and hyphens, unique in the report."""
    title: str
    subtitle: str
    sections: Sequence[Section]
    printed: bool = True


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]
    labels: Sequence[str] = field(default_factory=tuple)
    """Shown on every page, such as "simulated data" and "model-marked"."""
    strategies: Sequence[str] = ()
    """No two of these share a colour, and a table's cell that names one shows its colour."""
    pages: Sequence[Page] = ()
    closing: Sequence[Section] = ()
    """What comes last, after the `pages` in print: notes and settings."""
    abridged: bool = False
    """In print, a long table that the screen can sort has only its first rows."""

    def charts(self) -> dict[str, Chart]:
        """Every chart, by name."""
        inner = [section for page in self.pages for section in page.sections]
        return {
            block.name: block
            for section in (*self.sections, *inner, *self.closing)
            for block in section.blocks
            if isinstance(block, Chart)
        }
