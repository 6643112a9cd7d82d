"""What a barrier run adds to the tearsheet: hedge errors, knock-outs and the static hedge."""

from functools import partial

import numpy as np
import pandas as pd

from backtest.engine.result import Result
from backtest.tearsheet import barrier_charts as charts, formats
from backtest.tearsheet.charts import by_strategy
from backtest.tearsheet.document import Block, Chart, Section, Table, Text
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.pages import Pages

_MOST_STRATEGY_COLUMNS = 4
_RULES = {
    "unwind": "every hedge is closed at that close, at its mark and paying its spread",
    "hold": "static hedges are held to expiry, and the delta hedge is sold",
}


class BarrierPages(Pages):
    noun, full_noun = "option", "barrier option"

    def title(self, position: str) -> str:
        return f"Basket call sold on {position}"

    def opening(self, found: Findings) -> list[Block]:
        return [Text(f"{_terms(found.result)} {_ending(found.result)}")]

    def sections(self, found: Findings) -> list[Section]:
        result = found.result
        pages = [Section("Hedge error", _errors(result)), Section("Knock-outs", _options(result))]
        if "additive_holdings" in result.tables:
            pages.append(Section("The additive static hedge", _static_hedge(result)))
        return pages


def error_table(result: Result) -> Table:
    """The distribution of each strategy's hedge error over the options that have ended."""
    errors = _finished_errors(result)
    title = "Hedge error, as a share of the notional"
    if len(errors) == 1:
        rows = [[name, _signed(own.iloc[0])] for name, own in errors.items()]
        return Table(title, ["Strategy", "Error"], rows)
    rows = [
        [
            name,
            str(own.count()),
            formats.percent(_rms(own), 2),
            _signed(own.mean()),
            formats.percent(own.std(), 2),
            *map(_signed, own.quantile([0, 0.05, 0.5, 1])),
        ]
        for name, own in errors.items()
    ]
    header = ["Strategy", "Options", "RMS", "Mean", "St. dev.", "Worst", "5%", "Median", "Best"]
    caption = "RMS is the root mean square, and bold marks the least. 5% is the 5th percentile."
    return Table(title, header, rows, caption, highlight=int(np.argmin(errors.apply(_rms))))


def _finished_errors(result: Result) -> pd.DataFrame:
    """Finished positions by strategies."""
    errors = result.summary.pivot(index="position", columns="strategy", values="hedge_error")
    return errors[result.strategies].dropna(how="all")


def _rms(values: pd.Series) -> float:
    return float((values**2).mean() ** 0.5)


def _signed(value: float) -> str:
    return formats.percent(value, 2, signed=True)


def _errors(result: Result) -> list[Block]:
    errors = _finished_errors(result)
    meaning = (
        "The hedge error is the premium less the payoff, plus the hedge's gains, after costs and "
        "financing. It is measured when the position closes, and a perfect hedge leaves zero."
    )
    if errors.empty:
        return [Text(f"{meaning} No option had ended by the last date, so there is none yet.")]
    if len(errors) == 1:
        if not result.about["settings"]["product"]["roll"]:
            meaning += " One option is one draw: --roll monthly gives a distribution."
        return [Text(meaning), _sources(result, errors)]
    positions = result.positions[result.positions["finished"]]
    span = (positions["expiry"].max() - positions["start"].min()).days
    separate = int(span / (positions["expiry"] - positions["start"]).dt.days.max() + 0.05)
    overlap = (
        f" These {len(errors)} options overlap: their dates hold only "
        f"{formats.count(separate, 'separate term')}, so the figures are less sure than their "
        "number suggests."
    )
    return [
        Text(meaning + (overlap if separate < len(errors) else "")),
        error_table(result),
        Chart(
            "hedge-errors",
            "Distribution of hedge errors",
            partial(charts.error_distribution, errors),
            "A dot for each option; the box spans the middle half.",
            wide=False,
        ),
        Chart(
            "hedge-errors-by-start",
            "Hedge error by start date",
            by_strategy(
                errors.index.to_numpy("datetime64[D]"),
                {name: own.to_numpy() for name, own in errors.items()},
                errors.apply(_rms).idxmin(),
                "Hedge error, share of notional",
            ),
            wide=False,
        ),
        _sources(result, errors),
    ]


def _sources(result: Result, errors: pd.DataFrame) -> Table:
    positions = result.positions.set_index("position").loc[errors.index]
    parts = ["pnl_stock", "pnl_costs", "pnl_borrow"]
    totals = result.daily.groupby(["strategy", "position"])[parts].sum()
    rows = []
    for name, error in errors.items():
        own = totals.loc[name].loc[errors.index].div(positions["capital"], axis=0).mean()
        known = [
            positions["premium"].mean() / 100,
            -positions["final_price"].mean() / 100,
            own["pnl_stock"],
            own["pnl_costs"] + own["pnl_borrow"],
        ]
        rows.append([name, *map(_signed, [*known, error.mean() - sum(known), error.mean()])])
    return Table(
        "Where the mean error comes from" if len(errors) > 1 else "Where the error comes from",
        ["Strategy", "Premium", "Payoff", "Hedge gains", "Costs", "Financing", "Error"],
        rows,
        "Shares of the notional. Hedge gains are those of shares and single-stock options. "
        "Financing leaves out the interest on the capital.",
    )


def _terms(result: Result) -> str:
    terms = result.about["settings"]["product"]
    names, rule = terms["names"], "It has no barrier."
    if weights := terms["weights"]:
        shares = (formats.percent(weight / sum(weights), 0) for weight in weights)
        names = [f"{name} ({share})" for name, share in zip(names, shares, strict=True)]
    if terms["barrier"]:
        rule = (
            f"It is knocked out once the basket closes at or below {100 * terms['barrier']:g}, and "
            f"then {_RULES[terms['after_knock_out']]}."
        )
    return (
        f"{'The' if len(result.positions) == 1 else 'Each'} position is short a "
        f"{terms['years']:.3g}-year call, struck at {100 * terms['strike']:g}, on a basket of "
        f"{formats.listing(names, 25)} that starts at 100. {rule}"
    )


def _ending(result: Result) -> str:
    positions = result.positions
    if len(positions) > 1:
        counts = positions["outcome"].value_counts().items()
        return f"Outcomes: {formats.listing(f'{size:,} {outcome}' for outcome, size in counts)}."
    own = positions.iloc[0]
    sold = f"It was sold for {formats.percent(own['premium'] / 100, 2)} of the notional, and"
    if pd.notna(own["knock_out"]):
        return f"{sold} was knocked out on {formats.date(own['knock_out'])}."
    if own["outcome"] == "open":
        return f"{sold} was still open on {formats.date(result.risks['date'].max())}."
    if own["outcome"] == "exercised":
        paid = formats.percent(own["final_price"] / 100, 2)
        return f"{sold} was exercised on {formats.date(own['expiry'])} for {paid}."
    return f"{sold} expired worthless on {formats.date(own['expiry'])}."


def _options(result: Result) -> list[Block]:
    terms, positions = result.about["settings"]["product"], result.positions
    blocks: list[Block] = [
        Text(
            "All options are model-marked at the volatilities and correlations fixed at the start, "
            "so the daily figures hold no change in implied volatility."
        ),
        Chart(
            "basket-paths",
            "The basket",
            partial(
                charts.basket_paths, result.risks, positions, terms["strike"], terms["barrier"]
            ),
            wide=False,
        ),
        Chart(
            "option-marks",
            "The option's model mark",
            partial(charts.option_marks, result.daily, positions),
            wide=False,
        ),
    ]
    if len(positions) == 1:
        return blocks
    errors = _finished_errors(result)
    if len(errors) > 1:
        outcomes = positions.set_index("position")["outcome"]
        rows = [
            [str(outcome), str(len(own)), *(formats.percent(_rms(own[s]), 2) for s in own)]
            for outcome, own in errors.groupby(outcomes)
        ]
        header = ["Outcome", "Options", *errors.columns]
        blocks.append(Table("RMS hedge error by outcome", header, rows))
    return [*blocks, _each_option(positions, errors.iloc[:, :_MOST_STRATEGY_COLUMNS])]


def _each_option(positions: pd.DataFrame, errors: pd.DataFrame) -> Table:
    errors = errors.reindex(positions["position"])
    rows = [
        [
            row.position,
            row.outcome,
            formats.date(row.expiry if pd.isna(row.knock_out) else row.knock_out),
            formats.percent(row.basket_volatility),
            formats.percent(row.premium / 100, 2),
            *map(_signed, errors.loc[row.position]),
        ]
        for row in positions.itertuples()
    ]
    return Table(
        "Each option and its hedge errors",
        ["Start", "Outcome", "Ends", "Volatility", "Premium", *errors.columns],
        rows,
        "The volatility is the basket's, as the model had it at the start.",
        text_columns=3,
        sortable=True,
    )


def _static_hedge(result: Result) -> list[Block]:
    positions = result.positions
    latest = positions.iloc[-1]
    functions, holdings, estimates = (
        result.tables[name][result.tables[name]["position"] == latest["position"]]
        for name in ("additive_functions", "additive_holdings", "estimates")
    )
    estimates = estimates.set_index("ticker")
    return [
        Text(
            "One payoff on each stock alone is chosen so that their sum is nearest the option's in "
            "mean square, and is bought as cash, shares, puts and calls. The charts and costs are "
            "those of the option sold on "
            f"{latest['position']} for {formats.money(latest['premium'] * -latest['quantity'])}. "
            "additive_holdings.parquet lists every contract."
        ),
        Chart(
            "additive-functions",
            "The payoff on each stock",
            partial(charts.functions, functions),
            "Solid: the optimal payoff. Dashed: what the strike grid buys.",
            wide=False,
        ),
        Chart(
            "additive-options",
            "Options bought, by strike",
            partial(charts.options_bought, holdings, estimates, latest["capital"]),
            "Puts below 100%, calls from there. Below zero they are sold.",
            wide=False,
        ),
        _costs(holdings, estimates),
        _fit(positions),
    ]


def _costs(holdings: pd.DataFrame, estimates: pd.DataFrame) -> Table:
    kinds = ["cash", "stock", "put", "call"]
    costs = holdings.pivot_table("cost", "ticker", "instrument", "sum")
    costs = costs.reindex(index=estimates.index, columns=kinds, fill_value=0.0)
    costs["total"] = costs.sum(axis=1)
    shares = holdings[holdings["instrument"] == "stock"].set_index("ticker")["quantity"]
    rows = [
        [
            str(name),
            formats.percent(estimates.loc[name, "volatility"]),
            formats.number(estimates.loc[name, "mean_correlation"]),
            formats.number(shares[name], 0),
            *map(formats.money, own),
        ]
        for name, own in costs.iterrows()
    ]
    rows.append(["All", "", "", "", *map(formats.money, costs.sum())])
    return Table(
        "What is bought, and its cost",
        ["Name", "Volatility", "Correlation", "Shares", "Cash", "Stock", "Puts", "Calls", "Total"],
        rows,
        "At model prices, before spreads; stock is costed net of its expected dividends. The "
        "correlation is the mean with the other names. Cash is set so that each name has an equal "
        "part of the total, which differs from the premium by the noise of two simulations.",
        highlight=len(rows) - 1,
    )


def _fit(positions: pd.DataFrame) -> Table:
    optimal, bought = (_rms(positions[f"{name}_rms_error"]) / 100 for name in ("additive", "grid"))
    figures = {
        "R² of the optimal payoffs": formats.percent(positions["additive_r_squared"].mean()),
        "RMS error of the optimal payoffs": formats.percent(optimal, 2),
        "RMS error of what the strike grid buys": formats.percent(bought, 2),
        "Added by the grid": formats.percent(bought - optimal, 3, signed=True),
    }
    caption = (
        "On fresh simulated paths, held to expiry and free of costs. Errors are shares of the "
        "notional."
    )
    if len(positions) > 1:
        caption += " All starts are pooled."
    rows = [list(row) for row in figures.items()]
    return Table("What the model expects of it", ["Figure", "Value"], rows, caption)
