import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import backtest as bt
from backtest.models.credit_link import changes, fit_link, predict_spreads
from backtest.research.liquidity import liquidity_screen

TENORS = np.array([1.0, 3.0, 5.0])


def curve_of(stock, noise=0.0):
    spreads = 12 + np.log(TENORS) - (2 - 0.1 * TENORS) * stock[:, None]
    return spreads + noise * np.random.default_rng(1).normal(size=spreads.shape).cumsum(axis=0)


def log_stock(days=300, seed=0):
    return 4 + 0.02 * np.random.default_rng(seed).normal(size=days).cumsum()


@pytest.fixture(scope="module")
def europe(shared):
    market = bt.load_market(shared / "markets/eu-credit")
    return market, bt.credit_link(market, index="ITRAXX.MAIN")


def test_real_regressions_agree_with_statsmodels_called_directly(europe):
    market, link = europe
    close = market["stocks"].query("ticker == 'BNP'").set_index("date")["close"]
    spread = market["cds"].query("ticker == 'BNP' and tenor == 5").set_index("date")["spread_bp"]
    logs = np.log(pd.DataFrame({"x": close, "y": spread.reindex(close.index)}))
    ours = link["regressions"].query("ticker == 'BNP' and tenor == 5").set_index("model")
    for model, data, lags in (("level", logs, 250), ("return", logs.diff(21), 42)):
        fit = sm.OLS.from_formula("y ~ x", data).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        expected = [-fit.params["x"], fit.params["Intercept"], fit.bse["x"], fit.rsquared]
        found = ours.loc[model, ["p", "intercept", "p_error", "r_squared"]]
        assert list(found) == pytest.approx(expected, rel=1e-8)


def test_real_medians_agree_with_an_independent_calculation(europe):
    medians = europe[1]["regressions"].groupby(["model", "tenor"])["p"].median()
    assert list(medians["level"]) == pytest.approx([0.65, 0.62, 0.61, 0.57, 0.59], abs=0.006)
    assert list(medians["return"]) == pytest.approx([1.83, 1.68, 1.67, 1.36, 1.27], abs=0.025)
    last = europe[1]["index"].iloc[-1]
    assert last["names"] == 29 and last["realised"] > 4 * last["predicted"]


def test_errors_allow_for_the_overlap_of_returns():
    random, covered = np.random.default_rng(0), {0: [], 42: []}
    for _ in range(150):
        stock, noise = random.normal(size=(2, 1500)).cumsum(axis=1)
        moves = changes(stock, 21), changes(noise - 1.5 * stock, 21)[:, None]
        for lags, hits in covered.items():
            fit = fit_link(*moves, np.array([5.0]), lags=lags)
            hits.append(abs(fit.a - 1.5) < 1.96 * fit.a_error)
    assert np.mean(covered[42]) > 0.85 and np.mean(covered[0]) < 0.55


def test_only_a_shared_intercept_depends_on_the_price_unit():
    stock = log_stock()
    in_cents, spreads = stock + np.log(100), curve_of(stock)
    for prices in (stock, in_cents):
        fit = fit_link(prices, spreads, TENORS)
        assert (fit.a, fit.b) == pytest.approx((2, -0.1))
    shared = [fit_link(x, spreads, TENORS, shared_intercept=True).b for x in (stock, in_cents)]
    assert abs(shared[0] - shared[1]) > 0.05


def test_predictions_are_exact_without_noise_and_never_see_their_own_day():
    stock = log_stock()
    exact = predict_spreads(stock, curve_of(stock), TENORS, 200, 21)
    assert exact.pop("no change")[200:] == pytest.approx(curve_of(stock)[179:-21])
    for logs in exact.values():
        assert logs[200:] == pytest.approx(curve_of(stock)[200:])
    spreads = curve_of(stock, 0.02)
    before = predict_spreads(stock, spreads, TENORS, 200, 21)
    spreads[250:] += 1
    for name, logs in predict_spreads(stock, spreads, TENORS, 200, 21).items():
        np.testing.assert_array_equal(logs[:251], before[name][:251])


def market_of(powers):
    """Names whose p rises with leverage. Each stock splits two for one on the way."""
    dates, stocks, cds = pd.bdate_range("2020-01-01", periods=300), [], []
    split = np.where(np.arange(300) == 100, 2.0, 1.0)
    for n, p in enumerate(powers):
        price, keys = np.exp(log_stock(seed=n)), {"date": dates, "ticker": f"N{n}"}
        stocks.append(pd.DataFrame(keys | {"close": price / split.cumprod(), "split": split}))
        cds.append(pd.DataFrame(keys | {"tenor": 5, "spread_bp": 200 * (price / price[0]) ** -p}))
    tickers = [f"N{n}" for n in range(len(powers))]
    terms = {"face": 100, "maturity": dates[-1], "conversion_ratio": 1}
    bonds = pd.DataFrame({"bond": tickers, "ticker": tickers, "debt_to_equity": 2 * powers} | terms)
    return bt.Market(stocks=pd.concat(stocks), cds=pd.concat(cds), bonds=bonds, simulated=True)


def test_the_command_recovers_p_through_a_split_and_against_leverage(command, tmp_path):
    powers = np.array([0.5, 1, 1.5, 2, 3])
    market_of(powers).save(tmp_path / "market")
    status, out, _ = command(
        "link", tmp_path / "market", "--out", tmp_path, "--split", "2020-10-01"
    )
    assert status == 0 and "simulated data" in out and "widened by 1.50%" in out
    names = pd.read_csv(tmp_path / "link_names.csv")
    assert list(names["level_p"]) == list(names["return_p"].map(pytest.approx)) == list(powers)
    lines = pd.read_csv(tmp_path / "link_cross_section.csv").query("against == 'debt_to_equity'")
    assert list(lines["slope"]) == pytest.approx([0.5, 0.5])
    assert "p against debt to equity" in (tmp_path / "link.html").read_text(encoding="utf-8")


def test_a_split_outside_the_data_is_noted_and_a_wrong_name_refused():
    market = market_of(np.array([1.0]))
    link = bt.credit_link(market, split="2030-01-01")
    assert "link_untested" in [note.code for note in link.notes]
    assert "predictions" not in link.report().charts
    with pytest.raises(bt.InputError, match="Did you mean 'N0'"):
        bt.credit_link(market, ["N00"])
    with pytest.raises(bt.InputError, match="no cds table"):
        bt.credit_link(bt.Market(stocks=market["stocks"]))


def test_the_liquidity_screen_counts_days_without_quotes_as_still():
    dates = pd.bdate_range("2020-01-01", periods=121)
    moving = pd.DataFrame(
        {"date": dates, "ticker": "A", "tenor": 5, "spread_bp": 100 + np.arange(121) / 10}
    )
    gappy = moving.assign(ticker="B").drop(range(40, 80))
    screen = liquidity_screen(bt.Market(cds=pd.concat([moving, gappy])), ["A", "B", "C"])
    # B stands still from day 39 to day 79, so spans that start on days 30 to 58 move under 1 bp.
    assert list(screen["share_still"]) == pytest.approx([0, 0.29])
    assert list(screen["liquid"]) == [True, False]
