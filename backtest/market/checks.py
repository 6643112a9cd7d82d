"""Telling what would spoil a backtest."""

from pathlib import Path

from backtest.market.findings import Finding, MarketError
from backtest.market.load import load_market
from backtest.market.market import Market


def check_market(market: Market | str | Path) -> list[Finding]:
    """The errors, warnings and remarks on a market, worst first. A run makes the same checks.

    Args:
        market: A `Market`, or a market folder, whose errors are then listed and not raised. Tables
            are compared with each other once none has an error.

    Returns:
        A list of findings. Each has a `severity` ("error", "warning" or "info"), a stable `code`,
        `examples` that name rows, `counts` by name and a `remedy`; `str()` gives all of them.

    >>> import pandas as pd
    >>> quote = {"date": ["2024-03-04"], "ticker": "ACME", "tenor": 5, "spread_bp": 0.012}
    >>> [(found.severity, found.code) for found in check_market(Market(cds=pd.DataFrame(quote)))]
    [('warning', 'unit_spread_bp')]
    """
    try:
        return list((market if isinstance(market, Market) else load_market(market)).findings)
    except MarketError as error:
        return error.findings
