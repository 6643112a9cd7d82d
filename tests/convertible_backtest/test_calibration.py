"""Spreads from ratings and peers, implied volatility, and the fair price."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.convertible_backtest.markets import CHINESE, codes, run, tables, walk, weekdays

DATES = weekdays(40)


def quoted_at(volatility, seed=0, name="B", spread_bp=150.0, **terms):
    """A bond whose quotes are the model's at these inputs. Its stock moves by about 30% a year."""
    close = walk(85 + 5 * seed, 40, seed, 0.019)
    given = tables(DATES, close, close + 30, bond=name, ticker=f"S{name}", **terms)
    given["stocks"]["ticker"], given["bond_prices"]["bond"] = f"S{name}", name
    stated = given["bond_prices"].assign(volatility=volatility, spread_bp=spread_bp)
    price = run(given | {"bond_prices": stated}).risks["model_price"].to_numpy()
    prices = stated[["date", "bond"]].assign(dirty_price=price)
    return given | {"bond_prices": prices}


def together(*markets):
    return {
        name: pd.concat([own[name] for own in markets], ignore_index=True) for name in markets[0]
    }


def of_b(result, column):
    return result.risks.loc[result.risks["position"] == "B", column].to_numpy()


@pytest.mark.parametrize(("terms", "error"), [({}, 0.0005), (CHINESE, 0.006)])
def test_each_quotes_volatility_is_found(terms, error):
    true = 0.5 + 0.02 * np.sin(np.arange(40))
    result = run(quoted_at(true, **terms), spread_source="flat")
    assert of_b(result, "implied_volatility") == pytest.approx(true, abs=error)
    assert of_b(result, "realised_volatility")[-1] == pytest.approx(0.3, abs=0.06)


def test_the_user_chooses_which_is_implied():
    given = quoted_at(0.5, spread_bp=280.0)
    given["bond_prices"]["rating"] = "Ba2"
    result = run(given, volatility_source="implied")
    assert set(of_b(result, "spread_source")) == {"rating"}
    assert of_b(result, "spread_bp") == pytest.approx(280)
    assert of_b(result, "volatility") == pytest.approx(0.5, abs=0.001)
    given["stocks"] = given["stocks"].assign(volatility=0.5, dividend_yield=0.0)
    assert of_b(run(given, spread_source="implied"), "spread_bp") == pytest.approx(280, abs=0.5)
    own = run(given, spread_source="rating", rating_spreads_bp={"BBB": 100, "B": 400})
    assert of_b(own, "spread_bp") == pytest.approx(200)
    with pytest.raises(bt.InputError, match="both implied"):
        bt.Convertibles(spread_source="implied", volatility_source="implied")


def test_a_quote_that_no_volatility_gives_is_counted():
    close = walk(150, 5)
    result = run(tables(DATES[:5], close, close - 5), spread_source="flat")
    assert result.risks["implied_volatility"].isna().all()
    assert "volatility_price_too_low" in codes(result)


def test_carried_risks_are_near_those_of_each_day():
    given = quoted_at(0.4, **CHINESE)
    quick, exact = (run(given, spread_source="flat", refresh_move=m) for m in (0.08, 0))
    assert list(of_b(quick, "delta")) == list(of_b(exact, "delta"))
    assert of_b(quick, "fair_price") == pytest.approx(of_b(exact, "fair_price"), rel=0.01)
    for risk in ("vega", "cr01", "rho"):
        assert of_b(quick, risk) == pytest.approx(of_b(exact, risk), rel=0.25)


@pytest.mark.parametrize("clause", ["call", "put", "reset", ""])
def test_bumped_risks_have_no_spikes_as_the_stock_drifts(clause):
    terms = {name: value for name, value in CHINESE.items() if name.startswith(clause)}
    close = np.linspace(55, 150, 400)
    given = tables(weekdays(400), close, close + 30, **terms)
    given["bond_prices"] = given["bond_prices"].assign(volatility=0.3, spread_bp=150.0)
    risks = run(given, refresh_move=0).risks[["vega", "cr01", "rho"]]
    spikes = (risks - risks.rolling(5, center=True).median()).abs().max() / risks.abs().max()
    assert spikes.max() < 0.05


@pytest.fixture(scope="module")
def peers():
    return together(*(quoted_at(0.5, n, f"P{n}", 400.0) for n in range(1, 5)))


def test_the_spread_of_peers_is_theirs_and_says_so(peers):
    given = together(quoted_at(0.5), peers)
    given["stocks"]["volatility"] = 0.5
    result = run(given, spread_source="peers")
    assert of_b(result, "spread_bp") == pytest.approx([150] + [400] * 39, abs=1)
    assert "spread_peers" in codes(result)


@pytest.mark.parametrize(
    "settings", [{}, {"volatility_source": "implied"}, {"spread_source": "peers"}]
)
def test_a_bonds_own_quotes_do_not_move_its_fair_price(peers, settings):
    own = quoted_at(0.5, **CHINESE)
    own["stocks"] = own["stocks"].drop(columns="dividend")
    prices = own["bond_prices"].assign(dirty_price=walk(130, 40, 5, 0.03))
    changed = own | {"bond_prices": prices.drop([3, 4, 5, 20])}
    first, second = (run(together(peers, one), **settings) for one in (own, changed))
    assert np.isfinite(of_b(first, "fair_price")).all()
    assert list(of_b(first, "fair_price")) == list(of_b(second, "fair_price"))


def test_the_fair_price_follows_the_peers_earlier_quotes_alone(peers):
    own = quoted_at(0.5, 2, spread_bp=400.0)
    fair = of_b(run(together(own, peers)), "fair_price")
    error = np.abs(fair / own["bond_prices"]["dirty_price"].to_numpy() - 1)
    assert error[1:].mean() < 0.01 < 0.02 < error[0], "The first day has no earlier quote."
    prices = peers["bond_prices"].copy()
    prices.loc[prices["date"] >= DATES[20], "dirty_price"] *= 1.1
    richer = of_b(run(together(own, peers | {"bond_prices": prices})), "fair_price")
    assert list(richer[:21]) == list(fair[:21])
    assert richer[21:] / fair[21:] == pytest.approx(1.1, abs=0.01)
