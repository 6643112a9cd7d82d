"""What only a convertible's report has: its price, hedge ratio, credit link, risks and stress."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.arrays import Floats
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED
from backtest.market.clauses import is_straight
from backtest.market.panels import days_of
from backtest.products.convertible.endings import ENDINGS
from backtest.products.convertible.risk_pages import current_risks, stress_grid
from backtest.products.convertible.straight_pages import EXPLAINED, market_blocks, spread_stress
from backtest.products.convertible.where_pages import where
from backtest.tearsheet import charts, formats, style
from backtest.tearsheet.closing import in_brief
from backtest.tearsheet.document import Block, Chart, Section, Text
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.formats import percent
from backtest.tearsheet.pages import Pages
from backtest.tearsheet.performance import FEWEST_DAYS

_RISKS = {
    **{name: name.capitalize() for name in ("delta", "gamma", "credit", "volatility", "rates")},
    "time": "Time",
    "reset": "Conversion ratio",
}
_SPREAD_SOURCES = {
    "cds": "the issuer's CDS",
    "analyst": "an analyst's estimate",
    "merton": "Merton's model",
    "implied": "the bond's price",
    "flat": "the flat setting",
    "rating": "the bond's rating",
    "peers": "its peers' quotes",
}
_FEWEST_POINTS = 10


class ConvertiblePages(Pages):
    noun, full_noun = "bond", "convertible bond"

    def kind(self, result: Result) -> str:
        straight = is_straight(result.positions)
        return "straight bond" if straight.all() else "bond" if straight.any() else self.full_noun

    def terms(self, result: Result) -> list[str]:
        return _terms(result)

    def opening(self, found: Findings) -> list[Block]:
        result = found.result
        ended = (note for note in result.notes if note.code in (*ENDINGS, "delisted"))
        words = [f"{in_brief(note)}." for note in ended] if found.size == 1 else []
        rated = [
            name
            for name, own in result.about["settings"]["strategies"].items()
            if own.get("rates", False) is not False
        ]
        if rated and is_straight(result.positions).any():
            words.append(
                f"A straight bond has no delta to sell. Under {formats.listing(rated)}, its "
                "interest-rate risk is hedged with government bonds as well."
            )
        return [Text(" ".join(words))] if words else []

    def sections(self, found: Findings) -> list[Section]:
        own = _one_bond(found) if found.size == 1 else [where(found)]
        return [*own, Section("What the hedges trade", _instruments(found.result))]

    def book(self, found: Findings) -> list[Block]:
        if is_straight(found.result.positions).all():
            return []
        if len(np.unique(found.timeline.dates)) < FEWEST_DAYS:
            return []
        return [hedge_ratio(found), *_volatility(found)]


def _instruments(result: Result) -> list[Block]:
    """What a reader must know before trusting a hedge in proxies or government bonds."""
    codes = ("proxy_stands_in", "government_curve")
    return [Text(note.message) for note in result.notes if note.code in codes]


def _one_bond(found: Findings) -> list[Section]:
    bond: list[Block] = []
    if is_straight(found.result.positions).all():
        if len(found.timeline.dates) >= FEWEST_DAYS:
            bond += [*market_blocks(found.result), *_spread_against_stock(found)]
            bond += _explained(found)
        has_stock = found.result.risks["stock"].notna().any()
        stress = stress_grid if has_stock else spread_stress
        return [Section("The bond", bond), Section("Stress", stress(found.result))]
    if len(found.timeline.dates) >= FEWEST_DAYS:
        bond += [_price(found), hedge_ratio(found), _spread(found.result)]
        bond += _volatility(found)
        bond += _spread_against_stock(found)
        bond += _explained(found)
    stressed = Section("Stress", stress_grid(found.result))
    return [Section("The bond and its hedge", bond), current_risks(found.result), stressed]


def _terms(result: Result) -> list[str]:
    """A bond's main terms, in a few words each."""
    bond = result.positions.iloc[0]
    face = formats.money(100 * abs(bond["quantity"]), bond["currency"])
    words = [f"{'Long' if bond['quantity'] > 0 else 'Short'} {face} face"]
    coupon = "step coupon" if pd.notna(bond.get("coupon_steps")) else ""
    if not coupon and pd.notna(bond.get("coupon")):
        coupon = f"{100 * bond['coupon']:.4g}%"
    due = f"{coupon} due {formats.date(bond['maturity'])}".strip()
    link = "issued by" if is_straight(result.positions).all() else "converts into"
    return [*words, due, f"{link} {bond['ticker']}"]


def hedge_ratio(found: Findings) -> Chart:
    """Shares sold over the shares that the bond converts into; with many bonds, the median."""
    risks = found.result.risks
    shares = risks["conversion_shares"].replace(0.0, np.nan).to_numpy()
    # A position's last day unwinds its hedge, which says nothing of the strategy.
    hedged = np.isfinite(risks["delta"].to_numpy())
    lines = {}
    for name in found.everywhere:
        if name != UNHEDGED:
            own = np.where(hedged, -found.daily(name)["shares"].to_numpy() / shares, np.nan)
            lines[name] = own
    medians = _daily_medians(pd.DataFrame(lines, range(len(risks))), found)
    lines = {name: medians[name].to_numpy() for name in lines}
    unit = "% of conversion shares"
    draw = charts.by_strategy(days_of(medians.index.to_series()), lines, found.focus, unit)
    title = "Hedge ratio" if found.size == 1 else "Hedge ratio of the median bond"
    return Chart("hedge_ratio", title, draw, "Shares sold short after each close.", wide=False)


def _daily_medians(rows: pd.DataFrame, found: Findings) -> pd.DataFrame:
    """Across bonds, without the odd dates that few of them have, whose medians would be spikes."""
    days = rows.groupby(found.timeline.dates)
    sizes = days.size()
    return days.median()[sizes > sizes.rolling(5, min_periods=1, center=True).median() / 2]


def _price(found: Findings) -> Chart:
    risks, dates = found.result.risks, found.timeline.dates
    price = found.daily(UNHEDGED)["price"].to_numpy()
    quoted = found.result.positions["marking"].iloc[0] == "market"

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(dates, price, zorder=3, label="price" if quoted else "model mark")
        axes.plot(dates, risks["parity"].to_numpy(), lw=0.9, label="parity")
        axes.plot(dates, risks["floor"].to_numpy(), lw=0.9, label="bond floor")
        axes.set_ylabel("per 100 face, with accrued interest")
        style.legend(figure)

    return Chart("price", "Price against parity and floor", draw, wide=False)


def _volatility(found: Findings) -> list[Chart]:
    """Implied beside realised volatility; with many bonds, the medians."""
    risks = found.result.risks
    if "implied_volatility" not in risks or risks["implied_volatility"].count() < 2:
        return []
    names = {"implied_volatility": "implied", "realised_volatility": "realised"}
    lines = 100 * _daily_medians(risks[list(names)], found)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for column, label in names.items():
            known = lines[column].dropna()
            axes.plot(known.index.to_numpy(), known.to_numpy(), lw=0.9, label=label)
        axes.set_ylabel("volatility, % a year")
        style.legend(figure)

    title = "Implied and realised volatility" + ("" if found.size == 1 else ", median bond")
    caption = (
        "Implied gives each quote at that day's spread, and skips those that none gives. Realised "
        "is the stock's trailing volatility."
    )
    if (risks["spread_source"] == "implied").any():
        caption += " A spread implied from the same quotes draws it towards the one assumed."
    return [Chart("volatility", title, draw, caption, wide=False)]


def _spread(result: Result) -> Block:
    risks = result.risks.dropna(subset="spread_bp")
    shares = risks["spread_source"].value_counts(normalize=True)
    origin = formats.listing(
        _SPREAD_SOURCES.get(name, name) + f" on {percent(share, 0)} of days" * (share < 1)
        for name, share in shares[shares > 0].items()
    )
    if risks["spread_bp"].nunique() < 2:
        level = formats.number(risks["spread_bp"].max(), 0)
        return Text(f"The credit spread was {level} bp throughout, so it has no link to the stock.")

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(days_of(result.risks["date"]), result.risks["spread_bp"].to_numpy(), lw=0.8)
        axes.set_ylabel("spread, bp")

    return Chart("spread", "Credit spread", draw, f"From {origin}.", wide=False)


def _spread_against_stock(found: Findings) -> list[Chart]:
    risks = found.result.risks
    rows = risks[found.timeline.fresh & (risks["spread_bp"] >= 1) & (risks["stock_index"] > 0)]
    stock, spread = rows["stock_index"].to_numpy(), rows["spread_bp"].to_numpy()
    if len(rows) < _FEWEST_POINTS or min(np.ptp(stock), np.ptp(spread)) == 0:
        return []
    slope, intercept = np.polyfit(np.log(stock), np.log(spread), 1)
    fit = np.corrcoef(np.log(stock), np.log(spread))[0, 1] ** 2

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.loglog(stock, spread, "o", ms=2.4, mew=0, alpha=0.45, color=style.SERIES[1])
        ends = np.array([stock.min(), stock.max()])
        label = f"fitted: p = {formats.number(-slope)}, R² = {formats.number(fit)}"
        axes.plot(ends, np.exp(intercept) * ends**slope, color=style.INK, label=label)
        currency = found.result.positions["currency"].iloc[0] or "currency"
        axes.set_xlabel(f"stock, {currency}, split-adjusted (log scale)")
        axes.set_ylabel("spread, bp (log scale)")
        style.legend(figure)

    left_out = len(risks) - len(rows)
    caption = (
        "A 1% fall in the stock went with a spread wider by p%. The line is fitted in hindsight; "
        "the hedges saw only the past."
    )
    if left_out:
        caption += f" Without {formats.count(left_out, 'day')} of stale quotes or no spread."
    notes = found.result.notes
    if any(note.kind == "fallback" and note.code.startswith("spread") for note in notes):
        caption += " Some spreads are fallbacks: see the notes."
    return [Chart("spread_against_stock", "Spread against stock", draw, caption, wide=False)]


def _explained(found: Findings) -> list[Chart]:
    risks, capital = found.result.risks, found.result.positions["capital"].iloc[0]
    whole = found.daily(UNHEDGED)["pnl_position"].to_numpy() / capital
    straight = is_straight(found.result.positions).all()
    labels = EXPLAINED if straight else _RISKS
    how = "Each day's market moves times the model's risks of the day before"
    if straight:
        how = "The bond is priced again as time passes, the curve moves and its spread moves"
    parts: dict[str, Floats] = {
        label: risks[f"explained_{name}"].to_numpy() / capital
        for name, label in labels.items()
        if name != "reset" or np.abs(risks.get("explained_reset", 0)).max() > 0.005
    }
    parts["Remainder"] = whole - sum(parts.values())
    totals = {name: float(values.sum()) for name, values in (parts | {"Bond P&L": whole}).items()}
    found_charts = [
        Chart(
            "pnl_explained",
            "The bond's P&L, explained",
            charts.bars(totals, charts.OF_CAPITAL, lambda total: percent(total, signed=True)),
            f"{how}. Hedges excluded.",
            wide=False,
            height=2.3,
        )
    ]
    spans = found.timeline.intervals()
    moves = spans.total(whole)
    if len(moves) >= _FEWEST_POINTS and moves.std() > 0:
        shares = {
            name: np.cov(spans.total(values), moves)[0, 1] / moves.var(ddof=1)
            for name, values in (parts | {"Bond P&L": whole}).items()
        }
        draw = charts.bars(shares, "% of the variance", lambda share: percent(share, 0))
        caption = "Each part's covariance with the bond's P&L, between fresh quotes."
        title = "The bond's variance, explained"
        found_charts.append(Chart("variance_explained", title, draw, caption, False, 2.3))
    return found_charts
