"""Where spreads, volatilities and yields come from, and what happens when they cannot."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.models.running import LineFit, trailing_mean
from backtest.models.running_link import p_by_tenor


@pytest.fixture(scope="module")
def tables():
    clean = {"spread_noise": 0, "quote_noise": 0, "events": False}
    return bt.simulate_market(7, issuers=2, years=1, p=0, **clean).tables()


def run(tables, *without, strategy="unhedged", **settings):
    market = bt.Market(**{name: frame for name, frame in tables.items() if name not in without})
    return bt.run(market, strategy, product=bt.Convertibles(**settings))


def totals(result):
    return {note.code: note.total for note in result.notes}


def test_sources_are_tried_in_order(tables):
    prices = tables["bond_prices"]
    analyst = prices.assign(spread_bp=np.where(prices["date"] >= "2021-07-01", 321.0, np.nan))
    changed = tables | {"cds": tables["cds"].query("ticker == 'SIM01'"), "bond_prices": analyst}
    risks = run(changed).risks
    second = risks[risks["position"] == "SIM02-CB"].set_index("date")
    assert set(risks.loc[risks["position"] == "SIM01-CB", "spread_source"]) == {"cds"}
    assert set(second.loc[:"2021-06-30", "spread_source"]) == {"implied"}
    assert set(second.loc["2021-07-01":, "spread_bp"]) == {321.0}


def test_the_implied_spread_recovers_the_one_that_made_the_price(tables):
    implied = run(tables, spread_source="implied", spread_half_life=0).risks["spread_bp"]
    assert implied.to_numpy() == pytest.approx(run(tables).risks["spread_bp"].to_numpy(), abs=2)


def test_a_price_that_no_spread_fits_falls_back_and_is_counted(tables):
    prices = tables["bond_prices"].copy()
    prices.loc[[5, 6, 7], "clean_price"] += 60
    result = run(tables | {"bond_prices": prices}, "cds", spread_half_life=0, flat_spread_bp=77)
    assert totals(result)["spread_price_too_high"] == 3
    assert list(np.flatnonzero(result.risks["spread_bp"] == 77)) == [5, 6, 7]


def test_a_missing_dividend_yield_is_read_from_the_price(tables):
    flat = {"spread_source": "flat", "bonds": ("SIM01-CB",)}
    paying = run(tables | {"stocks": tables["stocks"].assign(dividend_yield=0.04)}, **flat).risks
    quotes = paying.rename(columns={"position": "bond", "model_price": "dirty_price"})
    blind = {
        "stocks": tables["stocks"].drop(columns=["dividend", "dividend_yield"]),
        "bond_prices": quotes[["date", "bond", "dirty_price"]],
    }
    result = run(tables | blind, **flat)
    assert result.risks["dividend_yield"].to_numpy() == pytest.approx(0.04, abs=0.002)
    assert totals(result)["yield_implied"] == len(paying)


def test_a_dividend_is_priced_once_whether_given_as_cash_or_yield_or_both(tables):
    stocks = tables["stocks"].assign(close=50.0, dividend=0.0)
    stocks.loc[stocks["date"] == "2020-12-01", "dividend"] = 1.5
    for given in (stocks.assign(dividend_yield=0.03), stocks.drop(columns="dividend_yield")):
        risks = run(tables | {"stocks": given}, end="2021-06-30").risks
        assert risks["dividend_yield"].to_numpy() == pytest.approx(0.03)


def test_trailing_volatility_finds_the_true_one_and_ignores_a_split():
    market = bt.simulate_market(8, issuers=2, years=2)
    given, trailing = (
        bt.run(market, "unhedged", product=bt.Convertibles(volatility_source=source)).risks
        for source in ("data", "history")
    )
    assert (trailing["volatility"] / given["volatility"]).to_numpy() == pytest.approx(1, abs=0.2)
    assert (trailing["volatility"] != given["volatility"]).all()


def test_a_bond_without_prices_is_model_marked_and_says_so(tables):
    result = run(tables, "bond_prices")
    quoted = run(tables).daily["price"].to_numpy()
    assert result.daily["price"].to_numpy() == pytest.approx(quoted, abs=0.01)
    assert result.daily["fresh"].all()
    for frame in (result.summary, result.daily, result.trades):
        assert set(frame["marking"]) == {"model-marked"}
    assert "model-marked" in repr(result)


def test_a_model_marked_bond_is_called_at_its_trigger(tables):
    terms = {"call_start": "2021-01-04", "call_price": 100.0, "call_trigger": 1.3}
    stocks = tables["stocks"]
    soared = stocks.assign(close=stocks["close"] * np.where(stocks["date"] >= "2021-03-01", 4, 1))
    result = run(
        tables | {"bonds": tables["bonds"].assign(**terms), "stocks": soared}, "bond_prices"
    )
    assert totals(result)["call"] == 2
    assert result.daily["date"].max() == pd.Timestamp("2021-03-01")


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"kind": "Mandatory"}, "mandatory"),
        ({"stock_currency": "JPY"}, "cross-currency"),
        ({"issue_date": pd.Timestamp("2023-01-01")}, "not outstanding"),
    ],
)
def test_a_bond_that_cannot_be_held_is_named_with_the_reason(tables, terms, reason):
    bonds = tables["bonds"].copy()
    for name, value in terms.items():
        bonds.loc[1, name] = value
    result = run(tables | {"bonds": bonds})
    assert set(result.summary["position"]) == {"SIM01-CB"}
    [note] = [note for note in result.notes if note.code == "bond"]
    assert list(note.counts) == ["SIM02-CB"]
    assert reason in note.message


@pytest.mark.parametrize("model", ["tf", "tree", "floor-plus-call"])
def test_every_model_gives_a_delta_that_hedges(tables, model):
    result = run(tables, strategy="bs-delta", model=model, end="2021-04-30")
    assert 0 < result.medians().loc["bs-delta", "variance_vs_unhedged"] < 0.05


def test_trailing_mean_matches_pandas():
    values = np.random.default_rng(0).normal(size=(50, 3))
    values[values > 1] = np.nan
    expected = pd.DataFrame(values).ewm(halflife=7, ignore_na=True).mean().to_numpy()
    found = trailing_mean(values.T.ravel(), 7, np.arange(150) % 50 == 0)
    assert found == pytest.approx(expected.T.ravel(), nan_ok=True)


@pytest.mark.parametrize("form", ["each", "joint", "shared-intercept"])
def test_running_fits_of_p_match_least_squares_on_the_window(form):
    random, tenors = np.random.default_rng(1), np.array([1.0, 3.0, 10.0])
    x = random.normal(4, 0.3, 60)
    y = random.normal(size=(60, 3)) * 0.1 + tenors / 5 - x[:, None] * (2 - 0.1 * tenors)
    fit = LineFit((1, 3), window=40)
    for t in range(60):
        fit.update(x[t : t + 1, None], y[t : t + 1])
    stock, tenor = np.repeat(x[20:], 3), np.tile(tenors, 40)
    dummies = np.tile(np.eye(3), (40, 1))
    slopes = dummies * stock[:, None] if form == "each" else np.c_[stock, stock * tenor]
    design = np.c_[slopes, np.ones(120) if form == "shared-intercept" else dummies]
    found = -np.linalg.lstsq(design, y[20:].ravel())[0]
    expected = found[:3] if form == "each" else found[0] + found[1] * tenors
    assert p_by_tenor(fit, tenors, form, 10)[0] == pytest.approx(expected)


def test_us_deltas_are_near_a_vendors(shared):
    """The vendor has the dividends and its own spreads, so this catches only gross faults."""
    vendor = pd.read_parquet(shared / "reference" / "us_vendor_deltas.parquet").set_index("bond")
    risks = bt.run(shared / "markets" / "us-convertibles", "unhedged").risks
    apart = (risks.groupby("position")["delta"].last() - vendor["delta"]).abs()
    assert apart.count() == 20
    assert apart.max() < 0.2
