"""Bad input from Python, and the `price convertible` command."""

import json

import numpy as np
import pytest

from backtest.errors import InputError
from backtest.models.convertible import Call, Convertible, Put, RateCurve, value, value_batch

MARKET = {"spot": 100, "volatility": 0.2, "rate": 0.05}
SHORT = "price convertible --spot 100 --years 5 --volatility 0.2"
PAPER = (
    f"{SHORT} --rate 0.05 --hazard 0.02 --recovery 0 --coupon 0.08 --frequency 2 "
    "--conversion-ratio 1 --call 110@2-5 --put 105@3"
)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"kind": "mandatory"}, "needs max_conversion_ratio"),
        ({"kind": "exchangable"}, "Did you mean 'exchangeable'"),
        ({"secured": True}, "Only an exchangeable"),
        ({"call_days": 30, "call_window": 20}, "call_days is more than call_window"),
        ({"conditional_put": Put(1, 100)}, "Give a ConditionalPut"),
        ({"max_conversion_ratio": 0.5}, "max_conversion_ratio is 0.5"),
        ({"face": 0}, "face is 0"),
        ({"conversion_ratio": np.nan}, "conversion_ratio is nan"),
        ({"puts": (Put(6, 100),)}, "put at 6 years is after maturity"),
        ({"calls": (Call(0, 3, 100), Call(2, 5, 100))}, "overlap"),
        ({"calls": Call(0, 3, 100)}, "Give a tuple of Call"),
        ({"conversion_dates": 2}, "conversion_dates is 2"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        Convertible(5, **terms)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"volatility": 20}, "volatility is 20.*decimal"),
        ({"spot": [100, np.nan]}, "spot is nan in row 1"),
        ({"spot": [1, 2], "hazard": [0, 0, 0]}, "shapes do not match"),
        ({"elapsed": 5}, "before maturity"),
        ({"model": "tff"}, "Did you mean 'tf'"),
        ({"risks": ["vanna"]}, "Unknown risk"),
        ({"dividends": [(1, 2)], "dividend_yield": 0.02}, "twice"),
        ({"model": "tree", "hazard_power": 1}, "constant spread"),
        ({"rate": RateCurve([2, 1], [0.01, 0.02])}, "rising tenors"),
    ],
)
def test_bad_inputs_are_refused(inputs, message):
    with pytest.raises(InputError, match=message):
        value(Convertible(5), **MARKET | inputs)


def test_results_take_the_shape_of_the_inputs():
    bond = Convertible(5)
    assert isinstance(value(bond, **MARKET).price, float)
    grid = value_batch([bond], 0, [[0], [1]], **MARKET | {"spot": [80, 90, 100]}, risks=["rho"])
    assert grid.rho.shape == (2, 3)
    assert grid.vega is None
    assert value_batch([], [], [], **MARKET).price.shape == (0,)


@pytest.mark.parametrize(
    ("flags", "published", "tolerance"),
    [
        ("--stock-drop 1", 122.7316, 0.002),
        ("--stock-drop 0", 124.9178, 0.002),
        ("--hazard 0", 125.9529, 0.002),
        ("--model tf", 123.9714, 0.01),
    ],
)
def test_the_command_gives_the_published_values(command, flags, published, tolerance):
    status, out, _ = command(*f"{PAPER} {flags} --json".split())
    figures = json.loads(out)
    assert status == 0
    assert figures["price"] == pytest.approx(published, abs=tolerance)
    assert figures["cr01"] < 0 < figures["gamma"] < figures["vega"] < figures["delta"] < 1


def test_the_command_passes_on_every_term(command):
    flags = (
        "--curve 0.04@5 --curve 0.02@1 --hazard 0.03 --face 1000 --conversion-ratio 9 "
        "--redemption 104 --convert-at 2 --dividend 3@2.5 --call 100@3-5:1.3 --call 120@1 "
        "--hazard-power 0.5 --accuracy standard --recall-spread-bp 100 --market-price 500 --json"
    )
    figures = json.loads(command(*f"{SHORT} {flags}".split())[1])
    bond = Convertible(
        5, face=1000, conversion_ratio=9, redemption=104, conversion_dates=(2,),
        calls=(Call(1, 1, 120), Call(3, 5, 100, 1.3)),
    )  # fmt: skip
    expected = value(
        bond, spot=100, volatility=0.2, rate=RateCurve([1, 5], [0.02, 0.04]), hazard=0.03,
        dividends=[(2.5, 3)], hazard_power=0.5, accuracy="standard",
    )  # fmt: skip
    assert figures["price"] == expected.price
    assert figures["implied_spread_bp"] is None
    assert figures["implied_spread_status"] == "price_too_high"
    assert 0 < figures["ascot_price"] < figures["price"]


def test_the_table_states_units_and_an_unused_flag_is_named(command):
    _, out, err = command(*f"{PAPER} --model tree --stock-drop 1 --accuracy standard".split())
    assert "per +1 bp of spread" in out
    assert "does not use --stock-drop" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "either --rate or --curve"),
        ("--rate 0.05 --call 110", "Write it as PRICE@START-END"),
        ("--rate 0.05 --call 110@4-2", "Call end is 2"),
        ("--rate 0.05 --coupon 8", "0.08 is 8%"),
        ("--rate 0.05 --kind mandatory", "mandatory"),
    ],
)
def test_the_command_refuses_bad_input(command, flags, message):
    status, out, err = command(*f"{SHORT} {flags}".split())
    assert (status, out) == (2, "")
    assert message in err
