"""What a product adds to the common pages."""

from backtest.engine.result import Result
from backtest.tearsheet.document import Block, Section
from backtest.tearsheet.findings import Findings


class Pages:
    """A product's words and sections. As it stands, it adds none.

    >>> from backtest.tools import Pages, Section, Text
    >>> class Mine(Pages):
    ...     noun = "call"
    ...     def sections(self, found):
    ...         return [Section("Premium", [Text("Calls are sold monthly.")])]
    """

    noun = "position"
    """What one position is called in a sentence."""
    full_noun = ""
    """The same in a title, if it is longer."""

    def kind(self, result: Result) -> str:
        """What a result's positions are called in its title."""
        return self.full_noun or self.noun

    def title(self, position: str) -> str:
        """What heads a position's page."""
        return position

    def terms(self, result: Result) -> list[str]:
        """The main terms of a result's one position, in a few words each."""
        return []

    def opening(self, found: Findings) -> list[Block]:
        """For the first page: what was held and how it ended, if the title cannot say it."""
        return []

    def sections(self, found: Findings) -> list[Section]:
        """The product's own sections, for one position (`found.size` is 1) or for many."""
        return []

    def book(self, found: Findings) -> list[Block]:
        """More for the section on many positions held together."""
        return []
