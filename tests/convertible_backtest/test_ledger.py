"""The ledger against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt

DATES = pd.to_datetime(
    ["2024-06-17", "2024-06-18", "2024-06-19", "2024-06-20", "2024-06-21", "2024-06-24"]
)
BOND = {
    "bond": "B",
    "ticker": "A",
    "face": 1000.0,
    "issue_date": "2023-06-18",
    "maturity": "2028-06-18",
    "conversion_ratio": 10.0,
    "coupon": 0.036,
    "frequency": 2,
    "day_count": "30/360",
    "currency": "USD",
}
PARTS = ["pnl_position", "pnl_stock", "pnl_cds", "pnl_financing", "pnl_borrow", "pnl_costs"]


class Fixed(bt.Strategy):
    """Short 40% of the conversion shares, and hold half a million of protection."""

    def hedge(self, view):
        return {"stock": -0.4 * view.conversion_shares, "cds": 500_000}


def cents(*amounts):
    return pytest.approx(list(amounts), abs=0.005)


@pytest.fixture(scope="module")
def market():
    """Coupon on the 18th, dividend on the 19th, split and CDS coupon on the 20th, then default."""
    return bt.Market(
        stocks=pd.DataFrame(
            {
                "date": DATES,
                "ticker": "A",
                "close": [80.0, 82.0, 81.0, 40.0, 41.0, 4.0],
                "dividend": [0, 0, 0.5, 0, 0, 0],
                "split": [1, 1, 1, 2, 1, 1],
                "borrow_rate": 0.0365,
            }
        ),
        bonds=pd.DataFrame([BOND]),
        bond_prices=pd.DataFrame(
            {"date": DATES[:5], "bond": "B", "clean_price": [100.0, 101.0, 100.5, 100.0, 100.8]}
        ),
        # At a spread equal to its coupon, a CDS is worth minus its accrued premium.
        cds=pd.DataFrame({"date": DATES[:5], "ticker": "A", "tenor": 5.0, "spread_bp": 100.0}),
        rates=pd.DataFrame({"date": DATES[:1], "tenor": 1.0, "rate": 0.0365}),
        defaults=pd.DataFrame({"date": DATES[5:], "ticker": "A", "recovery": 0.3}),
    )


def rows(result, strategy="fixed"):
    return result.daily[result.daily["strategy"] == strategy]


def test_a_week_worked_by_hand(market):
    daily = rows(bt.run(market, Fixed, costs=bt.Costs(cds_half_spread_bp=0)))
    # Interest is 0.01 per 100 a day: 1.79 accrued at the start, and 1.80 paid the next day.
    position = [0, 10_100, -4_900, -4_900, 8_100, 300_000 - 1_008_300]
    stock = [0, -4000 * 2, 4000 * 1 - 4000 * 0.5, 4000 * 81 - 8000 * 40, -8000, 8000 * 37]
    borrow = [0, -32.0, -32.8, -32.4, -32.0, -3 * 32.8]
    costs = [-320_000 * 0.0005, 0, 0, 0, 0, -32_000 * 0.0005]
    premium = 500_000 * 0.01 / 360
    cds = [0, -premium, -premium, -premium, -premium, 350_000 - 3 * premium]
    # Cash: the short sale, and the 90 days of accrued premium that the CDS seller hands over.
    cash, financing = 320_000 + 90 * premium - 160, [0.0]
    for days, flows in [
        (1, 18_000 - 32.0),
        (1, -2000 - 32.8),
        (1, -92 * premium - 32.4),
        (1, -32.0),
        (3, 0),
    ]:
        financing.append(cash * 0.0001 * days)
        cash += financing[-1] + flows

    assert list(daily["shares"]) == [-4000, -4000, -4000, -8000, -8000, 0]
    assert list(daily["cds_notional"]) == [500_000] * 5 + [0]
    for part, expected in zip(PARTS, [position, stock, cds, financing, borrow, costs], strict=True):
        assert list(daily[part]) == cents(*expected), part
    total = np.sum([position, stock, cds, financing, borrow, costs], axis=0)
    assert list(daily["nav"]) == cents(*(1_017_900 + np.cumsum(total)))


def test_a_short_position_mirrors_a_long_one_and_pays_to_borrow_the_bond(market):
    costs = bt.Costs(bid_ask=False, financing=False, bond_borrow_rate=0.0365)
    long, short = (
        rows(
            bt.run(market, "bs-delta", product=bt.Convertibles(face_amount=face), costs=costs),
            "bs-delta",
        )
        for face in (1e6, -1e6)
    )
    for column in ("pnl_position", "pnl_stock", "shares"):
        assert list(short[column]) == cents(*-long[column])
    assert short["nav"].iloc[0] == pytest.approx(1_017_900)
    assert list(short["pnl_borrow"][:3]) == cents(0, -101.79, -101.0)


def test_each_cost_can_be_turned_off(market):
    daily = rows(
        bt.run(market, Fixed, costs=bt.Costs(bid_ask=False, borrow=False, financing=False))
    )
    assert not daily[["pnl_financing", "pnl_borrow", "pnl_costs"]].to_numpy().any()


def test_a_cds_trade_costs_its_half_spread_in_cr01(market):
    trades = bt.run(market, Fixed, costs=bt.Costs(cds_half_spread_bp=3)).trades
    first = trades[trades["instrument"] == "cds"].iloc[0]
    decay = 0.0365 + 0.01 / 0.6
    annuity = (1 - np.exp(-decay * 5.01)) / decay * 365 / 360
    assert first["cost"] == pytest.approx(500_000 * 3e-4 * annuity, rel=0.01)


def plain_market(dates, close, prices, **terms):
    return bt.Market(
        stocks=pd.DataFrame({"date": dates, "ticker": "A", "close": close}),
        bonds=pd.DataFrame([BOND | terms]),
        bond_prices=pd.DataFrame({"date": dates, "bond": "B"} | prices).dropna(),
    )


@pytest.mark.parametrize(("close", "payoff"), [(80.0, 105 + 1.8), (120.0, 120.0)])
def test_maturity_pays_the_better_of_redemption_and_parity(close, payoff):
    dates = pd.bdate_range("2028-06-15", periods=4)
    market = plain_market(dates, close, {"dirty_price": max(close, 106.0)}, redemption=105.0)
    daily = rows(bt.run(market, "bs-delta"), "bs-delta")
    assert list(daily["date"]) == list(dates[:3])
    assert daily["pnl_position"].sum() == pytest.approx((payoff - max(close, 106)) * 10_000)
    assert daily["shares"].iloc[-1] == 0


def test_clean_and_dirty_quotes_and_any_face_give_one_result():
    dates = DATES[:3]
    clean = plain_market(dates, 80.0, {"clean_price": [100, 101, 102]})
    dirty = plain_market(
        dates, 80.0, {"dirty_price": [101.79, 101, 102.01]}, face=200_000.0, conversion_ratio=2000.0
    )
    first, second = (rows(bt.run(market, "bs-delta"), "bs-delta") for market in (clean, dirty))
    assert list(first["pnl"]) == cents(*second["pnl"])
    assert list(first["shares"]) == cents(*second["shares"])


def test_a_stated_ratio_is_in_force_from_its_date():
    prices = {"clean_price": 130.0, "conversion_ratio": [10.0, 10.0, 12.5]}
    risks = bt.run(plain_market(DATES[:3], 100.0, prices), "unhedged").risks
    assert list(risks["conversion_shares"]) == [10_000, 10_000, 12_500]


def test_a_bond_is_put_when_it_is_worth_less_than_the_put_price():
    prices = {"clean_price": [102.9, 102.9, 95, 95]}
    market = plain_market(DATES[:4], 50.0, prices, put_date="2024-06-19", put_price=103.0)
    daily = rows(bt.run(market, "unhedged"), "unhedged")
    assert list(daily["pnl_position"]) == cents(0, 100, 1100)


def test_quotes_that_stop_unwind_the_hedge_and_quotes_that_return_book_the_gap():
    dates = pd.bdate_range("2024-07-01", periods=12)
    quotes = [100, 100, *[np.nan] * 8, 90, 91]
    market = plain_market(dates, 80.0, {"clean_price": quotes}, coupon=0.0)
    result = bt.run(market, "bs-delta", product=bt.Convertibles(stale_days=3))
    daily = rows(result, "bs-delta")
    assert list(daily["date"].dt.day) == [1, 2, 3, 4, 5, 8, 15, 16]
    assert list(daily["fresh"]) == [True, True, False, False, False, False, True, True]
    assert list(daily["shares"] != 0) == [True] * 5 + [False, True, True]
    assert list(daily["pnl_position"]) == cents(*[0] * 6, -100_000, 10_000)
    assert "quotes_stopped" in {note.code for note in result.notes}


def test_each_currency_earns_its_own_rate_and_is_never_added():
    dates = DATES[:2]
    market = bt.Market(
        stocks=pd.DataFrame({"date": dates, "ticker": "A", "close": 80.0}),
        bonds=pd.DataFrame([BOND | {"bond": "E", "currency": "EUR"}, BOND | {"bond": "U"}]),
        bond_prices=pd.DataFrame(
            {"date": [*dates] * 2, "bond": list("EEUU"), "clean_price": 100.0}
        ),
        cds=pd.DataFrame({"date": dates, "ticker": "A", "tenor": 5.0, "spread_bp": 100.0}),
        rates=pd.DataFrame(
            {"date": dates[0], "tenor": 1, "currency": ["USD", "EUR"], "rate": [0.073, 0.0365]}
        ),
    )
    daily = rows(bt.run(market, Fixed, costs=bt.Costs(bid_ask=False)))
    assert list(daily["currency"]) == ["EUR", "EUR", "USD", "USD"]
    assert list(daily["pnl_financing"]) == cents(0, 32.125, 0, 64.25)


def test_a_default_at_the_weekend_meets_mondays_close(market):
    saturday = market["defaults"].assign(date=pd.Timestamp("2024-06-22"))
    daily = rows(bt.run(bt.Market(**market.tables() | {"defaults": saturday}), Fixed))
    assert list(daily["date"]) == list(DATES)
    assert daily["pnl_stock"].iloc[-1] == 8000 * 37


def test_cds_quoted_on_other_days_than_the_stock_can_be_traded():
    fridays = pd.date_range("2024-07-05", periods=3, freq="W-FRI")
    tables = plain_market(fridays, [80.0, 70.0, 90.0], {"clean_price": 100.0}).tables()
    cds = {"date": fridays - pd.Timedelta(days=1), "ticker": "A", "tenor": 5, "spread_bp": 100}
    daily = rows(bt.run(bt.Market(cds=pd.DataFrame(cds), **tables), "delta-cds"), "delta-cds")
    assert daily["cds_notional"].min() > 0
    assert daily["cds_notional"].nunique() == 3
