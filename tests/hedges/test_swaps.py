"""A CDS as the position, and an index that loses a name."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.instruments import kinds
from backtest.models.cds import ZeroCurve
from tests.convertible_backtest.test_causality import scrambled
from tests.credit.quantlib import QuantLibCds
from tests.credit.test_cds_leg import hedge
from tests.hedges.markets import DAYS, FREE, codes, daily, spreads, wander


def run(tables, strategies=None, **settings):
    product = bt.CreditSwaps(**settings)
    return bt.run(bt.Market(**tables), strategies, costs=FREE, product=product)


def upfront(date, maturity, spread_bp):
    """What the buyer pays on a notional of 1 at zero rates, net of accrued."""
    theirs = QuantLibCds(date, ZeroCurve(np.array([1.0, 10.0]), np.zeros(2)))
    return theirs.cash_settlement(maturity, 100, spread_bp, 0.4)


def test_sold_protection_earns_its_upfront_and_coupons_to_maturity():
    quotes = 150 + wander(len(DAYS), 1, 2)
    result = run({"cds": spreads("A", quotes, tenor=1.0)}, years=1)
    rows = daily(result, "unhedged")
    assert rows.index[-1] == result.positions["maturity"][0] == pd.Timestamp("2021-12-20")
    coupons = 0.01 * ((rows.index[-1] - pd.Timestamp("2020-12-21")).days + 1) / 360
    expected = upfront(DAYS[0], "2021-12-20", quotes[0]) + coupons
    assert rows["pnl"].sum() == pytest.approx(1e6 * expected, abs=1)


def test_it_ages_down_the_curve_and_never_rolls():
    drift = np.arange(len(DAYS)) / 100
    cds = pd.concat(spreads("A", 20 * tenor + drift, tenor=tenor) for tenor in (1.0, 3.0, 5.0))
    result = run({"cds": cds}, side="buy")
    last = result.risks.iloc[-1]
    assert last["spread_bp"] == pytest.approx(20 * 2.5 + drift[-1])
    mark = daily(result, "unhedged")["price"].iloc[-1] / 100
    assert mark == pytest.approx(upfront(DAYS[-1], "2025-12-20", last["spread_bp"]), abs=1e-8)
    assert len(result.trades) == 1 and "off_curve" not in codes(result)


def test_default_costs_the_seller_all_but_the_recovery():
    default = pd.DataFrame({"date": ["2021-02-13"], "ticker": "A", "recovery": 0.25})
    quotes = 250 + wander(len(DAYS), 1, 2)
    rows = daily(run({"cds": spreads("A", quotes), "defaults": default}), "unhedged")
    expected = upfront(DAYS[0], "2025-12-20", quotes[0]) + 0.01 * 55 / 360 - 0.75
    assert rows.index[-1] == pd.Timestamp("2021-02-15")
    assert rows["pnl"].sum() == pytest.approx(1e6 * expected, abs=1)


@pytest.fixture(scope="module")
def book():
    """Nine names that move 1.5 bp for each of the index's, with as much again of their own."""
    index = wander(len(DAYS), 0, 1)
    names = [spreads(f"N{n}", 200 + 1.5 * (index + wander(len(DAYS), n, 1))) for n in range(1, 10)]
    return {"cds": pd.concat([*names, spreads("CDX.IG", 100 + index)])}


def test_a_book_leaves_what_the_formula_says(book):
    result = run(book, ["index-hedge", "index-hedge:scope=book"])
    assert result.medians()["variance_vs_unhedged"]["index-hedge"] == pytest.approx(0.5, abs=0.06)
    whole = result.daily.pivot_table("pnl", "date", "strategy", "sum")["2021-05":].var()
    assert whole["index-hedge:scope=book"] / whole["unhedged"] == pytest.approx(0.1, abs=0.03)


def test_the_future_and_other_names_change_nothing(book):
    market, cut = bt.Market(**book), pd.Timestamp("2021-09-30")

    def decisions(own, names=("N1", "N2")):
        result = run(own.tables(), ["index-hedge", "index-hedge:scope=book"], names=names)
        return result.daily[result.daily["date"] <= cut].reset_index(drop=True)

    whole = decisions(market)
    for other in (market.as_of(cut), scrambled(market, cut)):
        pd.testing.assert_frame_equal(decisions(other), whole, check_exact=True)
    own = "position == 'N1' and strategy == 'index-hedge'"
    assert decisions(market, ["N1"]).query(own)["nav"].tolist() == whole.query(own)["nav"].tolist()


@pytest.mark.parametrize(("auction", "paid"), [(0.1, 0.9), (np.nan, 0.6)])
def test_an_index_pays_on_a_lost_name_and_runs_on_at_the_lower_factor(auction, paid):
    dates = DAYS[:70].to_numpy("datetime64[D]")
    factor, recovery = np.full((2, 70), np.nan)
    # The last is in the next series, which began at 1 again.
    factor[[10, 20, 65]], recovery[[10, 20, 65]] = [0.992, 0.984, 0.992], auction
    quotes = spreads("A", 100 + wander(70, 1, 1), dates)
    whole = hedge([quotes], dates, kind=kinds.INDEX).leg
    found = hedge(
        [quotes.assign(factor=factor, auction_recovery=recovery)], dates, kind=kinds.INDEX
    )
    left = np.cumprod(found.leg.split[:, 0])
    assert left[[9, 10, 20, 64, 65]] == pytest.approx([1, 0.992, 0.984, 0.984, 0.984 * 0.992])
    accrued = 0.01 * 29 / 360
    assert found.leg.income[10, 0] == pytest.approx(0.008 * (paid - accrued))
    assert (found.leg.value == whole.value).all()
    assert found.assumed_auction.sum() == (3 if np.isnan(auction) else 0)


def test_the_command(book, command, tmp_path):
    bt.Market(**book).save(tmp_path / "m")
    line = "cds", tmp_path / "m", "--out", tmp_path / "o", "--no-report"
    assert command(*line, "--names", "N1", "--end", "2021-03-01")[0] == 0
    assert "spread" in bt.report(bt.load_run(tmp_path / "o")).charts
    for flags in (("--names", "N0"), ("--years", "4.1"), ("--start", "2030-01-01")):
        status, _, error = command(*line, *flags)
        assert status == 2 and error.count("\n") == 1
