"""Solves are recalled by bond and date, or made on a cluster, and the results are a cold run's."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.engine import cache, solves
from backtest.models.threads import thread_limit
from backtest.products.convertible import batches


@pytest.fixture(scope="module")
def whole():
    """The first bond needs the general solver, and the last has its spread implied."""
    tables = bt.simulate_market(issuers=3, years=1, events=False).tables()
    counted = {"call_days": [15, np.nan, np.nan], "call_window": [30, np.nan, np.nan]}
    soft = {"call_price": 100.0, "call_trigger": 1.3, "call_start": tables["stocks"]["date"].min()}
    tables["bonds"] = tables["bonds"].assign(**counted, **soft)
    tables["cds"] = tables["cds"][tables["cds"]["ticker"] != "SIM03"]
    return bt.Market(**tables)


@pytest.fixture
def solved(monkeypatch, tmp_path):
    """Turns the cache on, and lists how many rows each call to a pricer really solved."""
    counts, figures = [], batches._figures

    def counting(function, arguments, names):
        counts.append(len(arguments["which"]))
        return figures(function, arguments, names)

    monkeypatch.setenv("BACKTEST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("BACKTEST_CACHE_MB")
    monkeypatch.setattr(batches, "_figures", counting)
    monkeypatch.setattr(cache, "_hash_source", lambda: cache.SOURCE_HASH)
    return counts


def changed(market, **changes):
    tables = market.tables()
    return bt.Market(**tables | {name: change(tables[name]) for name, change in changes.items()})


def without_last_day(market):
    last = market["stocks"]["date"].max()
    dated = [name for name, table in market.tables().items() if "date" in table]
    return changed(market, **dict.fromkeys(dated, lambda table: table[table["date"] < last]))


def run(market, scheduler=None, **settings):
    return bt.run(market, "bs-delta", product=bt.Convertibles(**settings), scheduler=scheduler)


def assert_as_cold(result, market, **settings):
    with pytest.MonkeyPatch.context() as patch, thread_limit(1):
        patch.setenv("BACKTEST_CACHE_MB", "0")
        cold = run(market, **settings)
    for table in ("summary", "risks", "daily"):
        pd.testing.assert_frame_equal(
            getattr(result, table), getattr(cold, table), check_exact=True
        )
    assert result.tables["stress"].equals(cold.tables["stress"])


def test_one_more_day_prices_that_day_alone(whole, solved):
    run(without_last_day(whole))
    assert sum(solved) > 2000
    solved.clear()
    result = run(whole)
    # Each bond has 36 scenarios of stress on its last day, beside that day's few solves.
    assert 3 * 36 <= sum(solved) <= 3 * 60
    assert_as_cold(result, whole)


def restated(column):
    return lambda table: table.assign(
        **{column: table[column].mask(table.index == 100, lambda v: 1.01 * v)}
    )


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({"stocks": restated("close"), "bond_prices": restated("clean_price")}, {}),
        ({"bonds": lambda bonds: bonds.assign(call_days=bonds["call_days"] + 5)}, {}),
        ({"bonds": lambda bonds: bonds.assign(coupon=bonds["coupon"] + 1e-9)}, {}),
        ({}, {"stock_drop": 0.9}),
        ({}, {"call_intensity": 3.0}),
        ({}, {"model": "tf"}),
    ],
)
def test_nothing_stale_is_recalled(whole, solved, changes, settings):
    before = run(whole)
    market = changed(whole, **changes)
    result = run(market, **settings)
    assert not result.risks.equals(before.risks)
    assert_as_cold(result, market, **settings)


def test_other_code_recalls_nothing(whole, solved, monkeypatch):
    run(whole)
    cold = sum(solved)
    monkeypatch.setattr(cache, "SOURCE_HASH", "edited")
    run(whole)
    assert sum(solved) == 2 * cold


def test_damaged_solves_are_made_again_and_noted(whole, solved):
    run(without_last_day(whole))
    first, second, _ = sorted(cache.cache_folder().glob(f"*{solves.SUFFIX}"))
    content = bytearray(first.read_bytes())
    content[102] ^= 1
    first.write_bytes(content)
    second.write_bytes(second.read_bytes()[:-80])
    result = run(whole)
    assert "cache_damaged" in [note.code for note in result.notes]
    assert_as_cold(result, whole)
    assert "cache_damaged" not in [note.code for note in run(whole).notes]


def test_many_settings_do_not_grow_a_file_without_end(tmp_path):
    shelf = solves.Shelf(tmp_path, "version", lambda: True)

    def visit(setting):
        keys = solves.keys_of(np.tile(solves.key_of(setting), (10, 1)), [np.arange(10.0)])
        own = solves.Solves(["bond"], shelf)
        known, figures = own.recall(keys)
        assert (figures == setting * known).all()
        own.keep(np.zeros(10, int)[~known], keys[~known], np.full((10, 8), 1.0 * setting)[~known])
        own.save()
        return known.sum()

    recalled = [visit(setting) for setting in (1, 2, 3, 1, 4, 5, 4, 3, 2)]
    assert recalled == [0, 0, 0, 10, 0, 0, 10, 10, 0]
    assert next(tmp_path.iterdir()).stat().st_size <= 31 * 80


def test_a_block_cut_short_loses_only_its_own_solves(tmp_path):
    keys = solves.keys_of(np.tile(solves.key_of("call"), (40, 1)), [np.arange(40.0)])

    def evening(days):
        shelf = solves.Shelf(tmp_path, "version", lambda: True)
        own = solves.Solves(["bond"], shelf)
        known, figures = own.recall(keys[:days])
        assert (figures[0] == np.arange(days) * known).all()
        new = np.flatnonzero(~known)
        own.keep(0 * new, keys[new], np.tile(1.0 * new[:, None], 8))
        own.save()
        return len(new), shelf.damaged

    assert {evening(days) for days in range(1, 31)} == {(1, False)}
    (path,) = tmp_path.iterdir()
    assert path.stat().st_size <= (30 + 12) * 80
    path.write_bytes(path.read_bytes()[:-3])
    assert [evening(days) for days in (31, 32)] == [(2, True), (1, False)]


def test_every_bit_of_every_column_moves_both_words_of_a_key():
    bits = np.vstack([np.zeros(192, np.uint8), np.eye(192, dtype=np.uint8)])
    columns = np.packbits(bits, axis=1).view(float).T
    keys = solves.keys_of(np.tile(solves.key_of("call"), (193, 1)), columns)
    flipped = np.bitwise_count(keys[1:] ^ keys[0])
    assert len(np.unique(keys)) == keys.size
    assert flipped.min() >= 16 and flipped.max() <= 48


def test_a_cluster_prices_runs_funds_and_sweeps_to_the_same_bits(whole, command, tmp_path):
    from distributed import Client, get_task_stream

    whole.save(tmp_path / "market")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, set_as_default=False, **options) as client:

        def priced(work):
            with get_task_stream(client) as stream:
                found = work()
            assert len({task["worker"] for task in stream.data if "on_worker" in task["key"]}) == 2
            return found

        result = priced(lambda: run(whole, client))
        fund = priced(lambda: bt.fund(whole, "equal", 1e7, "bs-delta", scheduler=client))
        swept = priced(lambda: bt.sweep(whole, "bs-delta", {"lag": [0]}, scheduler=client))
        where = "--out", tmp_path / "out", "--no-report", "--scheduler", client.scheduler.address
        priced(lambda: command("run", tmp_path / "market", "--strategy", "bs-delta", *where))
    assert_as_cold(result, whole)
    assert bt.load_run(tmp_path / "out").risks.equals(result.risks)
    assert fund.nav.equals(bt.fund(whole, "equal", 1e7, "bs-delta").nav)
    own = result.summary[result.summary["strategy"] == "bs-delta"]
    assert swept.summary["sharpe"].tolist() == own["sharpe"].tolist()
