"""Adding unrelated names, or later rows, changes nothing for a bond."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import backtest as bt
from tests.convertible_backtest.markets import CALLABLE, tables, walk, weekdays, with_clauses

DATES = weekdays(90, "2023-02-01")
STRATEGIES = ["delta-cds", "credit-delta-return:horizon=3,min_history=5,window=20"]
STRATEGIES += ["index-hedge:min_history=5"]


def troubled(seed):
    """A bond with holes, repeats and halts in its data, and one of several ways to end."""
    random = np.random.default_rng(seed)

    def holed(values):
        values = pd.Series(values).mask(random.random(90) < 0.1).ffill()
        gap = random.integers(10, 90)
        values[gap : gap + random.choice([0, 15, 90])] = np.nan
        return values.mask(random.random(90) < 0.1).to_numpy(copy=True)

    close = walk(random.choice([70, 130]), 90, seed, 0.02)
    price = holed(np.hypot(close, 70) + random.normal(0, 0.3, 90))
    price[: random.choice([0, 20])] = np.nan
    terms = CALLABLE | {"coupon": 0.03, "currency": "USD"}
    terms["maturity"] = random.choice(["2023-05-13", "2027-03-15"])
    found = tables(DATES, holed(close), price, **terms)
    if random.random() < 0.5:
        found["stocks"] = found["stocks"].drop(columns="dividend")
    found["cds"] = pd.concat(
        pd.DataFrame({"date": DATES, "ticker": name, "tenor": 5.0})
        .assign(spread_bp=holed(walk(150, 90, seed + k, 0.03)))
        .dropna()
        for k, name in enumerate(["S", "CDX.IG"], 1)
    )
    found["rates"] = pd.DataFrame({"date": DATES, "tenor": 1.0, "rate": walk(0.04, 90, seed)})
    day = DATES[random.integers(30, 80)]
    if random.random() < 0.3:
        found["defaults"] = pd.DataFrame({"date": [day], "ticker": "S", "recovery": 0.3})
    elif random.random() < 0.5:
        found["bond_events"] = pd.DataFrame({"date": [day], "bond": "B", "event": "call"}).assign(
            effective_date=day + pd.Timedelta(days=12)
        )
    # The market's last date is the day on which the run is made, and events wait for it.
    clock = pd.DataFrame({"date": DATES[[44, -1]], "ticker": "CLOCK", "close": 1.0})
    return found | {"stocks": pd.concat([found["stocks"], clock])}


def unrelated(seed):
    """Another issuer, with other columns and other tenors, quoted on every day from earlier on."""
    dates = pd.date_range("2022-12-01", DATES[-1])
    close = walk(50, len(dates), seed + 7)
    found = tables(dates, close, close + 60, bond="X", ticker="Y", currency="USD")
    found["stocks"] = found["stocks"].assign(ticker="Y", dividend_yield=0.01, borrow_rate=0.1)
    found["bond_prices"] = found["bond_prices"].assign(bond="X", volatility=0.5)
    found["cds"] = pd.DataFrame({"date": dates, "ticker": "Y", "tenor": 3.0, "spread_bp": close})
    return found


def tables_of_b(given, setup, until=DATES[-1]):
    result = bt.run(bt.Market(**given), STRATEGIES, **setup)
    frames = {name: getattr(result, name) for name in ("daily", "trades", "risks", "summary")}
    own = {name: frame[frame["position"] == "B"] for name, frame in frames.items()}
    return {
        name: (frame[frame["date"] <= until] if "date" in frame else frame)
        .reset_index(drop=True)
        .astype(dict.fromkeys(frame.select_dtypes("category"), object))
        for name, frame in own.items()
    }


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["daily", "weekly", 3]), st.integers(0, 2))
def test_unrelated_names_and_later_rows_change_nothing(seed, every, lag):
    check(troubled(seed), unrelated(seed), bt.Convertibles(stale_days=10), every, lag)


@pytest.mark.parametrize("clauses", range(4))
def test_nor_do_they_with_further_clauses(clauses):
    own = with_clauses(troubled(clauses), "B", clauses)
    other = with_clauses(unrelated(clauses), "X", (clauses + 1) % 4)
    other.pop("fx", None)
    source = "implied" if clauses % 2 else "auto"
    check(own, other, bt.Convertibles(stale_days=10, volatility_source=source), "daily", 0)


def check(own, other, product, every, lag):
    setup = {"product": product, "rebalance": bt.Rebalance(every=every), "lag": lag}
    alone = tables_of_b(own, setup)
    both = {n: pd.concat([own.get(n), other.get(n)]) for n in own.keys() | other.keys()}
    beside = tables_of_b(both, setup)
    for name, frame in alone.items():
        pd.testing.assert_frame_equal(beside[name], frame, rtol=1e-11, atol=1e-9)

    cut = DATES[44]
    early = tables_of_b(
        {
            n: f[f["date"] <= cut] if "date" in f and n != "make_whole" else f
            for n, f in own.items()
        },
        setup,
    )
    for name, frame in tables_of_b(own, setup, cut).items():
        if name != "summary":
            pd.testing.assert_frame_equal(early[name], frame, check_exact=True)
