"""The daily routine: many files, dry runs, corrections, and tables in memory."""

import doctest

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from backtest import InputError, Market, check_market, import_file, load_market
from tests.market.files import imported, records, snapshot, sound_tables, write

FIRST = "date,ticker,close,dividend\n2024-01-12,A,10,0.5\n2024-01-15,A,11,\n"


def test_many_files_are_imported_together_or_not_at_all(tmp_path, command):
    write(tmp_path / "in" / "px_20240112.csv", "ticker,close\nA,10\nB,20\n")
    last = write(tmp_path / "in" / "px_20240115.csv", "ticker,close\nA,11\nB,oops\n")
    flags = ("--into", tmp_path / "m", "--table", "stocks", "--set", "date={file}")
    status, _, err = command("import", tmp_path / "in" / "*.csv", *flags)
    assert (status, (tmp_path / "m").exists()) == (2, False)
    assert "--skip-rows 'px_20240115.csv!3'" in err
    files = sorted(last.parent.iterdir())
    assert command("import", *files, *flags, "--skip-rows", "px_20240115.csv!3")[0] == 0
    assert records(load_market(tmp_path / "m")["stocks"]) == [
        ("2024-01-12", "A", 10),
        ("2024-01-15", "A", 11),
        ("2024-01-12", "B", 20),
    ]
    assert "No file matches" in command("import", tmp_path / "*.xls", *flags)[2]


def test_files_may_be_named_for_their_series_and_must_agree(tmp_path):
    files = [write(tmp_path / f"{n}.csv", f"date,close\n2024-01-12,{ord(n)}\n") for n in "AB"]
    rows = import_file(files, tmp_path / "a", "stocks", ticker="{file}").rows
    assert records(rows) == [("2024-01-12", "A", 65), ("2024-01-12", "B", 66)]
    with pytest.raises(InputError, match=r"B\.csv.*66, but 65 in .*A\.csv"):
        import_file(files, tmp_path / "b", "stocks", ticker="X")
    rows = import_file(files, tmp_path / "b", "stocks", ticker="X", repeats="last").rows
    assert records(rows) == [("2024-01-12", "X", 66)]


def test_a_dry_run_tells_what_would_change_and_writes_nothing(tmp_path):
    imported(tmp_path, FIRST, "stocks")
    file = write(tmp_path / "new.csv", "date,A\n2024-01-15,12\n2024-01-16,13\n")
    before = snapshot(tmp_path)
    import_file(file, tmp_path / "not" / "there", "stocks", dry_run=True)
    result = import_file(file, tmp_path / "market", "stocks", replace=True, dry_run=True)
    assert snapshot(tmp_path) == before
    assert (result.added, result.corrected) == (1, 1)
    assert "Corrects A, 2024-01-15: close from 11 to 12" in str(result)
    assert "nothing was written" in str(result)
    with pytest.raises(InputError, match="--replace"):
        import_file(file, tmp_path / "market", "stocks", dry_run=True)


@pytest.mark.parametrize("own_file", [False, True])
def test_stored_values_are_corrected_on_purpose(tmp_path, own_file):
    if own_file:
        write(tmp_path / "market" / "stocks.csv", FIRST)
    else:
        imported(tmp_path, FIRST, "stocks")
    for close in (9, 9.5):
        text = f"date,A\n2024-01-12,{close}\n2024-01-16,{close + 3}\n"
        assert [row[2:] for row in imported(tmp_path, text, "stocks", replace=True)] == [
            (close, 0.5),
            (11, None),
            (close + 3, None),
        ]
    rows = imported(tmp_path, "date,ticker,dividend\n2024-01-16,A,0.1\n", "stocks")
    assert rows[2] == ("2024-01-16", "A", 12.5, 0.1)
    if own_file:
        assert (tmp_path / "market" / "stocks.csv").read_text() == FIRST
        assert "corrected" in [finding.code for finding in check_market(tmp_path / "market")]


def test_terms_of_every_type_are_corrected(tmp_path):
    head = "bond,ticker,face,maturity,conversion_ratio,accrued_on_conversion,desk\n"
    imported(tmp_path, head + "A,A,100,2030-01-15,2,true,x\nB,B,100,2030-01-15,2,true,x", "bonds")
    file = write(tmp_path / "in.csv", head + "A,Z,100,2031-01-15,2,false,\n")
    changes = import_file(file, tmp_path / "market", "bonds", replace=True).changes
    assert changes["column"].tolist() == ["ticker", "maturity", "accrued_on_conversion"]
    assert records(load_market(tmp_path / "market")["bonds"]) == [
        ("A", "Z", 100, "2031-01-15", 2, False, "x"),
        ("B", "B", 100, "2030-01-15", 2, True, "x"),
    ]


def narrow(frame):
    return pl.from_pandas(frame).with_columns(
        pl.col(pl.Datetime).cast(pl.Date), pl.col(pl.String).cast(pl.Categorical)
    )


@pytest.mark.parametrize(
    "convert",
    [pa.table, narrow, lambda f: pl.from_pandas(f).lazy(), duckdb.from_df],
    ids=["arrow", "polars", "lazy", "duckdb"],
)
def test_other_libraries_tables(tmp_path, convert):
    tables = sound_tables(days=3)
    market = Market(**{name: convert(frame) for name, frame in tables.items()})
    assert market.fingerprint() == Market(**tables).fingerprint()
    rows = import_file(convert(tables["cds"]), tmp_path, "cds").rows
    assert records(rows) == records(market["cds"])


def test_a_frame_is_read_as_a_file_would_be(tmp_path):
    days = pd.to_datetime(["2024-01-12", "2024-01-15"])
    wide = pd.DataFrame({"A": [10, 11], "B": [7, 8]}, days)
    levels = pd.concat({"Close": wide, "Open": wide + 1}, axis=1).rename_axis("Date")
    for frame in (wide, levels, wide.T):
        rows = import_file(frame, tmp_path, "stocks", dry_run=True).rows
        assert rows["close"].tolist() == [10, 11, 7, 8]
        assert rows["ticker"].tolist() == list("AABB")
    for wrong in ({"close": [1]}, 5, wide["A"]):
        with pytest.raises(InputError, match="Give a pandas, Polars"):
            import_file(wrong, tmp_path, "stocks")


@pytest.mark.parametrize("subject", [import_file, Market, load_market, check_market])
def test_the_examples_that_help_shows(subject):
    (example,) = [test for test in doctest.DocTestFinder().find(subject) if test.examples]
    example.globs[subject.__name__] = subject
    assert doctest.DocTestRunner().run(example).failed == 0
