"""The terms of a contract that do not change with time, as a line of numbers that kernels read."""

from collections.abc import Sequence

import numpy as np

from backtest.arrays import Floats
from backtest.models.convertible.contract import Convertible
from backtest.models.convertible.periods import NEVER

# Whether a converting holder is paid accrued interest, and the years of NOTICE of a call. The N and
# M of each N-of-M test. Triggers are in parity, and 0 where there is no such clause.
PAYS_ACCRUED, NOTICE, CALL_DAYS, CALL_WINDOW, PUT_TRIGGER, PUT_DAYS, PUT_WINDOW = range(7)
RESET_TRIGGER, RESET_DAYS, RESET_WINDOW = range(7, 10)
# A MANDATORY's redemption, or 0. The CAP on the conversion ratio is a multiple of the first ratio.
# MAKE_WHOLE is where the contract's table starts in `Rows.make_whole`, or 0.
MANDATORY, CAP, MAKE_WHOLE, EXCHANGEABLE, SECURED = range(10, 15)
# Dividend protection. The THRESHOLD is a yield if RELATIVE, and else parity a year.
BY_RATIO, IN_CASH, THRESHOLD, RELATIVE = range(15, 19)
# Whether the contract has any of these.
CALLS, COUPONS, RESETS = range(19, 22)
_COLUMNS = 22


def tables(contracts: Sequence[Convertible]) -> tuple[Floats, Floats]:
    """A line for each contract, and all the make-whole tables end to end.

    A make-whole table is its numbers of times and of prices, the times, the prices in parity, and
    the extra shares over the conversion ratio, a time after another.
    """
    for bond in contracts:
        if "terms" not in bond._derived:
            bond._derived["terms"] = _line(bond)
    lines = np.array([bond._derived["terms"] for bond in contracts]).reshape(-1, _COLUMNS)
    make_whole = [0.0]
    for place, bond in enumerate(contracts):
        if bond.calls and bond.make_whole and (table := bond.in_parity().make_whole):
            lines[place, MAKE_WHOLE] = len(make_whole)
            make_whole += [len(table.times), len(table.stock_prices), *table.times]
            make_whole += [*table.stock_prices, *np.ravel(table.extra_shares)]
    return lines, np.array(make_whole)


def _line(bond: Convertible) -> Floats:
    line = np.zeros(_COLUMNS)
    line[[CALLS, COUPONS, RESETS]] = bool(bond.calls), bool(bond.coupons), bool(bond.resets)
    line[PAYS_ACCRUED] = bond.accrued_on_conversion
    if bond.calls:
        line[NOTICE] = bond.call_notice_days / 365
    if any(call.trigger for call in bond.calls):
        line[[CALL_DAYS, CALL_WINDOW]] = bond.call_days, bond.call_window
    if put := bond.conditional_put:
        trigger = 100 * put.trigger if put.trigger else NEVER
        line[[PUT_TRIGGER, PUT_DAYS, PUT_WINDOW]] = trigger, put.days, put.window
    if reset := bond.issuer_reset:
        line[[RESET_TRIGGER, RESET_DAYS, RESET_WINDOW]] = (
            100 * reset.trigger, reset.days, reset.window,
        )  # fmt: skip
    if bond.kind == "mandatory":
        line[MANDATORY] = max(bond.redemption, 1e-9)
    cap = bond.max_conversion_ratio
    line[CAP] = cap / bond.conversion_ratio if cap else NEVER
    line[[EXCHANGEABLE, SECURED]] = bond.kind == "exchangeable", bond.secured
    if cover := bond.dividend_protection:
        shares = 1.0 if cover.relative else 100 * bond.conversion_ratio / bond.face
        line[BY_RATIO if cover.method == "ratio" else IN_CASH] = 1
        line[[THRESHOLD, RELATIVE]] = cover.threshold * shares, cover.relative
    return line
