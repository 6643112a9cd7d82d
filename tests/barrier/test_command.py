"""`backtest barrier` and its tearsheet."""

from types import SimpleNamespace

import pandas as pd
import pytest

import backtest as bt
from backtest.products.barrier import pages as sheet
from backtest.tearsheet.document import Document
from backtest.tearsheet.report import Report
from tests.barrier.markets import START, market, product, random_closes, table


@pytest.fixture
def barrier(command, tmp_path):
    market(table(random_closes())).save(tmp_path / "market")
    basics = ["--names", "A,B,C", "--start", START, "--years", 0.1, "--out", tmp_path / "out"]
    return lambda *more: command("barrier", tmp_path / "market", *basics, *more)


def test_rolling_starts_give_a_summary_and_a_tearsheet(barrier, tmp_path):
    status, out, _ = barrier("--roll", "monthly", "--set", "fit_paths=512")
    assert status == 0 and "model-marked" in out and "RMS" in out
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert len(summary) == 5 * 4 and set(summary["marking"]) == {"model-marked"}
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for title in ("Distribution of hedge errors", "The payoff on each stock", "What is bought"):
        assert title in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--barrier", 1], "at or above the basket"),
        (["--barrier", 80], "such as 0.8"),
        (["--set", "correlations=0.9,0.9,-0.9"], "not positive semi-definite"),
        (["--names", "A,D"], "Unknown ticker in stocks 'D'"),
        (["--names", "A,A"], "distinct"),
        (["--start", "2030-01-01"], "The last is 2021-07-02"),
        (["--start", "2021-01-06"], "Fewer than 20 returns"),
        (["--end", "2021-01-06"], "before start"),
        (["--last-start", "2021-05-01"], "Set roll"),
        (["--roll", "often"], "weekly, monthly"),
        (["--set", "weights=1,2"], "one for each of 3"),
        (["--set", "mark_paths=1000"], "power of two"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(barrier, tmp_path, arguments, message):
    status, _, error = barrier(*arguments)
    assert status == 2 and message in error and not (tmp_path / "out").exists()


@pytest.mark.parametrize("changes", [{"end": START}, {"names": ("A",), "barrier": 0}])
def test_the_sections_draw_for_one_day_and_for_one_name(changes):
    result = bt.run(market(table(random_closes())), product=product(**changes))
    sections = sheet.BarrierPages().sections(SimpleNamespace(result=result))
    report = Report(Document("", "", sections))
    assert len(report.charts) == 4
    assert all(report.figure(name).axes[0].lines for name in report.charts)


def test_the_error_table_shows_the_summarys_errors():
    result = bt.run(market(table(random_closes())), "unhedged", product=product(roll="weekly"))
    errors, shown = result.summary["hedge_error"].dropna(), sheet.error_table(result)
    row = dict(zip(shown.header, shown.rows[0], strict=True))
    assert row["Options"] == str(len(errors)) and row["Worst"] == f"{errors.min():+.2%}"
    assert row["RMS"] == f"{(errors**2).mean() ** 0.5:.2%}"


def test_five_real_stocks_are_knocked_out_in_march_2020(shared):
    names = ("ALLIANZ", "BMW", "BNP", "CARREFOUR", "KERING")
    terms = bt.Barrier(names=names, start="2020-01-02", years=0.5, fit_paths=1024)
    result = bt.run(shared / "markets" / "eu-credit", product=terms)
    stocks = pd.read_parquet(shared / "markets" / "eu-credit" / "stocks.parquet")
    closes = stocks.pivot(index="date", columns="ticker", values="close")[list(names)].ffill()
    basket = (closes / closes.loc["2020-01-02"]).mean(axis=1)["2020-01-02":]
    assert result.positions["knock_out"][0] == basket.index[basket <= 0.8][0]
    ranking = result.medians()["variance_ratio"].sort_values().index
    assert list(ranking) == ["dynamic-delta", "additive-static", "single-calls", "unhedged"]
