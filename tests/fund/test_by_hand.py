"""A fund's books against a ledger kept by hand, and against a run."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.fund.markets import FREE, assert_adds_up, fund, held, note, product, tables, walks

NAN = np.nan
DAYS = pd.bdate_range("2024-03-04", periods=8)  # Monday to the next Wednesday
PRICES = {
    "A1": [110, 111, 108, 109, 107, 110, 112, 111],  # pays 2 on day 2
    "A2": [100, 101, 100.5, 102, 101, 103, 104, 102],  # sold short
    "C1": [130, 132, 131, 134, NAN, NAN, NAN, NAN],  # in euros, called for day 4
    "D1": [90, 88, 85, 80, 75, NAN, NAN, NAN],  # defaults on day 5
}
CLOSES = {
    "A": [100, 102, 101, 103, 99, 104, 106, 105],
    "C": [128, 131, 130, 133, 135, 136, 134, 137],
    "D": [40, 38, 35, 30, 25, 5, 4, 3],
}
EURO = [1.10, 1.11, 1.09, 1.12, 1.10, 1.13, 1.12, 1.11]
WEIGHTS = {"A1": 0.5, "A2": -0.2, "C1": 0.1, "D1": 0.25}


def eventful():
    given = tables(
        PRICES,
        CLOSES,
        DAYS,
        currency=["USD", "USD", "EUR", "USD"],
        coupon=[0.04, 0, 0, 0],
        frequency=2,
        issue_date="2020-03-06",
        maturity="2028-03-06",
    )
    call = {"date": DAYS[1], "bond": "C1", "event": "call", "effective_date": DAYS[4], "price": 100}
    rates = {"date": DAYS[0], "tenor": 1.0, "currency": ["USD", "EUR"], "rate": [0.05, 0.02]}
    return given | {
        "bond_events": pd.DataFrame([call]),
        "defaults": pd.DataFrame([{"date": DAYS[5], "ticker": "D", "recovery": 0.3}]),
        "fx": pd.DataFrame({"date": DAYS, "currency": "EUR", "base": "USD", "rate": EURO}),
        "rates": pd.DataFrame(rates),
    }


def by_hand(hedge_currency):
    """Four times levered, with half a share sold against each 100 of face."""
    cash, bonds, shares, euros = 1e6, dict.fromkeys(PRICES, 0.0), dict.fromkeys(CLOSES, 0.0), 0.0
    navs, cuts = [], []

    def mark(name, t):
        return (PRICES | CLOSES)[name][t] * (EURO[t] if name[0] == "C" else 1.0)

    def worth(t):
        own = sum(units * mark(name, t) for name, units in (bonds | shares).items() if units)
        return cash + own + euros * EURO[t]

    for t in range(8):
        if t:
            years = (DAYS[t] - DAYS[t - 1]).days / 365
            cash += cash * (0.05 + (0.005 if cash < 0 else 0.0)) * years
            cash += euros * 0.02 * years * EURO[t]
            cash -= sum(-n * mark(s, t - 1) * 0.005 * years for s, n in shares.items() if n < 0)
            cash -= -bonds["A2"] * mark("A2", t - 1) * 0.01 * years
        if t == 2:
            cash += 2 * bonds["A1"]
        delivered = 0.0
        if t == 4:  # Parity is above the call price, so each 100 of face becomes a share.
            delivered, bonds["C1"] = bonds["C1"], 0.0
        if t == 5:
            cash, bonds["D1"] = cash + 30 * bonds["D1"], 0.0
        shares["C"] += delivered
        nav, wanted = worth(t), dict(bonds)
        needed = 0.2 * sum(abs(n) * mark(name, t) for name, n in bonds.items() if n)
        # The shares of a bond that has just ended hedge nothing.
        needed += 0.25 * (delivered / 2 * mark("C", t) + (t == 5) * -shares["D"] * mark("D", t))
        if t == 0:
            wanted = {name: 4 * weight * nav / mark(name, 0) for name, weight in WEIGHTS.items()}
        elif needed > nav:
            wanted = {name: n * 0.8 * nav / needed for name, n in bonds.items()}
            cuts.append(DAYS[t])
        hedge = {s: -0.5 * sum(n for b, n in wanted.items() if b[0] == s) for s in shares}
        for own, new, half_spread in ((bonds, wanted, 0.0025), (shares, hedge, 0.0005)):
            for name in own:
                if change := new[name] - own[name]:
                    cash -= (change + abs(change) * half_spread) * mark(name, t)
                own[name] = new[name]
        if hedge_currency:
            exposed = bonds["C1"] * PRICES["C1"][t] + shares["C"] * CLOSES["C"][t] if t < 4 else 0
            change, euros = -exposed - euros, -exposed
            cash -= (change + abs(change) * 0.0001) * EURO[t]
        navs.append(worth(t))
    return navs, cuts


@pytest.mark.parametrize("hedge_currency", [False, True])
def test_a_fund_worked_by_hand_matches_to_the_cent(hedge_currency):
    rules = {"leverage": 4, "hedged_haircut": 0.2, "hedge_currency": hedge_currency}
    result = fund(eventful(), pd.DataFrame(WEIGHTS, DAYS[:1]), costs=bt.Costs(), rules=rules)
    navs, cuts = by_hand(hedge_currency)
    assert cuts == [DAYS[5]]
    np.testing.assert_allclose(result.nav["bs-delta"], navs, rtol=0, atol=0.005)
    assert list(note(result, "margin_cut", "bs-delta").counts) == ["2024-03-11"]
    assert_adds_up(result)
    # The issuer's two bonds make one trade in its shares.
    first = result.fills.query("strategy == 'bs-delta' and instrument == 'A'").iloc[0]
    shares = -0.5 * 4e6 * (0.5 / 110 - 0.2 / 100)
    assert (first["quantity"], first["cost"]) == pytest.approx((shares, -shares * 100 * 0.0005))


def test_the_net_risks_are_those_of_the_holdings():
    result = fund(eventful(), pd.DataFrame(WEIGHTS, DAYS[:1]))
    first = result.fund.groupby("strategy").first()
    units = {name: 1e6 * weight / PRICES[name][0] for name, weight in WEIGHTS.items()}  # times fx
    delta = sum(0.5 * n * CLOSES[name[0]][0] for name, n in units.items())
    assert first["delta"].to_dict() == pytest.approx({"unhedged": delta, "bs-delta": 0}, abs=1e-6)
    assert first.at["unhedged", "cr01"] == pytest.approx(-0.02 * sum(units.values()))


@pytest.mark.parametrize("every", ["daily", "weekly"])
def test_a_fund_of_one_bond_agrees_with_run(every):
    market = bt.simulate_market(issuers=5, years=1)
    options = {"costs": bt.Costs(bond_half_spread_bp=0), "rebalance": bt.Rebalance(every=every)}
    for bond in ("SIM01-CB", "SIM05-CB"):  # One has a split, and the other defaults.
        options["product"] = bt.Convertibles(bonds=[bond])
        run = bt.run(market, ["min-variance"], **options)
        capital = run.positions["capital"].iloc[0]
        result = bt.fund(market, "equal:every=never", capital, ["min-variance"], **options)
        navs = run.daily.pivot(index="date", columns="strategy", values="nav")
        np.testing.assert_allclose(
            result.nav.loc[navs.index, navs.columns], navs, rtol=0, atol=0.005
        )


def plain_nav(prices, wanted):
    nav, units, cash, navs = 1e6, 0 * prices.iloc[0], 1e6, []
    for date, price in prices.iterrows():
        nav = cash + units @ price
        if date in wanted.index:
            units = wanted.loc[date] * nav / price
            cash = nav - units @ price
        navs.append(nav)
    return navs


@pytest.fixture
def weighted():
    given = tables(walks("A1", "B1", "C1"))
    prices = given["bond_prices"].pivot(index="date", columns="bond", values="dirty_price")
    draws = np.random.default_rng(1).uniform(-0.2, 0.5, (7, 3))
    wanted = pd.DataFrame(draws, prices.index[::10], prices.columns)
    return prices, wanted, fund(given, wanted, "unhedged", FREE, product=product())


def test_dated_weights_give_the_nav_of_plain_pandas(weighted):
    prices, wanted, result = weighted
    np.testing.assert_allclose(result.nav["unhedged"], plain_nav(prices, wanted), rtol=1e-12)
    assert (held(result, strategy="unhedged") < 0).any(axis=None)


def test_dated_weights_give_the_nav_of_bt(weighted):
    peer = pytest.importorskip("bt")
    prices, wanted, result = weighted
    steps = [peer.algos.WeighTarget(wanted), peer.algos.Rebalance()]
    test = peer.Backtest(
        peer.Strategy("s", steps), prices, initial_capital=1e6, integer_positions=False
    )
    test.run()
    np.testing.assert_allclose(result.nav["unhedged"], test.strategy.values[1:], rtol=0, atol=0.005)


def test_quantstats_takes_the_returns_as_they_are(weighted):
    stats = pytest.importorskip("quantstats").stats
    result = weighted[2]
    own = result.summary.set_index("strategy")
    assert stats.comp(result.returns).to_dict() == pytest.approx(own["total_return"].to_dict())
    drawdown = stats.max_drawdown(result.returns["unhedged"])
    assert drawdown == pytest.approx(own.at["unhedged", "max_drawdown"])
