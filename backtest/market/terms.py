"""Bond terms: those that are written as text, and the rules that tie one to another."""

import re
from collections.abc import Iterator

import pandas as pd

from backtest.errors import InputError
from backtest.market.findings import Finding, Rows, Severity

FREQUENCIES = (0, 1, 2, 4, 12)
MAX_COUPON = 0.5

_SPELLINGS = {
    "30/360": "30/360, 30A/360, 30/360 NASD, 360/360, 30/360 ISDA, ISDA 30/360, "
    "ISDA SWAPS:30/360, Bond Basis, 30/360 Bond Basis, Thirty360",
    "30/360 US": "30/360 US, US 30/360, 30U/360, 30US/360, 30/360 SIA, SIA 30/360",
    "30E/360": "30E/360, 30S/360, 30/360 ISMA, 30/360 ICMA, ISMA-30/360, ICMA-30/360, Eurobond, "
    "Eurobond Basis, 30/360 European, 30E/360 ICMA",
    "30E/360 ISDA": "30E/360 ISDA, ISDA 30E/360, 30/360 German, GERMAN:30/360, German",
    "ACT/360": "ACT/360, French",
    "ACT/365F": "ACT/365F, ACT/365, ACT/365 Fixed, English",
    "ACT/ACT": "ACT/ACT, ACT/ACT ICMA, ACT/ACT ISMA, ACT/ACT Bond, ICMA ACT/ACT, ISMA ACT/ACT, "
    "ISMA-99",
    "ACT/ACT ISDA": "ACT/ACT ISDA, ISDA ACT/ACT, ACT/365 ISDA, ACT/ACT Historical",
}
_PAYMENTS = {
    0: "Zero, Zero Coupon, None, Z",
    1: "A, Annual, Annually, Yearly, 1Y, 12M, 每年, 按年付息",
    2: "S, S/A, Semi, Semi-Annual, Semi-Annually, Half-Yearly, 6M, 半年, 半年付息",
    4: "Q, Qtr, Qtrly, Quarter, Quarterly, 3M, 按季付息",
    12: "M, Mthly, Monthly, 1M, 按月付息",
}


def _plain(text: str) -> str:
    plain = re.sub(r"[\W_]", "", re.sub(r"(?i)non-?eom", "", text).upper())
    return re.sub(r"^A(?=36)", "ACT", plain.replace("ACTUAL", "ACT"))


_DAY_COUNTS = {_plain(s): name for name, listed in _SPELLINGS.items() for s in listed.split(",")}
_FREQUENCY_WORDS = {_plain(s): n for n, listed in _PAYMENTS.items() for s in listed.split(",")}


def coupon_steps(text: str) -> tuple[float, ...]:
    """The coupon of each year of life, as decimals, from `0.003;0.005` or `0.3%;0.5%`."""
    steps = []
    for part in text.strip().removesuffix(";").split(";"):
        found = re.fullmatch(r"\s*([0-9]*[.,]?[0-9]+(?:[eE]-?[0-9]{1,2})?)\s*(%?)\s*", part)
        if not found:
            raise InputError(
                f"{text!r} is not a list of coupons. Write one for each year: 0.003;0.005;0.01."
            )
        steps.append(round(float(found[1].replace(",", ".")) / (100 if found[2] else 1), 12))
    if max(steps) > MAX_COUPON:
        raise InputError(
            f"{text!r} holds a coupon of {max(steps):.0%} a year. Write decimals: 0.015 for 1.5%."
        )
    return tuple(steps)


def day_count(text: str) -> str:
    """The convention's name, a key of `_SPELLINGS`, from any usual spelling."""
    if _plain(text) not in _DAY_COUNTS:
        raise InputError(f"{text!r} is not a day count we know. Use {', '.join(_SPELLINGS)}.")
    name = _DAY_COUNTS[_plain(text)]
    # The US rule for February is for bonds that pay at month ends. Without it, it is bond basis.
    return "30/360" if name == "30/360 US" and re.search(r"(?i)non-?eom", text) else name


def frequency_word(text: str) -> int | None:
    """Coupons a year for a word such as `S/A` or `Quarterly`; None for anything else."""
    return _FREQUENCY_WORDS.get(_plain(text))


def term_findings(rows: Rows) -> Iterator[Finding]:
    """What is wrong with the terms in a `bonds` table."""
    bonds = rows.frame

    def term(name: str) -> pd.Series:
        return bonds.get(name, pd.Series(index=bonds.index, dtype=float))

    def has(name: str) -> pd.Series:
        return term(name).notna()

    def late(name: str) -> pd.Series:
        return bonds[name] >= bonds["maturity"] if name in bonds else has(name)

    for name, parse in (("coupon_steps", coupon_steps), ("day_count", day_count)):
        for text in term(name).dropna().unique():
            try:
                parse(text)
            except InputError as error:
                problem = f"A bond's {name} cannot be read."
                yield from rows.flag(
                    "error", "terms", term(name) == text, name, problem, str(error)
                )
                break

    pays = (term("coupon") > 0) | has("coupon_steps")
    rules: list[tuple[Severity, str, pd.Series, str, str]] = [
        ("error", "issue_date", late("issue_date"), "is not before maturity", "Correct either."),
        (
            "error",
            "frequency",
            has("frequency") & ~term("frequency").isin(FREQUENCIES),
            "is not a number of coupons a year",
            "Give 0, 1, 2, 4 or 12.",
        ),
        (
            "warning",
            "frequency",
            pays & (term("frequency") == 0),
            "is 0 though it pays a coupon, so the default is used",
            "Give 1, 2, 4 or 12.",
        ),
        (
            "warning",
            "coupon",
            (term("coupon") > 0) & has("coupon_steps"),
            "is not used, because it has coupon_steps",
            "Give one of the two.",
        ),
    ]
    needs: tuple[tuple[Severity, str, str], ...] = (
        ("error", "call_start", "call_price"),
        ("error", "put_date", "put_price"),
        ("warning", "call_trigger", "call_price"),
    )
    for severity, name, needed in needs:
        alone = has(name) & (term(name) != 0) & ~has(needed)
        rules.append((severity, name, alone, f"cannot be used with no {needed}", "Add it."))
    for name in ("conversion_start", "call_start", "put_date"):
        rules.append(("warning", name, late(name), "is not before maturity", "Check the date."))
    for severity, name, broken, fault, remedy in rules:
        problem = f"A bond's {name} {fault}."
        yield from rows.flag(severity, f"terms_{name}", broken, name, problem, remedy)
