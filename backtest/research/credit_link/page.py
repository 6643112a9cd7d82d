"""The report of the credit-equity link."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from backtest.notes import Note
from backtest.research import diversification
from backtest.research.credit_link import charts
from backtest.research.credit_link.series import TRAINING_SHARE, Name
from backtest.research.liquidity import RULE
from backtest.research.tables import LIQUIDITY, Columns, Tables, table, whole
from backtest.tearsheet.closing import closing
from backtest.tearsheet.document import Block, Document, Section, Text
from backtest.tearsheet.formats import count, number, percent

_three = partial(number, digits=3)
_FIT: Columns = {
    "r_squared": ("R²", number),
    "train_r_squared": ("Training R²", number),
    "test_r_squared": ("Test R²", number),
    "test_rmse_bp": ("Test error (RMS), bp", partial(number, digits=1)),
}


def document(
    tables: Tables, names: list[Name], notes: list[Note], about: Mapping[str, Any]
) -> Document:
    horizon, index = about["settings"]["horizon"], about["settings"]["index"]
    fitted = tables["names"].set_index("ticker")["return_p"].fillna(0.0)
    typical = (fitted - fitted.median()).abs().argmin()
    example: list[Block] = [*charts.of_name(names[typical], horizon)]
    if len(names) > 1:
        example.insert(0, Text("The name whose return-model p is nearest the median."))
    sections = [
        Section("", _summary(tables, about)),
        Section("Elasticity as a + b × tenor", _joint(tables)),
        Section("Predicting the spread", _predictions(tables, horizon)),
        Section("Across names", _across(tables)),
        Section(names[typical].ticker, example),
    ]
    if "index" in tables:
        blocks = diversification.blocks(tables["index"], "names", "daily spread changes")
        sections.append(Section(f"Hedging spreads with {index}", blocks))
    return Document(
        "The credit-equity link",
        f"{count(len(names), 'name')} of {about['market']}, {about['start']} to {about['end']}",
        [*sections, Section("Every name", [_every_name(tables["names"])])],
        about["labels"],
        closing=closing(notes, about),
    )


def medians(frame: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """The median across names of every figure, with the number of names."""
    groups = frame.groupby(list(keys), sort=False)
    return groups.median(numeric_only=True).assign(names=groups.size()).reset_index()


def _summary(tables: Tables, about: Mapping[str, Any]) -> list[Block]:
    names, regressions, chosen = tables["names"], tables["regressions"], about["settings"]
    level, returns = (number(names[f"{model}_p"].median()) for model in ("level", "return"))
    clear = int((names["return_p"] > 1.96 * names["return_p_error"]).sum())
    subject = "the median name's spread" if len(names) > 1 else "the spread"
    lead = (
        f"When its stock fell by 1%, {subject} widened by {returns}% of itself, measured on "
        f"{chosen['horizon']}-day returns, and by {level}% on levels. On returns that is clearly "
        f"above zero for {clear} of {count(len(names), 'name')}."
    )
    period = f"the last {1 - TRAINING_SHARE:.0%} of each name's dates"
    method = (
        "That figure is the elasticity, called p later on. A name is quoted at its tenor nearest "
        "five years. The elasticity and R² are of the whole sample, so a hedge could not have "
        "known them. The training fit is judged on the test period, "
        f"{'from ' + chosen['split'] if chosen['split'] else period}; a test R² below zero is "
        "worse than that period's mean."
    )
    columns: Columns = {
        "model": ("Model", str),
        "tenor": ("Tenor, years", "{:g}".format),
        "names": ("Names", whole),
        "p": ("Elasticity", number),
        "p_error": ("Standard error", number),
        "train_p": ("Training elasticity", number),
    }
    caption = (
        "Medians across names. Errors are Newey-West's, which allow for overlapping returns. Two "
        "wandering levels can look related by chance, so read the level model's as a lower bound."
    )
    rows = medians(regressions, "model", "tenor").sort_values(["model", "tenor"])
    return [
        Text(lead, lead=True),
        Text(method),
        table("Regressions by tenor", rows, columns | _FIT, caption),
        charts.by_tenor(regressions, "p", "Elasticity against tenor", "elasticity"),
        charts.by_tenor(regressions, "test_r_squared", "Fit in the test period", "test R²"),
    ]


def _joint(tables: Tables) -> list[Block]:
    if "joint" not in tables:
        return []
    columns: Columns = {
        "model": ("Model", str),
        "intercepts": ("Intercepts", str),
        "a": ("a", number),
        "a_error": ("Error", number),
        "b": ("b", _three),
        "b_error": ("Error", _three),
    }
    caption = (
        "Medians across names, with all tenors in one regression. On levels, one shared intercept "
        "(the form in Xu, 2022) makes b carry the slope of the curve, and so depend on the stock's "
        "price unit. An intercept for each tenor does not."
    )
    rows = medians(tables["joint"], "model", "intercepts").sort_values("model", kind="stable")
    return [table("", rows, columns | _FIT, caption, text_columns=2)]


def _predictions(tables: Tables, horizon: int) -> list[Block]:
    if "predictions" not in tables:
        return []
    found = tables["predictions"]
    still = found["ticker"].map(
        found[found["approach"] == "no change"].set_index("ticker")["rmse_bp"]
    )
    wins = (found["rmse_bp"] < still).groupby(found["approach"]).mean().drop("no change")
    rows = medians(found, "approach")
    columns: Columns = {
        "approach": ("Approach", str),
        "names": ("Names", whole),
        "rmse_bp": ("RMSE, bp", partial(number, digits=1)),
        "relative_mse": ("MSE over mean²", _three),
        "r_squared": ("R²", number),
        "wins": ("Beats no change", partial(percent, digits=0)),
    }
    caption = (
        "Medians across names in the test period, given each day's stock. A static fit uses the "
        "training period; a rolling one is refitted on each window and used for the next. The "
        f"return models, and no change, start from the spread of {horizon} days before."
    )
    return [table("", rows.assign(wins=rows["approach"].map(wins)), columns, caption)]


def _across(tables: Tables) -> list[Block]:
    if "cross_section" not in tables:
        return []
    names, lines = tables["names"], tables["cross_section"]
    columns: Columns = {
        "against": ("p against", charts.ACROSS.__getitem__),
        "model": ("Model", str),
        "names": ("Names", whole),
        "slope": ("Slope", partial(number, digits=4)),
        "slope_error": ("Error", partial(number, digits=4)),
        "r_squared": ("R²", number),
    }
    caption = ""
    if "debt_to_equity" not in set(lines["against"]):
        caption = "Too few names have a debt_to_equity in bonds to set p against leverage."
    return [
        charts.histogram(names),
        *(charts.scatter(names, own, key) for key, own in lines.groupby("against", sort=False)),
        table("", lines, columns, caption, text_columns=2),
    ]


def _every_name(names: pd.DataFrame) -> Block:
    columns: Columns = {
        "ticker": ("Name", str),
        "tenor": ("Tenor, years", "{:g}".format),
        "mean_spread_bp": ("Mean spread, bp", whole),
        "level_p": ("Level p", number),
        "level_p_error": ("Error", number),
        "return_p": ("Return p", number),
        "return_p_error": ("Error", number),
        **LIQUIDITY,
    }
    return table("", names, columns, RULE, sortable=True)
