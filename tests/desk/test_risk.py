"""Risks and stresses against the same book, valued again on a market that has been moved."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.desk.history import tail
from tests.desk.conftest import book
from tests.desk.test_as_the_backtest import check, eve
from tests.tearsheet.helpers import table

DATE = "2021-03-15"
HELD = pd.concat(
    [
        book(SIM01_CB=2e6, SIM01_B=-5e5, SIM02_CB=-1e6, SIM01=-3000, SIM02=4000, ETF=-900),
        pd.DataFrame(
            {"instrument": ["PLAIN", "SIM01", "SIM.INDEX", "5y"], "quantity": [1e6, 8e5, 5e5, -7e5]}
        ).assign(kind=["bond", "cds", "cds", "government"]),
    ]
)


@pytest.fixture(scope="module")
def tables(market):
    """With no quotes, each mark is the model's, and follows the market. One bond is in euros."""
    found = market.as_of(DATE).tables()
    del found["bond_prices"]
    bonds = found["bonds"].query("ticker in ['SIM01', 'SIM02']")
    plain = bonds.query("bond == 'SIM01-CB'").assign(bond="PLAIN", kind="straight")
    bonds = pd.concat([bonds, plain.assign(conversion_ratio=np.nan)], ignore_index=True)
    bonds["currency"] = np.where(bonds["ticker"] == "SIM02", "EUR", "USD")
    dates = found["stocks"]["date"].drop_duplicates()
    curve = pd.DataFrame({"tenor": [1.0, 5.0], "rate": [0.02, 0.03]})
    rates = (
        dates.to_frame()
        .merge(curve, "cross")
        .merge(pd.Series(["USD", "EUR"], name="currency"), "cross")
    )
    fx = dates.to_frame().assign(currency="EUR", base="USD", rate=1.2)
    return found | {"bonds": bonds, "rates": rates, "fx": fx}


def valued(tables, stock=0.0, spread_bp=0.0, volatility=0.0, rate=0.0, tenor=None):
    stocks, cds, rates = (tables[name].copy() for name in ("stocks", "cds", "rates"))
    stocks.loc[stocks["date"] == DATE, "close"] *= 1 + stock
    stocks.loc[stocks["date"] == DATE, "volatility"] += volatility
    cds.loc[cds["date"] == DATE, "spread_bp"] += spread_bp
    rates.loc[(rates["date"] == DATE) & (rates["tenor"] == (tenor or rates["tenor"])), "rate"] += (
        rate
    )
    moved = bt.Market(**tables | {"stocks": stocks, "cds": cds, "rates": rates})
    return bt.orders(moved, HELD, "bs-delta", product=bt.Convertibles(imply_dividends=False))


def total(sheet, risk="value", side="before"):
    return sheet.totals.set_index("risk").loc[risk, side]


@pytest.fixture(scope="module")
def sheet(tables):
    return valued(tables)


def test_totals_match_a_bump_of_the_whole_book(tables, sheet):
    def gain(**move):
        return total(valued(tables, **move)) - total(sheet)

    up, down = gain(stock=0.04), gain(stock=-0.04)
    assert total(sheet, "delta") == pytest.approx((up - down) / 0.08, rel=0.01)
    assert total(sheet, "gamma") == pytest.approx((up + down) / 0.04**2 / 100, rel=0.03)
    vega = (gain(volatility=0.01) - gain(volatility=-0.01)) / 2
    gross = sheet.risk["vega"].abs().sum()  # The solver's error does not net, as the bonds do.
    assert total(sheet, "vega") == pytest.approx(vega, abs=0.005 * gross)
    assert total(sheet, "cr01") == pytest.approx(gain(spread_bp=1), rel=0.01)
    assert total(sheet, "dv01") == pytest.approx(gain(rate=1e-4), rel=0.01)
    assert total(sheet, "dv01_5y") == pytest.approx(gain(rate=1e-4, tenor=5), abs=3)
    assert total(sheet, "dv01_1y") + total(sheet, "dv01_5y") == pytest.approx(total(sheet, "dv01"))
    assert sheet.risk["issuer"].tolist() == ["ETF", "SIM.INDEX", "SIM01", "SIM02", "government"]
    assert total(sheet, "delta", "after") == pytest.approx(0, abs=1e-3)
    assert sheet.labels == ["model-marked"]


@pytest.mark.parametrize(
    ("where", "move"),
    [
        ("stock_move == -0.3 and spread_move_bp == 300", {"stock": -0.3, "spread_bp": 300}),
        ("volatility_move == 0.1", {"volatility": 0.1}),
        ("rate_move_bp == 100", {"rate": 0.01}),
    ],
)
def test_a_stress_is_the_book_valued_again(tables, sheet, where, move):
    expected = total(valued(tables, **move)) - total(sheet)
    assert sheet.stress.query(where)["pnl"].item() == pytest.approx(expected, rel=1e-3)


def test_a_short_bond_in_euros_at_default(tables, sheet):
    price = sheet.orders.set_index(["instrument", "kind"])["price"]
    bond, stock = price["SIM02-CB", "bond"], price["SIM02", "stock"]
    parity = stock * tables["bonds"].set_index("bond").loc["SIM02-CB", "conversion_ratio"] / 10
    risk = sheet.risk.set_index("issuer").loc["SIM02"]
    for name, drop in (("jump_to_default", 0.3), ("jump_to_zero", 1.0)):
        euros = -1e4 * (max(40, parity * (1 - drop)) - bond) - 4000 * stock * drop
        assert risk[name] == pytest.approx(1.2 * euros)


def test_carry_is_what_a_still_day_earns(tables):
    """Every price of the Monday is given again for the Tuesday, on flat curves."""
    again = {
        name: pd.concat([own, own[own["date"] == DATE].assign(date=pd.Timestamp("2021-03-16"))])
        for name, own in tables.items()
        if name in ("stocks", "cds", "rates", "fx")
    }
    free, product = bt.Costs(financing=False, borrow=False), bt.Convertibles(imply_dividends=False)
    flat = {"rates": again["rates"].assign(rate=0.03), "cds": again["cds"].assign(spread_bp=200.0)}
    market = bt.Market(**tables | again | flat)
    held = HELD[HELD["instrument"].str.contains("SIM01-|PLAIN|INDEX|5y")]
    today, then = (
        bt.orders(market, held, "unhedged", date=date, costs=free, product=product)
        for date in (DATE, None)
    )
    earned = 365 * (then.risk["value"] - today.risk["value"])
    np.testing.assert_allclose(today.risk["carry"], earned, rtol=0.02)


def test_the_last_day_replayed_is_what_the_book_made_on_it(market):
    """A day's moves on the book of that day's close differ from its P&L in the second order."""
    held = book(SIM02_CB=1e6, SIM04_CB=-5e5, SIM02=-9000, SIM04=2500)
    before, after = (
        bt.orders(market, held, "unhedged", date=d) for d in ("2021-12-14", "2021-12-15")
    )
    size = after.replayed["pnl"].std()
    assert after.replayed["pnl"].iloc[-1] == pytest.approx(
        total(after) - total(before), abs=0.15 * size
    )
    losses = -after.replayed["pnl"]
    risk = after.value_at_risk.iloc[0]
    assert (losses > risk["value_at_risk"]).mean() == pytest.approx(0.05, abs=0.005)
    assert risk["expected_shortfall"] == pytest.approx(
        losses[losses >= risk["value_at_risk"]].mean()
    )


def test_value_at_risk_is_exceeded_as_often_as_it_says():
    draws = np.random.default_rng(1).standard_t(4, (4000, 41))
    exceeded = [-row[-1] > tail(row[:-1], 0.95)[0] for row in draws]
    assert np.mean(exceeded) == pytest.approx(0.05, abs=0.008)
    assert np.isnan(tail(draws[0], 0.99)).all()


def test_currency_risk_is_the_change_in_value_when_the_rate_moves(tables, sheet):
    fx = tables["fx"].copy()
    fx.loc[fx["date"] == DATE, "rate"] *= 1.01
    change = total(valued(tables | {"fx": fx})) - total(sheet)
    assert change != 0 and total(sheet, "fx_EUR") == pytest.approx(change, rel=1e-6)
    assert table(sheet.report().document, "Currencies").rows[0] == ["As held", f"{change:,.0f}"]


def test_a_bond_on_a_foreign_stock_has_currency_risk_until_its_delta_is_sold(tables):
    bonds = tables["bonds"].query("bond == 'SIM01-CB'").assign(stock_currency="EUR")
    sheet = bt.orders(bt.Market(**tables | {"bonds": bonds}), book(SIM01_CB=1e6), "bs-delta")
    assert total(sheet, "fx_EUR") == pytest.approx(total(sheet, "delta") / 100)
    assert total(sheet, "fx_EUR") > 1000
    assert total(sheet, "fx_EUR", "after") == pytest.approx(0, abs=1)


def test_a_currency_hedge_is_ordered_as_the_fund_traded_it(tables):
    market, rules = bt.Market(**tables), bt.FundRules(hedge_currency=True)
    fund = bt.fund(market, "equal", 1e7, "bs-delta", rules=rules)
    sheet = bt.orders(market, eve(fund, DATE), "bs-delta", rules=rules)
    assert "currency" in set(check(fund, sheet, DATE)["kind"])
