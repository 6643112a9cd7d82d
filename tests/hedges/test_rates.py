"""Government bonds and the key-rate hedge."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.instruments.government import par_bonds
from backtest.instruments.rates import rates_for
from tests.hedges.markets import TENORS, bond, codes, curve, daily, full, run, straight

EVERY_DAY = np.arange("2021-01-04", "2022-01-04", dtype="datetime64[D]")


def test_on_a_flat_curve_every_bond_earns_the_rate_through_coupons_and_rolls():
    tenors = [1 / 52, 1 / 12, 0.25, 0.5, 2.2, 30]
    flat = pd.DataFrame({"date": "2021-01-04", "tenor": tenors, "rate": 0.04})
    bonds = par_bonds(rates_for(bt.Market(rates=flat), None, EVERY_DAY), EVERY_DAY, 12)
    gain = (bonds.value + bonds.income)[1:] / bonds.value[:-1] - 1
    # A coupon that falls due within a day is paid at that day's close.
    assert gain == pytest.approx(np.full(gain.shape, np.expm1(0.04 / 365)), abs=5e-7)


def test_a_new_issue_pays_the_par_yield_and_rolls_each_quarter():
    market = bt.Market(rates=curve(par=True))
    rates = rates_for(market, None, EVERY_DAY)
    bonds = par_bonds(rates, EVERY_DAY, 2)
    rolls = ["2021-04-01", "2021-07-01", "2021-10-01", "2022-01-03"]
    assert EVERY_DAY[bonds.rolled[:, 4]].astype(str).tolist() == rolls
    assert bonds.value[bonds.rolled] == pytest.approx(100)
    times, par = np.arange(1, 21) / 2, market["rates"].query("tenor == 10")["rate"].iloc[0]
    factors = np.exp(-np.interp(times, TENORS, rates.values[0]) * times)
    assert par / 2 * factors.sum() + factors[-1] == pytest.approx(1)


def test_par_yields_are_named_by_a_setting_or_a_column():
    by_column = run(straight() | {"rates": curve(par=True)}).risks
    pd.testing.assert_frame_equal(by_column, run(straight(), par_yields=True).risks)
    assert (by_column["z_spread_bp"] - run(straight()).risks["z_spread_bp"]).abs().max() > 1
    some = curve().assign(par=lambda rows: rows["tenor"] > 1)
    with pytest.raises(bt.InputError, match="all as par yields"):
        run(straight() | {"rates": some})


@pytest.mark.parametrize("dropped", [False, True])
def test_the_hedge_offsets_level_and_slope(dropped):
    rates = curve()
    if dropped:
        rates = rates.query("tenor != 5 or date < '2022-01-01'")
    result = run({"bonds": pd.DataFrame([bond()]), "rates": rates}, spread_source="flat")
    assert result.summary["variance_vs_unhedged"].iloc[-1] < 0.002
    held = result.holdings.query("instrument == '5y'")["date"].max()
    assert (held < pd.Timestamp("2022-02-01")) == dropped


def test_close_tenors_need_no_large_offsetting_positions():
    tenors = np.array([0, 1, 2, 3, 4, 6, 9, 12, 24, 60]) / 12
    level = curve().query("tenor == 1").drop(columns="tenor")
    rates = pd.concat(level.assign(tenor=t, rate=level["rate"] + t / 500) for t in tenors)
    given = {"bonds": pd.DataFrame([bond(maturity="2022-03-15")]), "rates": rates}
    result = run(given, spread_source="flat")
    assert result.holdings.query("kind == 'government'")["quantity"].abs().max() < 4e6
    assert result.summary["variance_vs_unhedged"].iloc[-1] < 0.1


def test_each_currency_is_hedged_on_its_own_tenors():
    given, euros = straight(currency="USD"), curve(currency="EUR").query("tenor in (2, 10)")
    given["rates"] = curve(currency="USD")
    both = {
        "bonds": pd.DataFrame([bond(currency="USD"), bond("E", currency="EUR", coupon=0.0)]),
        "bond_prices": pd.concat([given["bond_prices"], given["bond_prices"].assign(bond="E")]),
        "rates": pd.concat([given["rates"], euros.replace({"tenor": {10: 12}})]),
    }
    result = run(both)
    assert set(result.holdings.query("position == 'E'")["instrument"]) == {"E", "2y", "12y"}
    alone = daily(run(given), "rate-hedge")["pnl"].tolist()
    assert daily(result, "rate-hedge").query("position == 'B'")["pnl"].tolist() == pytest.approx(
        alone
    )


def test_with_no_rates_a_straight_bond_runs_at_zero_and_says_so():
    given = straight()
    del given["rates"]
    assert "rate_missing" in codes(run(given, None))


def test_it_pays_its_half_spread_and_its_borrow():
    costs = bt.Costs(government_half_spread_bp=3, government_borrow_rate=0.02)
    result = run(straight(), costs=costs)
    rows, held = daily(result, "rate-hedge"), result.holdings.query("kind == 'government'")
    first = held[held["date"] == rows.index[0]].set_index("instrument")["value"]
    assert rows["pnl_costs"].iloc[0] == pytest.approx(
        -3e-4 * (first.abs().sum() - 0.75 * abs(first["0.25y"]))
    )
    assert rows["pnl_borrow"].iloc[1] == pytest.approx(0.02 * first.clip(upper=0).sum() * 28 / 365)
    assert set(rows["marking"]) == {"model-marked hedge"}


def test_a_convertible_gets_key_rates_only_when_asked():
    plain = run(full(), "bs-delta", bonds=["CB"])
    assert "pnl_rates" not in plain.daily and "dv01_2y" not in plain.risks
    hedged = run(full(), "bs-delta:rates=true", bonds=["CB"])
    assert hedged.risks.filter(like="dv01_").sum(axis=1).tolist() == pytest.approx(
        hedged.risks["rho"].tolist()
    )
    offset = daily(hedged, "bs-delta:rates=True")["pnl_rates"].to_numpy()
    assert np.polyfit(hedged.risks["explained_rates"], offset, 1)[0] == pytest.approx(-1, abs=0.05)
