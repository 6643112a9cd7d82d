"""Which rows need the general solver, and which cannot be priced at all."""

import numpy as np

from backtest.arrays import Flags
from backtest.errors import InputError
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.rows import Rows


def route(rows: Rows, limited: str | None) -> Rows:
    """The rows with GENERAL set. `limited` names a model that has no general solver."""
    if not len(rows.inputs):
        return rows

    inputs = rows.inputs.T
    owner, stated = inputs[given.OWNER].astype(np.int64), rows.terms > 0

    def has(column: int) -> Flags:
        return stated[:, column].take(owner)

    paying = np.cumsum(rows.periods[:, term.DIVIDEND] > 0)
    first, last = inputs[[given.FIRST, given.LAST]].astype(np.int64)
    dividends = (paying[last] > paying[first]) | (rows.periods[first, term.DIVIDEND] > 0)
    protected = (has(terms.BY_RATIO) | has(terms.IN_CASH)) & (dividends | (inputs[given.YIELD] > 0))
    resetting = has(terms.RESET_TRIGGER) & (inputs[given.RESET_INTENSITY] > 0)
    rescaled = inputs[given.RATIO] * inputs[given.BONUS] * inputs[given.FX] != 1
    clauses = {
        "accrued interest on conversion": has(terms.PAYS_ACCRUED) & has(terms.COUPONS),
        "a notice period": has(terms.NOTICE),
        "an N-of-M soft call": has(terms.CALL_DAYS),
        "a make-whole table": has(terms.MAKE_WHOLE),
        "a conditional put": has(terms.PUT_TRIGGER),
        "an automatic reset": has(terms.RESETS),
        "dividend protection": protected,
        "a mandatory": has(terms.MANDATORY),
        "an exchangeable": has(terms.EXCHANGEABLE),
        "a call intensity": has(terms.CALLS) & np.isfinite(inputs[given.CALL_INTENSITY]),
        "a reset intensity": resetting,
        "cash dividends at a changed conversion ratio or exchange rate": dividends & rescaled,
    }
    for name, flags in clauses.items() if limited else ():
        remedy = "Leave the clause out" + ("." if limited == "An ASCOT" else ", or use afv.")
        _refuse(flags, f"{limited} cannot be priced with {name}", remedy)

    # A reset at the issuer's choice has no floor, so nothing else may depend on the ratio.
    floors = np.cumsum(rows.periods[:, term.FLOOR] > 0)
    floored = (floors[last] > floors[first]) | (rows.periods[first, term.FLOOR] > 0)
    absolute = protected & has(terms.THRESHOLD) & ~has(terms.RELATIVE)
    linked = inputs[given.POWER] > 0
    for name, flags in {
        "hazard_power": linked,
        "cash dividends": dividends,
        "a floor on automatic resets": floored,
        "a dividend threshold in cash": absolute,
    }.items():
        problem = f"A reset intensity cannot be priced with {name}"
        _refuse(resetting & flags, problem, "Leave out one of them.")
    _refuse(
        has(terms.EXCHANGEABLE) & linked,
        "An exchangeable cannot be priced with hazard_power, as the stock is not its issuer's",
        "Leave hazard_power at 0.",
    )
    _refuse(
        ~has(terms.EXCHANGEABLE) & (inputs[given.SHARE_HAZARD] > 0),
        "share_hazard is given for a bond that is not an exchangeable",
        "Set its kind, or leave share_hazard at 0.",
    )
    _refuse(
        protected & dividends & has(terms.RELATIVE),
        "A relative dividend threshold cannot be priced with cash dividends",
        "Give a dividend yield, or a threshold in cash.",
    )
    for name, count, window in (
        ("call", given.CALL_COUNT, terms.CALL_WINDOW),
        ("put", given.PUT_COUNT, terms.PUT_WINDOW),
        ("reset", given.RESET_COUNT, terms.RESET_WINDOW),
    ):
        over = has(window) & (inputs[count] > rows.term(window))
        _refuse(over, f"{name}_count is more than the {name}'s window", "Count within it.")
    general = np.any(list(clauses.values()), axis=0)
    return rows.changed(given.GENERAL, general) if general.any() else rows


def _refuse(flags: Flags, problem: str, remedy: str) -> None:
    if flags.any():
        where = f" (row {flags.argmax()})" if len(flags) > 1 else ""
        raise InputError(f"{problem}{where}. {remedy}")
