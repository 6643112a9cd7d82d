"""The tutorial and each recipe run in a new workspace, and give the results that they promise."""

import json
import runpy
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy.stats import norm

import backtest as bt
from backtest.cli.init import init

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workspace")
    init(folder)
    return folder


@pytest.fixture(autouse=True)
def workspace(pristine, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(pristine, tmp_path / "research"))


def recipe(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def code_cells():
    cells = json.loads(Path("tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def days_of(result, strategy, bond="SIM02-CB"):
    """One bond's daily rows beside its risks, and the shares that the position converts into."""
    rows = result.daily.query("strategy == @strategy and position == @bond")
    rows = rows[["date", "shares"]].merge(result.risks.query("position == @bond"), on="date")
    terms = bt.load_market("data/sample")["bonds"].set_index("bond").loc[bond]
    assert len(rows) > 400
    return rows, 1e6 / terms["face"] * terms["conversion_ratio"]


def test_the_tutorial_is_kept_without_outputs():
    assert {(len(cell["outputs"]), cell["execution_count"]) for cell in code_cells()} == {(0, None)}


def test_the_tutorial_does_what_its_text_says(monkeypatch, tmp_path):
    monkeypatch.setenv("BACKTEST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("BACKTEST_CACHE_MB")
    matplotlib.use("agg")
    names = {"__name__": "__main__"}
    for cell in code_cells():
        exec(compile("".join(cell["source"]), cell["id"], "exec"), names)

    mine = bt.load_market("data/mine")
    assert mine["stocks"][["close", "volatility"]].values.tolist() == [
        [50.12, 0.32],
        [51.37, 0.315],
    ]
    assert bt.run(mine, "bs-delta").positions["position"].tolist() == ["ACME29"]
    assert names["result"].medians().loc["delta-cds", "positions"] == 4
    assert Path("reports/hedges/report.pdf").is_file()
    assert names["fund"].fund["bonds"].iloc[:2].tolist() == [0, 3]  # It buys one close late.
    cell = names["sweep"].cells.query("n == 3 and fraction == 0.8").iloc[0]
    assert cell["sharpe"] == pytest.approx(names["fund"].medians().loc["light-delta", "sharpe"])
    # The book holds twice the backtest's face of this bond, and is short 9,000 shares.
    last = names["result"].daily.query("strategy == 'bs-delta' and position == 'SIM01-CB'")
    wanted = 2 * names["hedge"].fraction * last["shares"].iloc[-1]
    order = names["sheet"].orders.set_index("instrument").loc["SIM01", "order"]
    assert order == round(wanted, -2) + 9000


def test_a_vendors_deltas_are_the_ones_traded():
    names = recipe("vendor_deltas")
    rows, converts_into = days_of(names["theirs"], "bs-delta")
    given = names["prices"].query("bond == 'SIM02-CB'").set_index("date")["delta"]
    shares = rows.set_index("date")["shares"][given.index]
    assert given.nunique() > 1
    assert shares.to_numpy() == pytest.approx(-given.to_numpy() * converts_into)


def test_an_own_signal_scales_the_hedge():
    result = recipe("own_signal")["result"]
    plain, lean = (days_of(result, name)[0] for name in ("bs-delta", "lean-with-trend"))
    close = bt.load_market("data/sample")["stocks"].query("ticker == 'SIM02'").set_index("date")
    rising = (close["close"].diff(20) > 0)[plain["date"]]
    assert 0.2 < rising.mean() < 0.8
    assert (lean["shares"] / plain["shares"]).to_numpy() == pytest.approx(np.where(rising, 0.8, 1))


def test_an_own_pricer_is_hedged_at_its_closed_form_delta():
    rows, converts_into = days_of(recipe("own_pricer")["result"], "delta-cds")
    width = rows["volatility"] * np.sqrt(rows["years_left"])
    delta = norm.cdf(np.log(rows["parity"] / 100) / width + width / 2)
    assert -rows["shares"].to_numpy() / converts_into == pytest.approx(delta, abs=1e-3)


def test_a_bond_book_loses_its_rate_risk_and_then_most_of_its_credit_risk():
    result = recipe("bond_book")["result"]
    left = result.medians()["variance_vs_unhedged"]
    assert left["index-hedge:scope=book"] < left["rate-hedge"] / 2 < 0.4
    last = result.fund.groupby("strategy", observed=True).last()
    assert abs(last.loc["rate-hedge", "dv01"]) < abs(last.loc["unhedged", "dv01"]) / 100


def test_quantstats_finds_the_funds_own_drawdown():
    names = recipe("to_quantstats")
    ours = names["result"].medians().loc["bs-delta"]
    assert names["drawdown"] == pytest.approx(ours["max_drawdown"])
    assert names["beta"] == pytest.approx(ours["beta"], abs=0.002)


def test_a_covered_call_lowers_the_variance_and_has_a_tearsheet():
    left = recipe("covered_call")["result"].medians()["variance_vs_unhedged"]
    assert left["sell-calls"] < 0.8
    assert Path("reports/covered-call/report.pdf").is_file()


def test_every_recipe_is_run_here_and_listed_in_the_manual():
    tests = Path(__file__).read_text(encoding="utf-8")
    page = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    for file in (ROOT / "examples").glob("*.py"):
        assert f'recipe("{file.stem}")' in tests
        assert f"examples/{file.name}" in page
