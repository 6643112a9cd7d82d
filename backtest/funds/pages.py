"""A fund's tearsheet."""

from backtest.engine.fund_result import FundResult
from backtest.tearsheet import formats
from backtest.tearsheet.closing import closing
from backtest.tearsheet.document import Document, Section, Table


def fund_document(result: FundResult, position: str | None = None) -> Document:
    table = result.medians()
    rows = [[str(name), *(formats.number(v, 3) for v in row)] for name, row in table.iterrows()]
    sections = [Section("The fund", [Table("", ["strategy", *table.columns], rows)])]
    ending = closing(result.notes, result.about)
    return Document(result.heading(), "", sections, result.labels, result.strategies, (), ending)
