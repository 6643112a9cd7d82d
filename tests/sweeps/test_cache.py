import dataclasses
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.engine import cache
from backtest.engine.archive import DamagedError, read_archive, write_archive
from backtest.notes import Note
from tests.sweeps.toy import Fixed, Pairs, pairs


@pytest.fixture
def builds(monkeypatch, tmp_path):
    """Turns the cache on, in a temporary folder, and lists the convertible books really built."""
    built = []

    def build(product, market, needs, progress):
        built.append(product)
        return Pairs(delta=product.recovery).build(market, needs, progress)

    monkeypatch.setenv("BACKTEST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("BACKTEST_CACHE_MB")
    monkeypatch.setattr(bt.Convertibles, "build", build)
    monkeypatch.delattr(bt.Convertibles, "tables")
    monkeypatch.setattr(cache, "_hash_source", lambda: cache.SOURCE_HASH)
    return built


def fetch(market, needs=(), **model):
    return cache.cached_book(market, bt.Convertibles(**model), frozenset(needs), False)


def files():
    return sorted(cache.cache_folder().iterdir())


def test_a_second_run_reads_the_book_and_gives_the_same_result(builds, market):
    first, second = (bt.run(market, Fixed) for _ in range(2))
    assert len(builds) == 1 and first.notes == second.notes
    for table in ("summary", "daily", "trades", "positions", "risks"):
        assert getattr(first, table).equals(getattr(second, table))


def test_any_change_of_data_settings_needs_or_source_is_a_miss(builds, market, monkeypatch):
    stocks = market["stocks"].copy()
    stocks.loc[100, "close"] += 1e-9
    fetch(market)
    fetch(bt.Market(stocks=stocks, name="pairs", simulated=True))
    fetch(market, recovery=0.41)
    fetch(market, start="2022-02-01")
    fetch(market, needs=["cds"])
    monkeypatch.setattr(cache, "SOURCE_HASH", "another release")
    fetch(market)
    assert len(builds) == len(files()) == 6


def test_the_source_hash_covers_every_module(tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "engine" / "cache.py"))
    hashes = set()
    for text in ("a = 1", "a = 2"):
        (tmp_path / "models" / "pricer.py").write_text(text)
        hashes.add(cache._hash_source())
    assert len(hashes) == 2


def test_what_the_key_cannot_vouch_for_is_not_cached(builds, market, monkeypatch):
    cache.cached_book(market, Pairs(), frozenset(), False)
    monkeypatch.setattr(cache, "_hash_source", lambda: "edited since this process began")
    fetch(market)
    assert not cache.cache_folder().exists()


def test_a_damaged_book_is_built_again_and_mended(builds, market):
    wanted = fetch(market).price
    [path] = files()
    path.write_bytes(path.read_bytes().replace(wanted[5].tobytes(), bytes(8)))
    book = fetch(market)
    assert np.array_equal(book.price, wanted) and book.notes[-1].code == "cache_damaged"
    assert not fetch(market).notes and len(builds) == 2


def test_no_changed_byte_of_an_archive_gives_other_content(tmp_path):
    path, notes = tmp_path / "file", [Note("info", "code", "text", {"转债": 1})]
    write_archive({"array": np.arange(3.0), "notes": notes}, path, compress=True)
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            content = read_archive(path, [Note])
        except DamagedError:
            refused += 1
        else:
            assert list(content["array"]) == [0, 1, 2] and content["notes"] == notes
    assert refused > len(whole) / 2


def test_an_archive_keeps_types_and_builds_only_the_classes_it_is_told(tmp_path):
    table = pd.DataFrame({"day": pd.to_datetime(["2024-01-02", None]), "name": ["a", None]})
    names = np.array([["a"], [None]], object)
    write_archive((table, names, ("x", 1), bt.Costs()), tmp_path / "file")
    frame, objects, pair, costs = read_archive(tmp_path / "file", [bt.Costs])
    assert frame.equals(table) and objects.tolist() == names.tolist() and pair == ("x", 1)
    assert dataclasses.asdict(costs) == dataclasses.asdict(bt.Costs())
    with pytest.raises(DamagedError):
        read_archive(tmp_path / "file", [])


def test_a_cache_that_cannot_be_written_is_noted_and_the_run_goes_on(builds, market, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert [note.code for note in fetch(market).notes] == ["cache_unwritable"]


def test_writers_at_the_same_time_leave_one_whole_book(builds, market):
    with ThreadPoolExecutor(4) as pool:
        books = list(pool.map(lambda _: fetch(market), range(8)))
    builds.clear()
    assert not any(book.notes for book in [*books, fetch(market)])
    assert len(files()) == 1 and not builds


def test_the_least_recently_used_books_go_and_other_files_stay(builds, monkeypatch):
    monkeypatch.setenv("BACKTEST_CACHE_MB", "1")
    market = pairs(days=400, count=10)  # A book of about 0.4 MB.
    for age, recovery in enumerate((0.1, 0.2)):
        fetch(market, recovery=recovery)
        os.utime(max(files(), key=os.path.getmtime), (age, age))
    (cache.cache_folder() / "mine.book").write_bytes(bytes(2 * 10**6))
    for recovery in (0.1, 0.3, 0.1, 0.3, 0.2):
        fetch(market, recovery=recovery)
    assert [product.recovery for product in builds] == [0.1, 0.2, 0.3, 0.2]
    assert len(files()) == 3 and files()[-1].name == "mine.book"


def test_the_size_can_turn_the_cache_off_and_must_be_a_number(builds, market, monkeypatch):
    monkeypatch.setenv("BACKTEST_CACHE_MB", "0")
    fetch(market)
    assert not cache.cache_folder().exists()
    monkeypatch.setenv("BACKTEST_CACHE_MB", "2GB")
    with pytest.raises(bt.InputError, match="BACKTEST_CACHE_MB is '2GB'"):
        fetch(market)
