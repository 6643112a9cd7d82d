"""A first page must read without the manual, and must not mislead."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.notes import Note
from backtest.reference import summary
from backtest.strategies import lookup
from backtest.tearsheet import formats, render
from backtest.tearsheet.closing import gravest
from backtest.tearsheet.comparison import comparison
from backtest.tearsheet.document import Document, Section, Table
from backtest.tearsheet.findings import Findings, only
from backtest.tearsheet.universe import number_held
from tests.tearsheet.helpers import first_page, table

JARGON = re.compile(r"\b[FEpq]\b|[a-z]_[a-z]")


class Copy(bt.Strategy):
    """Sell the delta,
    as the built-in one does.

    This is for maintainers.
    """

    def hedge(self, view):
        return {"stock": -view.delta_shares}


class Bare(Copy):
    pass


@pytest.fixture(scope="module")
def staggered(market):
    """Two bonds with no CDS, the second of which is first quoted in July."""
    prices = market["bond_prices"].query("bond == 'SIM01-CB' or date >= '2021-07-01'")
    tables = {name: market[name] for name in ("stocks", "bonds", "rates")}
    strategies = [Copy, Bare, "credit-delta-level", "credit-delta-return"]
    product = bt.Convertibles(bonds=("SIM01-CB", "SIM02-CB"))
    return bt.run(bt.Market(**tables, bond_prices=prices), strategies, product=product)


@pytest.fixture(scope="module")
def document(staggered):
    return bt.report(staggered).document


@pytest.fixture(scope="module")
def page(document, tmp_path_factory, pdf_pages):
    path = tmp_path_factory.mktemp("first") / "page.pdf"
    opening = Document("T", "", document.sections[:1], strategies=document.strategies)
    path.write_bytes(render.pdf(render.lay_out(opening)))
    (text,) = pdf_pages(path)
    return text


def test_it_shows_the_book_beside_the_median_bond_with_the_number_held(staggered, document):
    median, book = table(document, "The median bond"), table(document, "The USD book: 2 bonds")
    assert median in document.sections[0].blocks and book in document.sections[0].blocks
    daily = staggered.daily.query("strategy == 'unhedged'").merge(
        staggered.positions, on="position"
    )
    sums = daily.groupby("date")[["pnl", "capital"]].sum()
    a_year = (sums.pnl / sums.capital).sum() * 365 / np.ptp(sums.index).days
    shown = book.rows[0][book.header.index("Return a year")]
    assert float(shown.rstrip("%")) == pytest.approx(100 * a_year, abs=0.2)
    sharpes = [
        own.rows[median.highlight][own.header.index("Sharpe ratio")] for own in (book, median)
    ]
    words = first_page(document)
    assert "a Sharpe ratio of {}, where the median bond had {}.".format(*sharpes) in words
    assert "It held only one bond until 2021-07-01." in words


@pytest.mark.parametrize(
    ("held", "words"),
    [
        ([3] * 10, "The book held 3 bonds throughout."),
        ([2, 5, 9, 9, 5], "The book held from 2 to 9 bonds, and 5 on the median day."),
        ([4, 4, 4, 1, 1], "and 4 on the median day. It held only one on 40% of its days."),
    ],
)
def test_the_number_held(held, words):
    dates = pd.bdate_range("2021-01-04", periods=len(held))
    assert number_held(pd.Series(held, dates), "book", "bond").endswith(words)


def test_it_says_what_each_strategy_does_and_uses_no_symbol_or_column_name(page):
    assert "copy Sell the delta, as the built-in one does. bare Not described." in page
    assert "maintainers" not in page
    assert "a 1% fall in the stock was taken to widen the spread by 1%" in page
    assert JARGON.findall(page) == []


@pytest.mark.parametrize("product", [bt.Convertibles, bt.Basket, bt.Barrier, bt.CreditSwaps])
def test_every_built_in_strategy_has_a_plain_line(product):
    for kind in (*lookup.built_in(product), *product.on_request):
        assert 20 < len(summary(kind)) < 100 and not JARGON.search(summary(kind)), kind


def test_a_run_of_the_first_release_has_our_strategies_described(result):
    about = {name: value for name, value in result.about.items() if name != "descriptions"}
    old = bt.report(dataclasses.replace(result, about=about), "SIM01-CB").document
    (lines,) = (b for b in old.sections[0].blocks if "What it does" in getattr(b, "header", ()))
    assert dict(lines.rows) == result.about["descriptions"]


def test_notes_lose_their_column_names_but_not_their_tickers():
    message = "A spread_bp in cds of AXA_SA and axa_sa.pa is stuck. Check spread_bp."
    assert gravest([Note("warning", "stale", message)]) == [
        "A spread in the CDS quotes of AXA_SA and axa_sa.pa is stuck."
    ]


def test_identical_strategies_share_a_row_in_both_tables(page):
    assert "bs-delta, copy and bare gave identical results" in page
    assert page.count("bs-delta and copy and bare 1.000") == 2
    assert len(re.findall(r"credit-delta-level and credit-delta-return \d", page)) == 2


def test_rows_are_shared_only_within_a_group_and_keep_their_highlight():
    rows = [["low", "a", "1"], ["", "b", "2"], ["", "c", "1"], ["high", "a", "2"], ["", "x", "2"]]
    grouped = Table("", ["Group", "Strategy", "Figure"], rows, text_columns=2, highlight=2)
    layout = render.lay_out(Document("T", "", [Section("", [grouped])], strategies="abc"))
    (shown,) = layout["sections"][0]["rows"][0]
    assert ([row[1] for row in shown["rows"]], shown["highlight"]) == (["a\nc", "b", "a", "x"], 0)


@pytest.mark.parametrize(
    ("low", "high", "cell", "brief"),
    [
        (0.0001, 4.7, "0.0001 to 4.700 (too wide to tell)", "0.021 (too wide to tell)"),
        (0.0001, 0.6, "0.0001 to 0.600 (very wide)", "0.021 (very wide)"),
        (0.01, 0.05, "0.010 to 0.050", "0.021 (0.010 to 0.050)"),
    ],
)
def test_an_interval_that_says_little_is_called_so(low, high, cell, brief):
    rows = {"mine": {"variance_ratio": 0.021, "low": low, "high": high}}
    assert comparison(rows, "bs-delta", None).rows == [["mine", "0.021", cell]]
    assert formats.ratio_and_interval(0.021, low, high) == brief


def test_one_bond_says_how_it_ended_and_keeps_the_label_of_a_model_marked_hedge(result):
    assert "The issuer defaulted" in first_page(bt.report(result, "SIM04-CB").document)
    marks = result.summary.marking.mask(
        result.summary.strategy == "delta-cds", "model-marked hedge"
    )
    marked = dataclasses.replace(result, summary=result.summary.assign(marking=marks))
    document = bt.report(marked, "SIM01-CB").document
    assert "model-marked hedge" in document.labels
    assert "Under delta-cds, a hedge has no quotes" in first_page(document)


def test_weekly_quotes_give_no_figure_for_five_day_returns(result):
    own = only(result, "SIM01-CB")
    wednesdays = own.daily.assign(fresh=own.daily.date.dt.day_of_week == 2)
    weekly = dataclasses.replace(own, daily=wednesdays)
    assert set(Findings(own).horizons.horizon) == {1, 5, 21}
    assert set(Findings(weekly).horizons.horizon) == {1, 21}
