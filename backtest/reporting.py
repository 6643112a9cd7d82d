"""A run's tearsheet: the common pages, and those of its product."""

import contextlib
import dataclasses
import hashlib
import importlib
import re
from functools import partial

from backtest.engine.fund_result import FundResult
from backtest.engine.product import DEFINED, Product
from backtest.engine.result import Result
from backtest.errors import InputError
from backtest.funds.pages import fund_document
from backtest.reference import summary
from backtest.strategies.lookup import built_in
from backtest.tearsheet.compose import compose
from backtest.tearsheet.pages import Pages
from backtest.tearsheet.report import Report


def report(result: Result, position: str | None = None, *, full_report: bool = False) -> Report:
    """The tearsheet of a run or, in full, of one `position` in it.

    `result` is from `run` or `load_run`, and `position` is a name in its `positions`. Returns a
    `Report`, which shows itself in a notebook and has `save(folder)`, `charts` and `figure(name)`.

    The PDF of many positions is about eight pages. `full_report` also draws the notable positions
    in full, and prints every row of the long tables.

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
    product = _product(result.about["product"])
    pages = (product.pages() if product else None) or Pages()
    if "descriptions" not in result.about and product:
        result = _described(result, product)
    document = compose(result, position, pages, full_report)
    if position is not None:
        return Report(document, _stem(position))
    return Report(
        document, full=None if full_report else partial(compose, result, None, pages, True)
    )


def _described(result: Result, product: type[Product]) -> Result:
    """A run of the first release kept no descriptions, but those of our strategies are known."""
    ours = {kind.name: summary(kind) for kind in (*built_in(product), *product.on_request)}
    unknown = "The run kept no description of it."
    found = {label: ours.get(label.partition(":")[0], unknown) for label in result.strategies}
    return dataclasses.replace(result, about=result.about | {"descriptions": found})


def _stem(position: str) -> str:
    """A file name that any system takes, and that differs for names that are cleaned alike."""
    plain = re.sub(r"[^\w.-]", "_", position)[:50]
    digest = hashlib.sha256(position.encode()).hexdigest()[:8]
    return f"report-{plain}" if plain == position else f"report-{plain}-{digest}"


def _product(product: str) -> type[Product] | None:
    """A saved run never causes a user's code to be loaded, so it may get the common pages only."""
    if product not in DEFINED and product.isidentifier():
        with contextlib.suppress(ModuleNotFoundError):
            importlib.import_module(f"backtest.products.{product}.product")
    return DEFINED.get(product)
