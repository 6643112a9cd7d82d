"""A run's document: which sections it has, and in what order."""

from backtest.engine.result import Result
from backtest.tearsheet import formats, performance, universe
from backtest.tearsheet.closing import closing
from backtest.tearsheet.directory import directory
from backtest.tearsheet.document import Document, Page, Section
from backtest.tearsheet.findings import Findings, only
from backtest.tearsheet.pages import Pages
from backtest.tearsheet.verdict import verdict


def compose(result: Result, position: str | None, own: Pages, full: bool) -> Document:
    def of_position(name: str) -> tuple[str, list[Section]]:
        return _position(Findings(only(result, name), own.noun), own)

    found = Findings(result if position is None else only(result, position), own.noun, own.title)
    ending = closing(found.result.notes, result.about)
    if found.size == 1:
        title = f"Hedges compared: {own.title(found.evidence.names[0])}"
        subtitle, sections = _position(found, own)
        pages: list[Page] = []
    else:
        title = f"Hedges compared: {formats.count(found.size, own.kind(result))}"
        subtitle = " · ".join([result.about["market"], _window(found)])
        listed, pages = directory(found, of_position if full else None)
        book = [*universe.books(found), *own.book(found), performance.sources(found)]
        sections = [verdict(found, own.opening(found)), universe.distribution(found)]
        sections += own.sections(found)
        sections += [Section("The book as a whole", book), listed[0]]
        ending = [listed[1], *ending]
    return Document(
        title, subtitle, sections, found.result.labels, result.strategies, pages, ending, not full
    )


def _position(found: Findings, own: Pages) -> tuple[str, list[Section]]:
    result = found.result
    terms = result.positions.iloc[0]
    words = [result.about["market"], _window(found), *own.terms(result)]
    words.append(f"capital {formats.money(terms['capital'], terms['currency'])}")
    sections = [verdict(found, own.opening(found)), performance.performance(found)]
    return " · ".join(words), [*sections, performance.profit_and_loss(found), *own.sections(found)]


def _window(found: Findings) -> str:
    dates = found.timeline.dates
    return f"{formats.date(dates.min())} to {formats.date(dates.max())}"
