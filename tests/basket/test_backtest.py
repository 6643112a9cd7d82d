"""Baskets through the engine: cash flows, accounting, causality and the strategies."""

import functools

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.instruments.rates import rates_for
from backtest.models.cds import price_cds_on_curve, standard_maturity
from backtest.models.cds.curves import HazardCurve, ZeroCurve
from backtest.products.basket import model_risk
from backtest.products.basket.curves import name_curves
from backtest.products.basket.pages import _holdings as holdings
from backtest.products.basket.product import Basket
from tests.basket.markets import DATES, NAMES, START, market, tables
from tests.tearsheet.helpers import first_page

NOTIONAL = 10_000_000
EVERY = ["unhedged", "correlation-delta", "correlation-delta-gamma"]
ON_QUOTES = ["spread-delta", "index-hedge", "min-variance"]
CAUSES = ["spread", "correlation", "time", "rates", "default", "financing", "costs"]
WITH_DEFAULTS, CALM = market(), market({})
MARKINGS = ["market", "paper"]


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(model_risk, "PATHS", 1000)


def run(data=None, strategies=None, lag=0, **terms):
    product = Basket(**{"names": NAMES, "start": START, "years": 2} | terms)
    return bt.run(data or WITH_DEFAULTS, strategies, product=product, lag=lag)


@functools.cache
def usual(marking, k, defaults=True):
    return run(WITH_DEFAULTS if defaults else CALM, marking=marking, k=k)


def rows(table, strategy):
    return table[table["strategy"] == strategy].set_index("date")


def notes(result, code):
    return [note for note in result.notes if note.code == code]


@pytest.mark.parametrize(
    ("marking", "k"), [("market", 2), ("paper", 1), ("paper", 2), ("market", 3)]
)
def test_parts_and_causes_add_up_to_pnl_and_pnl_to_the_change_in_nav(marking, k):
    result = usual(marking, k)
    assert result.strategies == EVERY + ON_QUOTES * (marking == "market")
    assert result.summary["marking"].str.startswith("model-marked").all()
    for strategy in result.strategies:
        daily, causes = rows(result.daily, strategy), rows(result.tables["attribution"], strategy)
        pnl = pytest.approx(daily["pnl"].to_numpy(), abs=1e-4)
        assert daily.filter(like="pnl_").sum(axis=1).to_numpy() == pnl
        assert np.diff(daily["nav"], prepend=NOTIONAL) == pnl
        assert causes[CAUSES].sum(axis=1).to_numpy() == pnl
        held = holdings(result, strategy).drop(columns="position").sum(axis=1)
        assert held.to_numpy() == pytest.approx(daily["cds_notional"].to_numpy(), abs=1e-4)


@pytest.mark.parametrize("marking", MARKINGS)
def test_second_to_default_steps_down_then_pays_as_worked_by_hand(marking):
    result = usual(marking, 2)
    daily, causes = rows(result.daily, "unhedged"), rows(result.tables["attribution"], "unhedged")
    # It pays on a Saturday, and quoted hedges are unwound on the Monday.
    assert daily.index[-1] == pd.Timestamp("2022-06-13" if marking == "market" else "2022-06-11")
    premium = result.positions["premium_bp"].iloc[0] / 1e4 * 159 / 360
    assert daily["pnl_position"].sum() == pytest.approx(NOTIONAL * (0.75 - premium), abs=0.005)
    jumps = causes.loc[causes["default"] != 0, "default"]
    assert list(jumps.index.strftime("%F")) == ["2022-03-09", "2022-06-11"] and (jumps > 0).all()
    assert (result.daily.groupby("strategy")["cds_notional"].last() == 0).all()
    assert ["stepped down" in note.message for note in notes(result, "default")] == [True, False]
    words = first_page(bt.report(result).document)
    assert "bought protection on the 2nd default among A, B, C, D and E" in words
    assert "on 2022-03-09 and" in words and "paid and the swap ended on 2022-06-11" in words


def test_seller_without_accrual_keeps_only_the_premiums_that_fell_due():
    result = run(strategies="unhedged", k=2, side="sell", accrued=False, premium_bp=500)
    upfront = result.daily["price"].iloc[0] / 100
    wanted = NOTIONAL * (upfront + 0.05 * 90 / 360 - 0.75)
    assert "sold protection" in first_page(bt.report(result).document)
    assert upfront != 0 and result.daily["pnl_position"].sum() == pytest.approx(wanted, abs=0.005)


@pytest.mark.parametrize("marking", MARKINGS)
def test_basket_that_matures_has_paid_every_premium_and_ignores_later_defaults(marking):
    result = run(market({"E": ("2022-04-04", 0.3)}), years=0.25, marking=marking)
    daily = rows(result.daily, "unhedged")
    premium = result.positions["premium_bp"].iloc[0] / 1e4 * 90 / 360
    assert daily.index[-1] == pd.Timestamp("2022-04-04")
    assert daily["pnl_position"].sum() == pytest.approx(-NOTIONAL * premium, abs=0.005)
    assert np.isfinite(result.summary["hedging_error"]).all()
    assert "No name defaulted, and the swap matured" in first_page(bt.report(result).document)


def test_only_what_moves_is_given_any_pnl():
    fixed = run(CALM, "unhedged", correlation=0.3).tables["attribution"]
    paper = rows(usual("paper", 1, False).tables["attribution"], "unhedged")
    assert not fixed[["correlation", "default"]].any().any() and fixed["spread"].any()
    assert not paper[["spread", "rates", "default"]].any().any() and paper["correlation"].any()


def test_saved_risks_predict_the_next_days_pnl():
    result = usual("market", 1, False)
    risks, causes = result.risks, rows(result.tables["attribution"], "unhedged")
    predicted = NOTIONAL * risks["correlation01"].shift() * 100 * risks["correlation"].diff()
    found = causes["correlation"].to_numpy()
    assert np.std(found[1:] - predicted[1:]) < 0.05 * np.std(found)


def scrambled(cut):
    """The market with all that follows `cut` replaced: quotes, tenors, defaults and all."""
    other = tables({"A": ("2022-03-28", 0.1)}, seed=1)
    other["cds"] = other["cds"].replace({"tenor": {1.0: 1.5}})
    other["rates"] = other["rates"].assign(tenor=0.7, rate=0.08)
    other["correlations"] = other["correlations"].assign(basket="another")
    return bt.Market(
        simulated=True,
        **{
            name: pd.concat([own[own["date"] <= cut], other[name][other[name]["date"] > cut]])
            for name, own in tables().items()
        },
    )


@pytest.mark.parametrize(
    "terms",
    [
        {"marking": "market", "correlation": "spreads"},
        {"marking": "market", "correlation": "auto", "lag": 1},
        {"marking": "paper", "correlation": "stocks"},
    ],
)
def test_no_decision_depends_on_later_data(terms):
    cut = "2022-03-25"
    whole = run(k=2, end="2022-04-15", **terms)
    assert whole.trades[whole.trades["instrument"] != "position"]["strategy"].nunique() == (
        len(whole.strategies) - 1
    )
    for changed in (WITH_DEFAULTS.as_of(cut), scrambled(cut)):
        other = run(changed, k=2, end="2022-04-15", **terms)
        for name in ("daily", "trades", "risks"):
            ours, theirs = (
                getattr(result, name).query(f"date <= '{cut}'").reset_index(drop=True)
                for result in (whole, other)
            )
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-6)


def test_each_hedge_removes_the_risk_that_it_is_for():
    def left(result, strategy, cause):
        causes = result.tables["attribution"].query("date > '2022-03-01'")
        return rows(causes, strategy)[cause].var() / rows(causes, "unhedged")[cause].var()

    on_market, on_paper = usual("market", 1, False), usual("paper", 1, False)
    assert left(on_market, "spread-delta", "spread") < 0.02
    assert left(on_market, "min-variance", "spread") < 0.1
    assert left(on_market, "index-hedge", "spread") < 0.4
    assert left(on_market, "correlation-delta", "correlation") < 0.01
    assert left(on_paper, "correlation-delta", "correlation") < 0.01


def test_spread_neutral_correlation_hedge_beats_spread_delta_when_correlation_moves():
    result = run(CALM, ["spread-delta", "correlation-delta:spread_neutral=true"])
    _, spread, both = result.summary["variance_ratio"]
    assert both < spread / 2


def test_min_variance_learns_that_correlation_falls_as_a_spread_rises():
    cds = tables({})["cds"].query("ticker == 'E' and tenor == 2")
    linked = pd.DataFrame(
        {
            "date": cds["date"],
            "basket": "x",
            "correlation": 0.5 - np.log(cds["spread_bp"] / 900) / 2,
        }
    )
    result = run(market({}, correlations=linked), ["spread-delta", "min-variance"])
    _, spread, learnt = result.summary["variance_ratio"]
    assert learnt < spread / 2


def test_singular_start_gives_a_bounded_hedge_and_a_counted_warning():
    result = usual("paper", 1, False)
    for strategy in EVERY[1:]:
        held = holdings(result, strategy).drop(columns="position") / NOTIONAL
        assert not held.iloc[0].any() and 1 < held.abs().max().max() <= 20 + 1e-9
    warnings = notes(result, "hedge_regularised")
    assert [note.strategy for note in warnings] == EVERY[1:]
    assert all(note.kind == "warning" and note.total > 1 for note in warnings)


def test_names_cannot_hedge_correlation_on_market_marks():
    result = run(CALM, "correlation-delta:using=names")
    assert not result.daily["cds_notional"].any()
    assert notes(result, "hedge_regularised")[0].total == result.summary["days"].iloc[0]


@pytest.mark.parametrize(("using", "after"), [("E+A", "cds:A"), ("E", "cds:D"), ("k1", "basket:k")])
def test_hedge_that_defaults_is_replaced(using, after):
    strategy = f"correlation-delta:using={using}"
    result = run(strategies=strategy, marking="paper", k=2)
    held = holdings(result, strategy).drop(columns="position") != 0
    assert held.sum(axis=1).max() == 1
    assert held.loc["2022-03-08"].idxmax().endswith(using.split("+")[0])
    assert held.loc["2022-03-09"].any() and held.loc["2022-03-09"].idxmax().startswith(after)
    assert notes(result, "hedge_replaced")[0].total == 1


def test_defaults_that_leave_too_few_hedges_are_counted():
    result = run(strategies="correlation-delta-gamma", names=("A", "E"), k=2, marking="paper")
    assert notes(result, "hedges_too_few")[0].total > 50


@pytest.mark.parametrize(
    "terms",
    [
        {"loadings": (0.6, 0.6, 0.6, 0.5, 0.5)},
        {"factor_loadings": (0.5, 0.3)},
        {"names": ("A", "B", "C"), "hedge_names": ("D", "E"), "sectors": tuple("xxxyy")},
    ],
)
def test_every_model_follows_the_correlation_table_and_is_hedged(terms):
    data = CALM
    result = run(data, "correlation-delta", marking="paper", **terms)
    table = data["correlations"].query("date >= @START")["correlation"]
    assert result.risks["correlation"].to_numpy() == pytest.approx(table.to_numpy())
    late = result.tables["attribution"].query("date > '2022-05-01'")
    risk = late.groupby("strategy")["correlation"].var()
    assert risk["correlation-delta"] < 0.02 * risk["unhedged"]


def test_trailing_estimate_finds_the_simulated_correlation():
    for kind in ("stocks", "spreads"):
        result = run(CALM, "unhedged", correlation=kind, marking="paper")
        assert result.risks["correlation"].iloc[-1] == pytest.approx(0.5, abs=0.08)


def test_curves_reprice_their_quotes_and_an_impossible_one_is_counted():
    cds = tables({})["cds"]
    steep = (cds["ticker"] == "B") & (cds["tenor"] == 1) & (cds["date"] == DATES[-1])
    data = market({}, cds=cds.assign(spread_bp=cds["spread_bp"].mask(steep, 3000.0)))
    dates = DATES[-2:].to_numpy().astype("datetime64[D]")
    product = Basket(names=NAMES, years=2)
    curves = name_curves(product, data, dates, rates_for(data, None, dates), slice(None))
    hazard = HazardCurve(curves.knots[0], curves.hazards[0])
    discount, end = ZeroCurve(curves.tenors, curves.rates[0]), standard_maturity(dates[0], 2.0)
    quotes = cds[(cds["date"] == DATES[-2]) & (cds["tenor"] == 2)]["spread_bp"].to_numpy()[:5]
    assert price_cds_on_curve(dates[0], end, 100, hazard, discount).par_spread_bp == pytest.approx(
        quotes
    )
    (note,) = curves.notes(product, np.ones((2, 5), bool))
    assert (note.code, note.counts) == ("curve_unfit", {"B": 1})


@pytest.mark.parametrize("quotes", [(3000.0, 500.0), (9000.0, 20_000.0)], ids=["falls", "rises"])
@pytest.mark.parametrize("marking", MARKINGS)
def test_distressed_curve_that_no_hazard_fits_does_not_stop_the_run(marking, quotes):
    cds = CALM["cds"]
    wild = cds["spread_bp"].mask(
        (cds["ticker"] == "B") & (cds["date"] == START),
        cds["tenor"].map(dict(enumerate(quotes, 1))),
    )
    data = market({}, cds=cds.assign(spread_bp=wild))
    result = run(data, "unhedged", marking=marking, end="2022-01-07")
    assert notes(result, "curve_unfit")[0].counts == {"B": 1}
    assert 1500 < result.tables["names"]["premium_bp"][1] < 20_000


def test_what_was_assumed_or_left_out_is_said():
    cds = tables()["cds"]
    result = run(market(cds=cds[cds["ticker"] != "CDX.SIM"], correlations=None), names=("A", "C"))
    left_out = {note.strategy: note.message for note in notes(result, "strategy_unsupported")}
    assert "Too few names" in left_out.pop("correlation-delta-gamma")
    assert "--index" in left_out.pop("index-hedge") and not left_out
    assert notes(result, "correlation_assumed") and notes(result, "correlation_constant")
    negative = tables()["correlations"].assign(correlation=-0.1)
    assert notes(run(market(correlations=negative), "unhedged"), "correlation_clipped")


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"names": ("A", "Z")}, "Unknown name"),
        ({"names": ("A", "A")}, "twice"),
        ({"k": 6}, "k is 6"),
        ({"start": "2022-04-01"}, "E defaulted on 2022-03-09"),
        ({"start": "2020-01-01"}, "no quote"),
        ({"start": "2030-01-01"}, "quotes end"),
        ({"correlation": 30}, "correlation is 30"),
        ({"correlation": "table", "label": "six"}, "it has five"),
        ({"index": "CDX"}, "CDX.SIM"),
        ({"loadings": (0.5, 0.5)}, "Give 5"),
        ({"factor_loadings": (0.8, 0.8)}, "explain 1.28"),
        ({"strategies": "spread-delta", "marking": "paper"}, "--marking market"),
        ({"strategies": "correlation-delta-gamma:using=k2"}, "needs 2"),
        ({"strategies": "correlation-delta:using=Z"}, "Unknown hedge"),
        (
            {
                "strategies": "correlation-delta-gamma",
                "marking": "paper",
                "loadings": (0.3, 0.4, 0.5, 0.5, 0.5),
            },
            "takes 9 single names, and there are 5",
        ),
    ],
)
def test_bad_input_is_refused(terms, words):
    with pytest.raises(bt.InputError, match=words):
        run(**terms)


def test_spread_delta_removes_most_of_a_real_baskets_variance(shared):
    names = "BMW", "AXA_SA", "CARREFOUR", "DEUTSCHE_BANK", "TESCO"
    product = Basket(names=names, start="2018-01-02", end="2020-12-31", correlation=0.3)
    result = bt.run(shared / "markets" / "eu-credit", product=product)
    assert result.strategies == EVERY + ON_QUOTES
    assert result.medians().loc["spread-delta", "variance_ratio"] < 0.2
