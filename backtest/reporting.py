"""A run's tearsheet: the common pages, and those of its product."""

import contextlib
import hashlib
import importlib
import re

from backtest.engine.fund_result import FundResult
from backtest.engine.product import DEFINED
from backtest.engine.result import Result
from backtest.errors import InputError
from backtest.funds.pages import fund_document
from backtest.tearsheet.compose import compose
from backtest.tearsheet.pages import Pages
from backtest.tearsheet.report import Report


def report(result: Result, position: str | None = None, *, full_report: bool = False) -> Report:
    """The tearsheet of a run or, in full, of one `position` in it.

    `result` is from `run` or `load_run`, and `position` is a name in its `positions`. Returns a
    `Report`, which shows itself in a notebook and has `save(folder)`, `charts` and `figure(name)`.

    The PDF of many positions is about eight pages. With `full_report` it also has the pages of the
    notable positions, the table of every position and every note, as the HTML always does.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=2, years=1)
    >>> "cumulative_return" in bt.report(bt.run(market, "bs-delta"), "SIM01-CB").charts
    True
    """
    if not isinstance(result, Result):
        raise InputError(
            f"report was given a {type(result).__name__}. Give the result of run or load_run; "
            "a sweep has its own .report()."
        )
    if isinstance(result, FundResult):
        return Report(fund_document(result, position))
    document = compose(result, position, _pages(result.about["product"]), full_report)
    return Report(document) if position is None else Report(document, _stem(position))


def _stem(position: str) -> str:
    """A file name that any system takes, and that differs for names that are cleaned alike."""
    plain = re.sub(r"[^\w.-]", "_", position)[:50]
    digest = hashlib.sha256(position.encode()).hexdigest()[:8]
    return f"report-{plain}" if plain == position else f"report-{plain}-{digest}"


def _pages(product: str) -> Pages:
    """A saved run never causes a user's code to be loaded, so it may get the common pages only."""
    if product not in DEFINED and product.isidentifier():
        with contextlib.suppress(ModuleNotFoundError):
            importlib.import_module(f"backtest.products.{product}.product")
    return (DEFINED[product].pages() if product in DEFINED else None) or Pages()
