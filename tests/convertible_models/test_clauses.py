"""Each further clause against a plain solver, a simulation, a closed form or ORE's values."""

import json
from dataclasses import replace

import numpy as np
import pytest

from backtest.errors import InputError
from backtest.models.convertible import (
    BondState,
    Call,
    ConditionalPut,
    Convertible,
    DividendProtection,
    ExchangeRate,
    Issuer,
    IssuerReset,
    MakeWhole,
    Reset,
    ascot,
    implied_spread_batch,
    implied_volatility_batch,
    value,
    value_batch,
)
from backtest.models.convertible.general import solver as general_solver
from tests.convertible_models import ore_terms
from tests.convertible_models.reference_clauses import reference
from tests.convertible_models.simulation import simulate

MARKET = {"spot": 100, "volatility": 0.35, "rate": 0.04, "hazard": 0.03}
SOFT, MONTH = (Call(1, 3, 100, 1.3),), 365 / 12
TABLE = MakeWhole(
    (0, 3), (70, 100, 130, 169, 219.7), ((0.3, 0.17, 0.1, 0.04, 0), (0.3, 0, 0, 0, 0))
)
WHOLE = {"calls": SOFT, "make_whole": TABLE, "max_conversion_ratio": 1.3}
PUT = ConditionalPut(1, 100, 1 / 1.3)
DIVIDENDS = {"dividends": [(0.75, 4), (1.75, 4), (2.75, 4)]}


def bond(coupon=0.03, **terms):
    return Convertible(3, **terms).with_coupon(coupon, 2)


# The bond, changes to the market, and how far its conversion ratio can rise.
CASES = {
    "accrued": (bond(calls=SOFT, accrued_on_conversion=True), {"dividend_yield": 0.03}, 1),
    "notice": (bond(0.05, calls=(Call(0, 3, 103),), call_notice_days=MONTH), {"spot": 88}, 1),
    "notice on a date": (bond(calls=(Call(1, 1, 103),), call_notice_days=MONTH), {}, 1),
    "make-whole": (bond(**WHOLE), {}, 1),
    "conditional put": (bond(0.01, conditional_put=PUT), {"hazard": 0.1}, 1),
    "open put": (bond(0.01, conditional_put=ConditionalPut(1, 100)), {}, 1),
    "resets": (bond(resets=tuple(Reset(t, 1, 0.5) for t in (0.5, 1, 1.5, 2))), {"spot": 60}, 2),
    "reset, linked hazard": (bond(resets=(Reset(1, 0.9, 0.8),)), {"hazard_power": 1}, 1.25),
    "ratio, yield": (
        bond(dividend_protection=DividendProtection("ratio", 2)), {"dividend_yield": 0.06}, 1.14
    ),
    "ratio, dividends": (bond(dividend_protection=DividendProtection("ratio", 1)), DIVIDENDS, 1.6),
    "cash, dividends": (bond(dividend_protection=DividendProtection("cash", 1)), DIVIDENDS, 1),
    "mandatory": (
        bond(kind="mandatory", conversion_ratio=0.8, max_conversion_ratio=1, conversion_dates=()),
        {"stock_drop": 0.5}, 1,
    ),
    "exchangeable": (
        bond(kind="exchangeable", secured=True, calls=SOFT),
        {"stock_drop": 0.2, "share_hazard": 0.02}, 1,
    ),
    "both intensities": (
        bond(calls=SOFT, issuer_reset=IssuerReset(0.85)),
        {"call_intensity": 4, "reset_intensity": 0.7}, 1,
    ),
    "slow call for cash": (
        bond(0.08, calls=(Call(0.5, 2, 100),)), {"call_intensity": 10, "spot": 70}, 1,
    ),
    "put and reset": (
        bond(0.01, conditional_put=PUT, issuer_reset=IssuerReset(0.85)),
        {"hazard": 0.1, "reset_intensity": 0.5}, 1,
    ),
}  # fmt: skip


def arguments(changes):
    issuer = {name: x for name, x in changes.items() if "intensity" in name}
    return (
        MARKET
        | {n: x for n, x in changes.items() if n not in issuer}
        | {"issuer": Issuer(**issuer)}
    )


@pytest.mark.parametrize("name", CASES)
def test_a_clause_matches_the_plain_solver(name):
    contract, changes, growth = CASES[name]
    ratios = np.geomspace(1, growth, 25 if growth > 1 else 1)
    plain = reference(contract, spacing=np.log(1.3) / 26, ratios=ratios, **MARKET | changes)
    for accuracy, limit in {"standard": 0.05, "high": 0.02}.items():
        found = value(contract, **arguments(changes), risks=(), accuracy=accuracy)
        assert found.price == pytest.approx(plain, abs=limit)


@pytest.mark.parametrize("name", ["notice", "conditional put", "both intensities", "exchangeable"])
def test_delta_and_theta_are_the_slopes_of_the_price(name):
    contract, changes, _ = CASES[name]
    market = arguments(changes) | {"spot": [95, 94, 96, 95, 95], "accuracy": "high"}
    found = value(contract, elapsed=[1.2, 1.2, 1.2, 1.19, 1.21], **market, risks=())
    assert found.delta[0] == pytest.approx((found.price[2] - found.price[1]) / 2, abs=0.002)
    assert found.theta[0] == pytest.approx((found.price[4] - found.price[3]) / 0.02, abs=0.1)


def test_the_values_of_ore_are_met(shared):
    cases = json.loads((shared / "reference" / "ore_convertibles.json").read_text())
    priced = [case for case in cases if not case["id"].startswith(("coco", "n-of-m"))]
    assert len(priced) == 25
    for case in priced:
        contract = ore_terms.contract(case["terms"], case["market"])
        for accuracy, limit in {"standard": 0.05, "fine": 0.02}.items():
            found = value(contract, **ore_terms.inputs(case["market"]), risks=(), accuracy=accuracy)
            assert found.price == pytest.approx(case["dirty_price"], abs=limit), case["id"]
            assert found.delta == pytest.approx(case["delta"], abs=0.005), case["id"]


@pytest.mark.parametrize(
    ("start", "spot", "count", "age"),
    [(0, 128, 0, 0), (0, 132, 10, 0), (0, 131, 19, 0), (0, 127, 15, 8), (0.25, 135, 0, 0)],
)
def test_a_counted_soft_call_matches_the_true_rule(start, spot, count, age):
    called = Convertible(1, calls=(Call(start, 1, 100, 1.3),), call_days=20, call_window=30)
    called, market = called.with_coupon(0.03), MARKET | {"spot": spot}
    true, error = simulate(called, [1] * count + [0] * age, 60_000, **market)
    found = value(called, **market, state=BondState(call_count=count, call_age=age), risks=())
    assert error < 0.04
    assert found.price == pytest.approx(true, abs=0.15)


@pytest.mark.parametrize(("wait", "count", "age"), [(25, 17, 0), (12, 18, 6)])
def test_closes_that_expire_before_a_slow_issuer_may_call_do_not_meet_its_test(wait, count, age):
    called = Convertible(3, calls=(Call(wait / 252, 3, 100, 1.3),), call_days=15, call_window=30)
    called, market = called.with_coupon(0.01), MARKET | {"spot": 116, "volatility": 0.6}
    true, error = simulate(called, [1] * count + [0] * age, 40_000, call_intensity=2.0, **market)
    state, issuer = BondState(call_count=count, call_age=age), Issuer(call_intensity=2.0)
    found = value(called, **market, state=state, issuer=issuer, risks=(), accuracy="high")
    assert error < 0.2
    assert found.price == pytest.approx(true, abs=0.75)


@pytest.mark.parametrize(("spot", "count"), [(72, 0), (64, 15), (66, 28)])
def test_a_counted_put_matches_the_true_rule(spot, count):
    puttable = Convertible(1, conditional_put=ConditionalPut(0, 100, 0.7, 30, 30))
    market = MARKET | {"spot": spot, "hazard": 0.15}
    true, error = simulate(puttable, [1] * count, 100_000, **market)
    found = value(puttable, **market, state=BondState(put_count=count), risks=())
    assert error < 0.05
    assert found.price == pytest.approx(true, abs=0.15)


def test_a_full_count_lets_the_clause_act_today():
    both = bond(0, calls=(Call(0, 3, 100, 1.3),), call_days=15, call_window=30)
    both = replace(both, conditional_put=ConditionalPut(0, 100, 0.7, 30))
    state = BondState(call_count=[15, 0], put_count=[0, 30])
    found = value(both, **MARKET | {"spot": [125, 50], "hazard": 0.1}, state=state)
    assert found.price == pytest.approx([125, 100])
    assert found.delta == pytest.approx([1, 0], abs=1e-6)


def test_a_called_bond_is_a_short_option_with_its_make_whole_shares():
    contract = bond(0.04, **WHOLE)
    state = BondState(call_date=[1.6, 1.6, np.nan], call_price=[np.nan, 103, np.nan])
    market = {"spot": 95, "volatility": 0.35, "rate": 0.04}
    found = value(contract, elapsed=1.4, **market, state=state)
    ratio = 1 + TABLE.at(1.4, 95)
    for row, paid in enumerate([100.4, 103]):
        short = Convertible(0.2, redemption=paid, conversion_ratio=ratio)
        exact = value(short, **market, model="floor-plus-call")
        assert found.price[row] == pytest.approx(exact.price + 2 * np.exp(-0.004), abs=0.002)
        assert found.delta[row] == pytest.approx(exact.delta * ratio, abs=0.001)
    assert found.parity == pytest.approx([95] * 3)
    assert found.price[2] == value(contract, elapsed=1.4, **market).price


def test_a_floor_holds_against_the_first_conversion_price():
    floored = bond(resets=(Reset(1, floor=0.8), Reset(2, floor=0.8)))
    at_floor = value(floored, **MARKET | {"spot": 60}, state=BondState(conversion_ratio=1.25))
    plain = value(bond(conversion_ratio=1.25), **MARKET | {"spot": 60})
    assert (at_floor.price, at_floor.parity) == pytest.approx((plain.price, 75), abs=0.002)


def test_a_contract_in_parity_is_the_same_bond():
    table = MakeWhole((0, 3), (35, 65, 110), ((6, 2, 0), (6, 0, 0)))
    large = bond(face=1000, conversion_ratio=20, calls=SOFT, make_whole=table)
    large = replace(
        large, max_conversion_ratio=21, dividend_protection=DividendProtection("cash", 1)
    )
    market = MARKET | {"dividend_yield": 0.04, "accuracy": "standard"}
    assert value(large, **market | {"spot": 50}).price == pytest.approx(
        value(large.in_parity(), **market).price, abs=1e-9
    )


def test_a_cross_currency_bond_is_one_on_the_converted_stock():
    def found(fx=1.25, volatility=0.3):
        market = MARKET | {"spot": 80, "volatility": volatility}
        return value(bond(kind="cross-currency"), **market, fx=ExchangeRate(fx, 0.1, -0.5))

    same = value(bond(), **MARKET | {"volatility": (0.09 + 0.01 - 0.03) ** 0.5})
    assert (found().price, found().theta) == pytest.approx((same.price, same.theta))
    assert found().fx_delta == pytest.approx((found(1.2625).price - found(1.2375).price) / 2, 1e-3)
    assert found().vega == pytest.approx(found(1.25, 0.305).price - found(1.25, 0.295).price, 5e-3)
    assert same.fx_delta == 0


CHINESE = bond(
    0.01, redemption=110, calls=(Call(0.5, 3, 100, 1.3),), call_days=15, call_window=30,
    conditional_put=ConditionalPut(1, 100, 0.7, 30), issuer_reset=IssuerReset(0.85, 15, 30),
)  # fmt: skip
SLOW = Issuer(call_intensity=4, reset_intensity=0.5)


@pytest.mark.parametrize("until", [2, 3])
def test_an_issuer_who_calls_for_cash_within_hours_is_nearly_one_who_calls_at_once(until):
    market = MARKET | {"spot": [50, 70, 90, 110], "risks": ()}
    contract = bond(calls=(Call(0.7, until, 100),))
    quick = value_batch([contract], 0, 0, **market, issuer=Issuer(call_intensity=1000))
    assert quick.price == pytest.approx(value(contract, **market).price, abs=0.15)


def test_an_intensity_makes_delta_smooth_across_the_trigger():
    market = MARKET | {"spot": np.arange(100, 160, 0.25), "elapsed": 1.3, "accuracy": "standard"}
    slow = value(CHINESE, **market, issuer=SLOW, risks=())
    assert np.abs(np.diff(slow.delta)).max() < 0.005
    touched = value(replace(CHINESE, call_days=0, call_window=0), **market, risks=())
    assert np.abs(np.diff(touched.delta)).max() > 0.1


def test_volatility_and_spread_are_recovered_with_every_chinese_clause():
    spot, volatility = np.array([55, 80, 100, 125, 140]), np.array([0.5, 0.2, 0.35, 0.7, 0.3])
    state = BondState(call_count=[0, 0, 0, 3, 20], reset_count=[30, 9, 0, 0, 0])
    rest = {"spot": spot, "rate": 0.03, "issuer": SLOW, "state": state}
    rows = [CHINESE], 0, 0.7
    price = value_batch(*rows, volatility=volatility, hazard=0.03, **rest).price
    fit = implied_volatility_batch(*rows, price, hazard=0.03, **rest)
    assert fit.value == pytest.approx(volatility, abs=0.002)
    spread = implied_spread_batch(*rows, price, volatility=volatility, **rest)
    assert spread.value[:3] == pytest.approx([180] * 3, abs=1)
    assert (implied_volatility_batch(*rows, 54, hazard=0.03, **rest).status == 2).all()


def test_vega_is_right_where_its_step_holds_a_jump_of_the_price():
    def at(volatility, **more):
        market = MARKET | {"spot": 75, "hazard": 0.1, "volatility": volatility}
        return value_batch([CASES["conditional put"][0]], 0, 0, **market, **more)

    # Narrow in on the places where the price's steps are least alike.
    low, high = np.linspace(0.2, 0.49, 30), np.linspace(0.21, 0.5, 30)
    for _ in range(5):
        tried = np.linspace(low, high, 12, axis=1)
        steps = np.diff(at(tried, risks=()).price)
        odd = np.abs(steps - np.median(steps, axis=1, keepdims=True))
        low, high = (tried[np.arange(30), odd.argmax(axis=1) + end] for end in (0, 1))
        jumps = odd.max(axis=1)
    on_edge = low[jumps > 1e-4]
    assert len(on_edge) > 10
    true = at(on_edge, accuracy="high", risks=["vega"]).vega
    assert at(on_edge, risks=["vega"]).vega == pytest.approx(true, abs=0.02)


def test_the_general_solver_is_compiled_once_for_any_number_of_rows():
    for spots in (90, [90, 110]):
        value_batch([bond(calls=SOFT, call_days=15)], 0, 0, **MARKET | {"spot": spots})
    assert len(general_solver._solve.signatures) == 1


def test_a_row_does_not_depend_on_its_batch():
    contracts = [bond(), CHINESE, CHINESE, *(case[0] for case in CASES.values())]
    random, count = np.random.default_rng(0), 90
    which = np.arange(count) % len(contracts)
    drawn = random.uniform([0, 40, 0.15, 0], [2.9, 170, 0.7, 30], (count, 4))
    calling, resetting = random.choice([np.inf, 3], count), random.choice([0, 1], count)

    def solve(rows):
        elapsed, spot, volatility, closes = drawn[rows].T
        found = value_batch(
            contracts, which[rows], elapsed, spot=spot, volatility=volatility, rate=0.03,
            hazard=0.04, dividend_yield=0.02, state=BondState(call_count=np.floor(closes)),
            issuer=Issuer(call_intensity=calling[rows], reset_intensity=resetting[rows]),
        )  # fmt: skip
        return np.array([x for x in vars(found).values() if x is not None])

    whole = solve(np.arange(count))
    assert np.isfinite(whole).all()
    for rows in [random.permutation(count)[:41], *range(0, count, 2)]:
        np.testing.assert_array_equal(solve(rows), whole[:, rows])


def test_extremes_give_finite_risks_and_sane_prices():
    contracts = [CHINESE, *(case[0] for case in CASES.values())]
    axes = range(len(contracts)), [0, 3 - 1 / 365], [0, 100, 3000], [0.01, 3], [0, 2], [np.inf, 4]
    which, elapsed, spot, volatility, hazard, calling = (x.ravel() for x in np.meshgrid(*axes))
    found = value_batch(
        contracts, which, elapsed, spot=spot, volatility=volatility, hazard=hazard, rate=0.03,
        issuer=Issuer(call_intensity=calling, reset_intensity=0.5 * np.isfinite(calling)), risks=(),
    )  # fmt: skip
    assert np.isfinite([found.price, found.delta, found.gamma, found.theta]).all()
    assert (found.price >= -1e-6).all()
    assert (found.price <= 2 * spot + 300).all()


@pytest.mark.parametrize(
    ("contract", "changes", "message"),
    [
        (bond(**WHOLE), {"model": "tf"}, "tf model cannot be priced with a make-whole table"),
        (bond(conditional_put=PUT), {"model": "tree"}, "with a conditional put"),
        (CHINESE, {"issuer": SLOW, "hazard_power": 1}, "reset intensity .* with hazard_power"),
        (bond(kind="exchangeable"), {"hazard_power": 1}, "exchangeable cannot"),
        (bond(), {"share_hazard": 0.1}, "not an exchangeable"),
        (bond(kind="cross-currency"), {}, "needs an exchange rate"),
        (CHINESE, {"state": BondState(call_count=31)}, "more than the call's window"),
        (CHINESE, {"state": BondState(put_count=1.5)}, "whole numbers"),
        (CHINESE, {"state": BondState(call_date=1), "elapsed": 1}, "before its call takes effect"),
        (bond(), {"state": BondState(call_date=1)}, "Give call_price"),
        (bond(), {"issuer": 4}, "Issuer"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(contract, changes, message):
    with pytest.raises(InputError, match=message):
        value(contract, **MARKET | changes)


def test_an_ascot_refuses_the_further_clauses():
    with pytest.raises(InputError, match="ASCOT cannot be priced with an N-of-M soft call"):
        ascot(CHINESE, recall_spread_bp=100, **MARKET)
