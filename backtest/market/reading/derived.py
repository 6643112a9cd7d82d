"""Our columns from those that say the same in another way, such as a price for a ratio."""

import re

import numpy as np
import pandas as pd

from backtest.errors import InputError
from backtest.market.clauses import is_straight
from backtest.market.reading.hints import Hints, Log, NoTableError, listed
from backtest.market.reading.series import series_names
from backtest.market.reading.sheet import Block
from backtest.market.reading.vendors import PAIRS, PATTERNS, Vendor
from backtest.market.reading.vocabulary import field_of, rate_code, tenor_word

_PAIR = re.compile(r"(?i)([a-z]{3})[ /._-]?([a-z]{3})(?:=x?|(?: \w+)? curncy)?")


def derived(block: Block, table: str, vendor: Vendor, hints: Hints, log: Log) -> Block:
    if table == "stocks":
        return _stocks(block, vendor, log)
    if table == "rates":
        return _tenors(block, hints, log)
    return _terms(block, hints, log) if table == "bonds" else block


def conversion_prices(bonds: pd.DataFrame) -> pd.Series | None:
    """The file's own column, which beside a ratio is kept under its header."""
    for name, values in bonds.items():
        if field_of(name, "bonds") == "conversion_price" and values.dtype.kind == "f":
            return values.where(values > 0)
    return None


def _stocks(block: Block, vendor: Vendor, log: Log) -> Block:
    frame = block.frame.copy(deep=False)
    if vendor.negative_is_mid and "close" in frame and (frame["close"] <= 0).any():
        log.assumed.append(
            f"{vendor.name} gives a day with no trade as minus the mid of bid and ask, or 0 for "
            f"no price. Closes read so: {(frame['close'] <= 0).sum():,}"
        )
        frame["close"] = frame["close"].abs().replace(0, np.nan)
    split = None
    if "split_cumulative" in frame:
        factor = frame.pop("split_cumulative").replace(0, np.nan)[
            frame["date"].argsort(kind="stable")
        ]
        names = frame.get("ticker", pd.Series("", frame.index))
        before = factor.groupby(names, observed=True).ffill().groupby(names, observed=True).shift()
        split = (before / factor).round(8).sort_index()
    if "split_less_one" in frame:
        split = frame.pop("split_less_one") + 1
    if split is not None and "split" not in frame:
        paid = frame.get("dividend", pd.Series(0.0, frame.index)) > 0
        # A spin-off has both a value and a factor, and a delisting a factor of nothing.
        twice = (paid & (split != 1) & split.notna()) | (split == 0)
        if twice.any():
            log.assumed.append(
                f"Factors of spin-offs or delistings are not splits: {twice.sum():,}"
            )
        if "dividend" in frame:
            frame["dividend"] = frame["dividend"].mask(split == 0)
        frame["split"] = split.mask(twice | (split == 1))
    return Block(frame, block.origin)


def _tenors(block: Block, hints: Hints, log: Log) -> Block:
    frame = block.frame.copy(deep=False)
    if "maturity_date" in frame:
        days = (frame.pop("maturity_date") - frame["date"]).dt.days
        frame["tenor"] = frame.get("tenor", (days / 365).round(6))
        log.understood.append("tenor is the days to each maturity over 365")
    if "series" not in frame:
        return Block(frame, block.origin)
    keys = frame.pop("series").astype(object)
    found = {key: {"tenor": key} for key in keys.dropna().unique() if rate_code(key)}
    for form in series_names("rates", hints):
        found = found or {k: parts for k in keys.dropna().unique() if (parts := form.parts(k))}
    if not found:
        if keys.nunique() > 1 and "tenor" not in frame:
            raise InputError(
                f"{block.origin.name}: we know no tenor for the series {listed(keys.unique(), 3)}. "
                "Pick one with --where HEADER=VALUE, and give its --tenor."
            )
        return Block(frame, block.origin)
    tenors = {key: parts.get("tenor", "") for key, parts in found.items()}
    years = keys.map({key: rate_code(text) or tenor_word(text) for key, text in tenors.items()})
    frame["tenor"] = frame.get("tenor", years.astype(float))
    currencies = keys.map({key: parts.get("currency") for key, parts in found.items()})
    if "currency" not in frame and currencies.notna().any():
        frame["currency"] = currencies
    if others := list(keys[~keys.isin(found)].unique()):
        log.assumed.append(f"Series that are not of the curve are left out: {listed(others, 3)}")
    return Block(frame, block.origin).keep(keys.isin(found))


def with_currencies(block: Block, log: Log) -> Block:
    """`currency` and `base` from a pair such as EURUSD, or from one of them and a bare code."""
    frame = block.frame.copy(deep=False)
    pairs = frame.pop("pair").astype(object)
    lacking = [name for name in ("currency", "base") if name not in frame]
    parts = {}
    for pair in pairs.dropna().unique() if lacking else ():
        if found := _PAIR.fullmatch(PAIRS.get(pair, pair)):
            parts[pair] = {"currency": found[1], "base": found[2]}
        elif len(lacking) == 1 and re.fullmatch("[A-Za-z]{3}", pair):
            parts[pair] = {lacking[0]: pair}
        else:
            raise InputError(
                f"{block.origin.name}: {pair!r} is not a pair of currencies such as EURUSD. Give "
                "one with --ticker. If the rates are dollars for one unit of each currency, use "
                "--set base=USD; if they are units of each for one euro, --set currency=EUR."
            )
    for name in lacking:
        frame[name] = pairs.map({pair: own[name] for pair, own in parts.items()})
    if len(frame) and "rate" in frame:
        last = frame.iloc[-1]
        log.understood.append(f"One {last['currency']} is {last['rate']:g} {last['base']}")
    return Block(frame, block.origin)


def _terms(block: Block, hints: Hints, log: Log) -> Block:
    frame = _coupons(block.frame.copy(deep=False), log)
    prices = conversion_prices(frame)
    if "face" not in frame and prices is not None and "conversion_ratio" in frame:
        # A ratio has four decimals, so the product is a round amount but for a little.
        frame["face"] = (frame["conversion_ratio"] * prices).map(lambda x: float(f"{x:.3g}"))
        log.assumed.append("face is the ratio times the conversion price (--set changes this)")
    if "conversion_price" in frame and "conversion_ratio" not in frame and "face" in frame:
        frame["conversion_ratio"] = frame["face"] / frame["conversion_price"].replace(0, np.nan)
        log.understood.append("conversion_ratio is face over the conversion price")
    straight = is_straight(frame)
    if "ticker" not in frame and hints.ticker:
        frame["ticker"] = hints.ticker
    required = (
        ["face", "maturity"]
        if straight.any()
        else ["face", "maturity", "conversion_ratio", "ticker"]
    )
    for name in required:
        if name not in frame:
            other = " A bond that does not convert takes --set kind=straight."
            raise NoTableError(
                f"{block.origin.name} has no column for {name} among {listed(frame, 20)}. Name it "
                f"with --column {name}=HEADER, or give one value with --set {name}=VALUE."
                + (other if name == "conversion_ratio" else "")
            )
    if "bond" not in frame and "ticker" in frame:
        frame["bond"] = frame["ticker"]
        log.assumed.append("Each bond is named by its ticker (--column bond=HEADER changes this)")
    lacking = frame.reindex(columns=["ticker", "face", "maturity", "conversion_ratio"]).isna()
    lacking.loc[straight, ["ticker", "conversion_ratio"]] = False
    if "bond" in frame:
        lacking.insert(0, "bond", frame["bond"].isna())
    whole, block = ~lacking.any(axis=1).to_numpy(), Block(frame, block.origin)
    if hints.in_folder or whole.all():
        return block
    names = listed(lacking.columns[lacking.any()])
    if not whole.any():
        raise NoTableError(
            f"{block.origin.name}: no bond has all of {names}. "
            "Fill them in, or use --column or --set."
        )
    rows = listed(block.origin.rows[~whole], 30)
    log.assumed.append(f"{block.origin.name}: bonds that lack {names} are left out: rows {rows}")
    return block.keep(whole)


def _coupons(frame: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Steps from a list of dated periods, and a redemption without the last of them."""
    steps = pd.Series([[]] * len(frame), frame.index, object)
    if "coupon_periods" in frame:
        texts = frame.pop("coupon_periods").astype(object)
        steps = pd.Series([_steps(text) for text in texts], frame.index, object)
        given = steps.map(bool)
        if unread := int((texts.notna() & ~given).sum()):
            log.assumed.append(f"Lists of coupons that cannot be read, and are left out: {unread}")
        if given.any() and "coupon_steps" not in frame:
            frame["coupon_steps"] = steps.map(lambda own: ";".join(f"{s:g}%" for s in own) or None)
            if "coupon" in frame:
                frame["coupon"] = frame["coupon"].mask(given)
    if "redemption_with_coupon" in frame:
        last = steps.map(lambda own: own[-1] if own else np.nan).astype(float)
        last = last.fillna(100 * frame["coupon"]) if "coupon" in frame else last
        total = frame.pop("redemption_with_coupon")
        frame["redemption"] = frame.get("redemption", (total - last.fillna(0)).round(8))
        log.understood.append("redemption is the price at maturity less the last coupon")
    return frame


def _steps(text: object) -> list[float]:
    """The coupon of each year, in percent."""
    steps: list[float] = []
    for start, end, rate in PATTERNS["coupon_period"].findall(str(text)):
        months = 12 * (int(end[:4]) - int(start[:4])) + int(end[4:6]) - int(start[4:6])
        steps += [float(rate)] * max(round(months / 12), 1)
    return steps
