from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backtest import Costs, Rebalance, Strategy
from backtest.engine import postings
from backtest.engine.loop import run_loop
from backtest.instruments import kinds
from backtest.instruments.cds import cds_leg
from backtest.instruments.rates import Rates
from backtest.market.market import Market
from backtest.models.cds import ZeroCurve
from backtest.tools import Book, Days, Instrument, Life
from tests.credit.quantlib import QuantLibCds

MILLION = 1e6


def days(*dates):
    return np.array(dates, "datetime64[D]")


def quotes(dates, spreads, tenor=5.0, ticker="A", **more):
    columns = {
        "date": pd.to_datetime(dates),
        "ticker": ticker,
        "tenor": tenor,
        "spread_bp": spreads,
    }
    return pd.DataFrame(columns | more)


def hedge(tables, dates, tickers=("A",), years=5.0, rate=0.0, default=None, **options):
    market = {"cds": pd.concat(tables, ignore_index=True)}
    if default:
        market["defaults"] = pd.DataFrame(
            {"date": [pd.Timestamp(default)], "ticker": "A", "recovery": 0.3}
        )
    rates = Rates(np.ones(1), np.full((len(dates), 1), rate), np.zeros(len(dates)))
    return cds_leg(Market(**market), tickers, dates, years, rates, **options)


def gains(found):
    return found.leg.gain(np.arange(1, len(found.age)))[:, 0]


def ledger_of(found, dates):
    """A million of protection, held in the engine's ledger beside an empty position."""

    class Protect(Strategy):
        def hedge(self, view):
            return {"cds": MILLION}

    book = Book(
        Life(Days.of([dates])),
        pd.DataFrame({"position": ["P"], "quantity": 0.0, "capital": MILLION}),
        {
            "position": Instrument(kinds.BOND, np.zeros(len(dates))),
            "cds": replace(found.leg, labels=("A",)),
        },
    )
    return run_loop(Market(), book, Protect(), Costs(), Rebalance(), 0).ledger


def test_a_ledger_worked_by_hand():
    # At a spread of 100 bp the clean value is zero, so P&L is a coupon of 27.78 for each day.
    dates = days("2024-06-17", "2024-06-19", "2024-06-20", "2024-06-24", "2024-06-28", "2024-07-01")
    found = hedge([quotes(dates, 100.0)], dates, rate=0.03, default="2024-06-26")
    a_day = MILLION * 0.01 / 360
    assert found.leg.value[:4, 0] * MILLION == pytest.approx(-a_day * np.array([90, 92, 1, 5]))
    # The coupon for 20 March to 19 June; then protection, less 20 to 26 June.
    income = [0, 0, -92 * a_day, 0, 700_000 - 7 * a_day, 0]
    assert found.leg.income[:, 0] * MILLION == pytest.approx(income)
    ledger = ledger_of(found, dates)
    expected = [0, -55.56, -27.78, -111.11, 699_944.44, 0]
    assert ledger.pnl_parts()["pnl_cds"] == pytest.approx(expected, abs=0.005)
    assert ledger.record("cds")[:, 0].tolist() == [MILLION] * 4 + [0, 0]
    assert ledger.column(postings.NAV)[-1] - MILLION == pytest.approx(ledger.pnl().sum())


def test_marks_roll_and_costs_match_quantlib():
    dates = days("2023-09-15", "2023-09-20", "2023-09-25")
    tables = [quotes(dates, [250.0, 300, 280], 3.0), quotes(dates, [290.0, 340, 330], 5.0)]
    found = hedge(tables, dates, years=4.6, rate=0.04)

    def cash(t, maturity, coupon, spread):
        return QuantLibCds(dates[t], ZeroCurve(1, 0.04)).cash_settlement(
            maturity, coupon, spread, 0.4
        )

    # The old contract is then half a year down the curve. The new one is wide, and pays 500 bp.
    old, closed = cash(0, "2028-06-20", 100, 290), cash(1, "2028-06-20", 100, 330)
    new, later = cash(1, "2028-12-20", 500, 340), cash(2, "2028-12-20", 500, 330)
    ledger = ledger_of(found, dates)
    expected = MILLION * np.array([0, closed - old - 0.01 * 92 / 360, later - new])
    assert ledger.pnl_parts()["pnl_cds"] == pytest.approx(expected, abs=0.005)
    cr01 = np.array(
        [cash(0, "2028-06-20", 100, 291) - old, cash(1, "2028-12-20", 500, 341) - new, 0]
    )
    assert ledger.pnl_parts()["pnl_costs"] == pytest.approx(
        -2 * MILLION * cr01 * [1, 2, 0], abs=0.005
    )


@pytest.mark.parametrize("roll", ["2024-03-20", "2024-03-27"])
def test_the_jump_at_a_flagged_roll_is_not_pnl(roll):
    dates = np.arange(*days("2024-03-18", "2024-03-30"))
    spreads, flags = (
        np.where(dates < np.datetime64(roll), 100.0, 112.0),
        dates == np.datetime64(roll),
    )
    flagged = hedge([quotes(dates, spreads, roll=flags)], dates, kind=kinds.INDEX)
    plain = hedge([quotes(dates, spreads)], dates, kind=kinds.INDEX)
    assert gains(flagged)[flags[1:]] == pytest.approx(-0.01 / 360)
    # With no flag, a change is taken for the jump only on the day that the index is due to roll.
    assert (gains(plain)[flags[1:]] > 0.005) == (roll == "2024-03-27")
    assert flagged.leg.rolled.sum() == 1
    assert flagged.leg.kind.columns == ("cds_notional", "index_notional")
    notes = plain.notes(["B"], sum)
    assert {note.code: note.total for note in notes} == {
        "index_recovery": 12,
        "index_roll_unflagged": 1,
    }


def test_a_roll_waits_for_a_quote_and_a_contract_with_none_runs_to_maturity():
    dates = days("2024-03-19", "2024-03-20", "2024-03-22", "2025-06-18", "2025-06-23", "2025-07-01")
    found = hedge([quotes(dates[[0, 2, 5]], 100.0, 1.0)], dates)
    assert found.leg.rolled[:, 0].tolist() == [False, False, True, False, False, False]
    assert found.leg.tradable[:, 0].tolist() == [True, False, True, False, False, True]
    assert found.leg.split[:, 0].tolist() == [1, 1, 1, 1, 0, 1]
    assert gains(found)[:4].sum() == pytest.approx(-0.01 * 458 / 360)


def test_recovery_and_half_spread_come_from_the_data():
    dates = days("2024-05-21")
    found = hedge([quotes(dates, 250.0, recovery=0.15, half_spread_bp=7.0)], dates, rate=0.04)
    peer = QuantLibCds(dates[0], ZeroCurve(1, 0.04)).cash_settlement("2029-06-20", 100, 250, 0.15)
    assert found.leg.value[0, 0] == pytest.approx(peer, abs=1e-9)
    assert found.leg.half_spread_bp[0, 0] == 7
    assert not found.notes(["B"], sum)


def test_no_row_depends_on_later_data_or_on_other_columns():
    random = np.random.default_rng(0)
    dates = np.arange(*days("2023-01-02", "2024-06-01"))[::3]
    tables = []
    for ticker, tenor, span in (
        ("A", 1.0, slice(90)),
        ("A", 5.0, slice(5, None)),
        ("A", 3.0, slice(60, None)),
        ("B", 7.0, slice(None)),
    ):
        own = dates[span][random.random(len(dates[span])) < 0.8]
        flags = random.random(len(own)) < 0.03
        tables.append(quotes(own, random.uniform(200, 400, len(own)), tenor, ticker, roll=flags))
    years = np.linspace(4, 1, len(dates))[:, None] + [3, 0, 0, 0]

    def arrays(found):
        leg = found.leg
        return np.stack([leg.value, leg.income, leg.split, leg.rolled, leg.tradable, found.cr01])

    whole = hedge(tables, dates, ["A", "A", "B", "none"], years, 0.03, "2024-05-01")
    assert np.isnan(whole.leg.value[:, 3]).all() and not whole.leg.tradable[:, 3].any()
    for cut in (3, 27, 59, 95, 160):
        known = [table[table["date"] <= pd.Timestamp(dates[cut - 1])] for table in tables[:3]]
        alone = hedge(known, dates[:cut], ["A"], years[:cut, [1]], 0.03)
        np.testing.assert_array_equal(arrays(alone)[..., 0], arrays(whole)[:, :cut, 1])
