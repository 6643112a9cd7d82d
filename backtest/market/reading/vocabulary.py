"""What vendors and people call columns, units and tenors."""

import re
import unicodedata
from functools import cache

from backtest.market.schema import TABLES

# Each list runs from the most to the least preferred. Case, spaces and accents do not matter.
_QUOTES = (
    "close, px official close, close price, closing price, price close, official close, "
    "unadjusted close, px last, px close, px mid, mid, mid price, mid price close, close last, "
    "last, last price, trade close, trdprc 1, price, prc, prccd, value, obs value, level, quote, "
    "收盘价, 收盘, 收盤價, 终值, 終値, 종가, dernier, clôture, cours, zuletzt, schlusskurs, "
    "schluss, kurs, último, cierre, chiusura, fechamento, цена, закрытие, "
    "şimdi, ostatnio, zamkniecie, laatste, senaste"
)
_CODES = "symbol, code, ts code, wind code, thscode, ric, instrument, 代码, 证券代码, 證券代碼"
_NAMES = "security, id, identifier, name, short name, 名称"
_SPREADS = "spread, mid spread close, mid spread, spread mid, par spread, credit spread"
_WORDS = {
    "date": "date, dates, trade date, trading date, observation date, as of date, as of, price "
    "date, quote date, pricing date, business date, timestamp, datetime, exchange date, time "
    "period, datadate, trade dt, default date, ex date, 交易日期, 日期, 交易日, 时间, 日付, 날짜, "
    "datum, fecha, data, дата, day, time, period, index",
    "ticker": f"{_CODES}, tic, stock, stock code, 股票代码, entity, reference entity, issuer, "
    f"company, {_NAMES}",
    "bond": f"bond id, bond code, 转债代码, 债券代码, {_CODES}, ticker, isin, cusip, {_NAMES}",
    "basket": f"ticker, {_NAMES}",
    "close": _QUOTES,
    "dividend": "dividends, cash dividend, div cash, ex dividend, dividend amount, divamt",
    "split": "splits, split ratio, split factor, split coefficient, stock splits",
    "volatility": "implied volatility, implied vol, impvol, ivol, iv, 隐含波动率, 波动率",
    "dividend_yield": "div yield, eqy dvd yld ind, eqy dvd yld 12m, 股息率",
    "borrow_rate": "borrow, borrow fee, borrow cost",
    "clean_price": f"clean, price clean, px clean mid, 净价, 收盘净价, {_QUOTES}",
    "dirty_price": "dirty, price dirty, px dirty mid, px dirty, full price, 全价, 收盘全价",
    "conversion_ratio": "conv ratio, cv cnvs ratio, ratio, 转股比例",
    "conversion_price": "conversion price, conv price, cv conversion price, cv cnvs px, 转股价格",
    "spread_bp": _SPREADS,
    "tenor": "term, tenor years, years, maturity, 期限",
    "recovery": "recovery rate, assumed recovery, rr",
    "rate": "zero rate, yield, yld ytm mid, mid yield, yield mid, mid yield close, interest rate, "
    f"rates, taux, rendite, 收益率, 利率, {_QUOTES}",
    "currency": "ccy, crncy, curr, 币种",
    "correlation": f"corr, implied correlation, {_QUOTES}",
    "face": "face value, par amt, par amount, par value, par, denomination, nominal, 面值",
    "maturity": "maturity date, mat date, final maturity, 到期日, 到期日期",
    "issue_date": "issue dt, issued, dated date, 起息日, 起息日期, 发行日期",
    "coupon": "cpn, coupon rate, 票面利率",
    "frequency": "coupon frequency, cpn freq, cpn freq des, freq, 付息频率",
    "day_count": "day cnt des, day cnt, day count convention",
    "redemption": "redemption price, redemp val, 到期赎回价",
    "conversion_start": "conversion start date, cv start dt, 转股起始日",
    "call_start": "call start date, first call date, call date",
    "put_date": "first put date",
    "sector": "industry sector, gics sector, industry, 行业",
}
UNDERLYING = (
    "cmn stk tkr, cv common ticker, underlying, underlying ticker, stock ticker, equity ticker, "
    "stock, stock code, 正股代码"
)
_BY_TABLE = {
    ("bonds", "ticker"): f"{UNDERLYING}, symbol",
    ("cds", "spread_bp"): f"{_SPREADS}, cds spread, cds, conventional spread, {_QUOTES}",
}
MAIN = {
    "stocks": "close",
    "bond_prices": "clean_price",
    "cds": "spread_bp",
    "rates": "rate",
    "defaults": "recovery",
    "correlations": "correlation",
    "schedules": "price",
    "make_whole": "extra_shares",
    "bond_events": "price",
    "fx": "rate",
}
"""What the numbers of a wide file are."""
NAME = {
    "stocks": "ticker",
    "bonds": "bond",
    "bond_prices": "bond",
    "cds": "ticker",
    "defaults": "ticker",
    "correlations": "basket",
    "schedules": "bond",
    "make_whole": "bond",
    "bond_events": "bond",
}
_OTHER_FIELDS = re.compile(
    r"(px|yld|adj|unnamed).+|.*(open|high|low|bid|ask|offer|volume|return|change|adjusted|复权).*"
    r"(price|close|spread|yield)|open|high|low|bid|ask|offer|vol|volume|returns?|change|chg|"
    r".*adjusted.*|.*adjclose|closeadj|previousclose|prevclose|turnover|upfront|variation|ouv|"
    r"plushaut|plusbas|.*(开盘|最高|最低|成交|涨跌|复权|前收).*"
)
_VOLATILITY = re.compile(r".*impvol.*|volatility\d+d")
_UNITS = {
    "percent": r"%|percent|per cent|pct|percentage",
    "bp": r"bps?|basis points?|基点",
    "decimal": r"decimals?",
}
_UNIT = "|".join(f"(?P<{unit}>{words})" for unit, words in _UNITS.items())
_UNIT_SUFFIX = re.compile(
    rf"(?i)(?:^|[ _,(\[]+|(?=%))(?:in |en )?(?:{_UNIT})(?: ?p\.?a\.?)?[)\]]?$"
)
_ASIDE = re.compile(r"(?i) ?[(\[](?:[$€£¥元年]|usd|eur|gbp|jpy|cny|chf|hkd|years?|utc)[)\]]$")
_PER_YEAR = {"y": 1, "a": 1, "年": 1, "m": 12, "个": 12, "月": 12, "w": 52, "d": 365}
_TENOR = re.compile(
    r"(?i)(?<![\d.,])(\d{1,3}(?:[.,]\d+)?)[ _-]?"
    r"(years?|yrs?|y|ans?|年期?|months?|mos?|m|个?月|weeks?|wks?|w|days?)(?![a-z\d])"
)
_CDS_RIC = re.compile(r"(.+?)(\d\d?)([YM])[A-Z]{2,5}=[A-Z]{1,2}")
_RATE_CODES = {
    re.compile(r"dtb(\d)wk"): 52,
    re.compile(r"dtb(\d)yr"): 1,
    re.compile(r"(?:dgs|gs|dtb|gb|usgg)(\d+)(?:mo|m)(?:govt|index)?|dtb(\d)|gb(\d+)govt"): 12,
    re.compile(r"(?:dgs|gs|dswp|gt|usgg|gdbr|gukg|gjgb|ussw|usosfr|eusa)(\d\d?)(?:yr)?[a-z]*"): 1,
}
_OVERNIGHT = ("on", "overnight", "sofr", "dff", "effr", "estr", "sonia", "fedfunds")


def unaccented(text: str) -> str:
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain(text: str) -> str:
    """A name with its case, accents, spaces and punctuation taken away."""
    return re.sub(r"[\W_]", "", unaccented(text))


def split_unit(text: str) -> tuple[str, str | None]:
    """`Spread (bp)` gives `Spread` and `bp`."""
    found = _UNIT_SUFFIX.search(text) if len(text) < 200 else None
    return (text[: found.start()], found.lastgroup) if found else (text, None)


def header_key(text: str) -> str:
    return plain(_ASIDE.sub("", split_unit(text)[0]))


def split_tenor(text: str) -> tuple[str, float | None]:
    """`Spread6m` gives `Spread` and 0.5. Reads Refinitiv's CDS codes too."""
    if ric := _CDS_RIC.fullmatch(text):
        return ric[1], int(ric[2]) / _PER_YEAR[ric[3].lower()]
    found = list(_TENOR.finditer(text))
    if not found:
        return text, None
    last = found[-1]  # 3M 5Y is the company at five years
    rest = f"{text[: last.start()].rstrip(' _-.(')} {text[last.end() :].lstrip(' _-.)')}"
    return rest.strip(), float(last[1].replace(",", ".")) / _PER_YEAR[last[2][0].lower()]


def tenor_word(text: str) -> float | None:
    """Years for text that is a tenor and nothing else: `5Y`, `6 Mo`, `O/N`."""
    rest, years = split_tenor(text)
    return 1 / 365 if plain(text) in _OVERNIGHT else None if rest else years


def rate_code(text: str) -> float | None:
    """The tenor of a FRED or Bloomberg rate: `DGS5`, `DGS3MO`, `GT05 Govt`, `SOFR`."""
    for pattern, per_year in _RATE_CODES.items():
        if found := pattern.fullmatch(plain(text)):
            return int(found[found.lastindex or 1]) / per_year
    return 1 / 365 if plain(text) in _OVERNIGHT else None


def is_cds_ric(text: str) -> bool:
    return bool(_CDS_RIC.fullmatch(text))


def keys(listed: str) -> list[str]:
    return [plain(word) for word in listed.split(",") if word]


def fields(table: str) -> list[str]:
    """The columns that a file can supply. A conversion price is turned into a ratio."""
    return [c.name for c in TABLES[table].columns] + ["conversion_price"] * (table == "bonds")


@cache
def _meanings(table: str) -> dict[str, tuple[str, int]]:
    found: dict[str, tuple[str, int]] = {}
    for name in fields(table):
        for rank, key in enumerate(keys(_BY_TABLE.get((table, name), _WORDS.get(name, ""))), 2):
            found.setdefault(key, (name, rank))
    # Among CDS quotes, "price" is more often a spread.
    own = [name for name in fields(table) if (table, name) != ("cds", "price")]
    return found | {plain(name): (name, 1) for name in own}


def meaning(text: str, table: str) -> tuple[str, int] | None:
    """The column that a header stands for, and its rank: 1 for our own name, then the others."""
    meanings, key = _meanings(table), header_key(text)
    if _VOLATILITY.fullmatch(key):
        rank = 50 if key.startswith("12mthimpvol") else 51 if "impvol" in key else 52
        return ("volatility", rank) if "volatility" in meanings else None
    return meanings.get(plain(text)) or meanings.get(key)


def is_quote(text: str) -> bool:
    """Whether a header says no more than "price"."""
    return header_key(text) in keys(_QUOTES)


def is_field(text: str) -> bool:
    """Whether a header names a kind of number, and so is not the name of a security."""
    return bool(_OTHER_FIELDS.fullmatch(header_key(text))) or any(meaning(text, t) for t in TABLES)
