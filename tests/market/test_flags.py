"""A flag wins, a doubt stops the import, and every refusal of a value has a way past."""

import re
import shlex

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from backtest import InputError, import_file, load_market
from tests.market.files import imported, records, write

DAY, NEXT = "2024-03-14", "2024-03-15"
DAYS = pd.bdate_range("2024-03-01", periods=10).strftime("%Y-%m-%d")
FILES = [
    ("bond_prices", f"bond,date,price,other,Tier\nA,{DAY},101,55,x\nB,{NEXT},102,56,y\n"),
    ("bond_prices", f"code,list_dt,Clean Price,other,Tier\n113999,{DAY},101,55,x\n"),
    ("bond_prices", f"ID,Date,PX_MID,PX_DIRTY_MID,other\n1,{DAY},101,103,55\n2,{NEXT},102,104,56"),
    ("stocks", f"Symbol,Date,Close,IV,other,Tier\nA,{DAY},101,25,55,x\nA,{NEXT},102,26,56,y\n"),
    ("cds", f"Date,7M CO,A,other\n{DAY},101,102,55\n"),
    ("cds", f"Security,A CDS USD SR 3Y Corp\n\nDate,PX_LAST,other\n{DAY},101,55\n{NEXT},102,56\n"),
    ("cds", f"Date,Ticker,Tier,3Y,5Y,other\n{DAY},A,x,101,102,55\n{DAY},B,y,103,104,56\n"),
    ("rates", f"Date,DGS3,DGS5,other\n{DAY},1.01,1.02,55\n"),
]
MAIN = {"stocks": "close", "cds": "spread_bp", "rates": "rate", "bond_prices": "clean_price"}


def numbers(rows):
    quotes = rows.filter(["close", "spread_bp", "rate", "clean_price", "dirty_price"])
    return set(quotes.stack().dropna())


def digits(rows):
    """The numbers that were read, whatever their unit."""
    return {f"{number:.2e}"[:4].replace(".", "") for number in numbers(rows)}


def in_unit(rows, table):
    if table == "cds":
        return all(number > 5000 for number in numbers(rows))
    return (rows["volatility" if table == "stocks" else "rate"] < 0.003).all()


# Each flag, and what must be true of the rows if it was obeyed.
FLAGS = {
    "--ticker": lambda table: ({"ticker": "A"}, lambda r: set(r.iloc[:, 1]) == {"A"}),
    "--tenor": lambda table: ({"tenor": 5}, lambda r: set(r["tenor"]) == {5}),
    "--set tenor": lambda table: ({"constants": {"tenor": 7}}, lambda r: set(r["tenor"]) == {7}),
    "--set date": lambda table: (
        {"constants": {"date": "2023-01-02"}},
        lambda r: set(r["date"]) == {pd.Timestamp("2023-01-02")},
    ),
    "--column": lambda table: (
        {"columns": {MAIN[table]: "other"}},
        lambda r: digits(r[[MAIN[table]]]) <= {"550", "560"},
    ),
    "--prices": lambda table: (
        {"prices": "dirty"},
        lambda r: "dirty_price" in r and "clean_price" not in r,
    ),
    "--unit": lambda table: (
        {"unit": "percent" if table == "cds" else "bp"},
        lambda r: (table == "rates" and numbers(r) == {0.0055}) or in_unit(r, table),
    ),
    "--where": lambda table: ({"where": {"Tier": "x"}}, lambda r: not digits(r) & {"104", "560"}),
    "--missing": lambda table: ({"missing": "101"}, lambda r: not numbers(r) & {101, 10100}),
    "--skip-rows": lambda table: (
        {"skip_rows": 3},
        lambda r: len(r.drop_duplicates(list(r.columns[:2]))) == 1,
    ),
    "--dates": lambda table: ({"dates": "dmy"}, lambda r: False),  # no date here is written so
    "--repeats": lambda table: ({"repeats": "first"}, lambda r: not digits(r) & {"104", "560"}),
}


@settings(max_examples=120)
@given(st.sampled_from(FILES), st.sets(st.sampled_from(sorted(FLAGS)), min_size=1, max_size=3))
def test_no_flag_is_ever_ignored(tmp_path_factory, case, flags):
    """It holds in the rows, or the import is refused, or a warning says that it was idle."""
    table, text = case
    folder = tmp_path_factory.getbasetemp() / "flags"
    options = {}
    for flag in flags:
        for name, value in FLAGS[flag](table)[0].items():
            options[name] = options[name] | value if name in options else value
    try:
        result = import_file(write(folder / "in.csv", text), folder, table, dry_run=True, **options)
    except InputError as error:
        assert re.search("--[a-z]", str(error)) or str(error).startswith("Unknown column")
        return
    for flag in flags:
        idle = any(re.match(f"{flag} .*changed nothing", line) for line in result.warnings)
        assert idle or FLAGS[flag](table)[1](result.rows), flag


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("bond_prices", "--column clean_price=x --prices dirty"),
        ("bond_prices", "--column date=x --set date=2024-03-04"),
        ("bond_prices", "--column clean_price=x --column dirty_price=x"),
        ("cds", "--ticker A --set ticker=B"),
        ("cds", "--tenor 5 --set tenor=3Y"),
        ("cds", "--tenor 5 --tenor 3"),
        ("cds", "--replace --keep-stored"),
    ],
)
def test_flags_that_conflict_are_refused_by_name(tmp_path, command, table, flags):
    file = write(tmp_path / "in.csv", f"date,x\n{DAY},101\n")
    status, _, err = command("import", file, "--into", tmp_path, "--table", table, *flags.split())
    assert status == 2
    assert all(word in err for word in [*flags.split(), "conflict"])


def test_other_flags_apply_to_a_value_that_is_set(tmp_path):
    text = "Ticker,Par,Ratio,Conv Price\nA,1000,20,40\n"
    constants = {"coupon": 4.125, "maturity": "01/02/2030"}
    columns = {"bond": "Ticker", "ticker": "Ticker", "conversion_price": "Conv Price"}
    options = {"constants": constants, "columns": columns, "unit": "percent", "dates": "dmy"}
    (row,) = imported(tmp_path, text, "bonds", **options)
    assert row[:6] == ("A", "A", 1000, "2030-02-01", 25, 0.04125)


def test_a_row_counter_is_not_a_name(tmp_path):
    text = "ID,Date,Close\n" + "".join(f"{n},{day},41\n" for n, day in enumerate(DAYS))
    with pytest.raises(InputError, match="--ticker"):
        imported(tmp_path, text, "stocks")
    assert {row[1] for row in imported(tmp_path, text, "stocks", ticker="A")} == {"A"}


def test_a_guess_at_the_date_or_the_name_is_a_warning(tmp_path):
    file = write(tmp_path / "in.csv", f"when,name,close\n{DAY},A,10\n{NEXT},A,11\n")
    first, second = import_file(file, tmp_path / "a", "stocks").warnings
    assert "date is taken from 'when'" in first
    assert "ticker is taken from 'name'" in second
    columns = {"date": "when", "ticker": "name"}
    assert import_file(file, tmp_path / "b", "stocks", columns=columns).warnings == ()


TERMS = "bond,ticker,face,maturity,conversion_ratio,Conv Price\nA,A,1000,2030-01-15,20,50\n"
PILLARS = ["2009-05-21", "2009-06-22", "2009-11-23", "2010-05-21", "2011-05-23", "2012-05-21"]
DOUBTS = {
    "one_row_names": ("stocks", "day,code,close\n" + "".join(f"{d},N{d},5\n" for d in DAYS)),
    "future_dates": ("stocks", f"date,A\n{DAY},5\n2150-01-02,5\n"),
    "header_as_name": ("bond_prices", f"date,cb_price,cb_premium\n{DAY},101,12\n"),
    "zero": ("cds", f"date,A 5Y\n{DAY},600\n{NEXT},0\n"),
    "face": ("bonds", TERMS + "B,B,1000,2030-01-15,1,50\n"),
    "maturities": ("rates", "date,1Y\n" + "".join(f"{d},2%\n" for d in [*PILLARS, "2014-05-21"])),
}


@pytest.mark.parametrize("code", DOUBTS)
def test_a_table_that_does_not_look_like_one_stops_the_import(tmp_path, code):
    table, text = DOUBTS[code]
    with pytest.raises(InputError, match=f"--accept {code}"):
        imported(tmp_path, text, table)
    assert not (tmp_path / "market").exists()
    result = import_file(tmp_path / "in.csv", tmp_path / "market", table, accept=code)
    assert result.added
    assert result.warnings
    if code == "future_dates":
        assert code in [note.code for note in load_market(tmp_path / "market").notes]


def test_a_face_comes_from_the_ratio_and_price_unless_it_is_set(tmp_path):
    text = "bond,ticker,maturity,Ratio,Conv Price\nA,A,2030-01-15,0.8333,60\n"
    assert imported(tmp_path, text, "bonds")[0][2] == 50
    result = import_file(tmp_path / "in.csv", tmp_path / "b", "bonds", constants={"face": 1000})
    assert result.rows["face"].tolist() == [1000]
    assert "1000, but they give 50" in result.warnings[0]


@pytest.mark.parametrize(("factor", "warns"), [(1, False), (0.97313, True)])
def test_closes_between_ticks_look_adjusted(tmp_path, factor, warns):
    closes = pd.Series([131.88, 40.125, 18.0625, 77.305, 52.01] * 2, dtype="float32") * factor
    frame = pd.DataFrame({"date": DAYS, "ticker": "A", "close": closes.astype(float).round(6)})
    warnings = import_file(frame, tmp_path, "stocks").warnings
    assert any("already adjusted" in line for line in warnings) == warns


GOOD = f"date,ticker,close\n{DAY},A,10\n"


@pytest.mark.parametrize(
    ("table", "content"),
    [
        *(
            ("stocks", f"{GOOD}{row}\n2024-03-18,A,10\n")
            for row in (
                f"{NEXT},A,about 5",
                f"{NEXT},A,5%",
                f"{NEXT},A,-99",
                f"{NEXT},A,0",
                f"{NEXT},,10",
                f"{NEXT},A,3,64",
                f"{DAY},A,11",
                "2024-02-30,A,10",
                "soon,A,10",
                ",A,10",
            )
        ),
        (
            "stocks",
            {"A": [["Date", "Close"], [DAY, 1]], "B 2": [["Date", "Close"], [DAY, "x"], [NEXT, 2]]},
        ),
        ("cds", f"date,ticker,tenor,spread_bp,roll\n{DAY},A,5,60,\n{NEXT},A,5,60,maybe\n"),
        ("cds", f"date,ticker,tenor,spread_bp\n{DAY},A,5,60\n{NEXT},A,spot,60\n"),
        ("bond_prices", f"date,bond,bid,ask\n{DAY},A,99,100\n{NEXT},A,0,100\n"),
        ("bonds", TERMS + "B,B,1000,9999-12-31,20,50\n"),
        (
            "bonds",
            TERMS.replace("Conv Price", "frequency").replace("50", "2") + "B,B,1,2030-01-15,1,3",
        ),
        ("schedules", f"bond,clause,start,price\nA,put,{DAY},100\nA,sink,{DAY},100\n"),
    ],
)
def test_each_flag_that_a_refusal_spells_out_gets_past_it(tmp_path, command, table, content):
    file = write(tmp_path / ("in.csv" if isinstance(content, str) else "in.xlsx"), content)
    start = ("import", file, "--into", tmp_path / "m", "--table", table, "--dry-run")
    status, _, err = command(*start)
    assert status == 2
    ways = re.findall(
        r"--(?:missing|skip-rows|repeats|accept) (?!VALUE)(?:'[^']*'|\S*[^\s.,])", err
    )
    assert ways
    for way in ways:
        assert command(*start, *shlex.split(way))[0] == 0, way


def test_dates_that_a_spreadsheet_half_swapped_are_put_right(tmp_path):
    days = [pd.Timestamp("2024-11-01"), pd.Timestamp("2024-12-01"), "15/01/2024"]
    sheet = {"A": [["Date", "Close"], *([day, 1] for day in days)]}
    rows = imported(tmp_path, sheet, "stocks", dates="dmy")
    assert [row[0] for row in rows] == ["2024-01-11", "2024-01-12", "2024-01-15"]


MAPPING = """
unit = "percent"
missing = ["halted"]
series = '(?P<name>\\w+)/(?P<tenor>\\d+)'
columns = { date = "Stichtag" }
constants = { recovery = 0.25 }
names = { ACM = "ACME" }
"""


def test_a_mapping_file_gives_the_flags_and_a_flag_outranks_it(tmp_path):
    mapping = write(tmp_path / "desk.toml", MAPPING)
    file = write(tmp_path / "in.csv", f"Stichtag,ACM/5\n{DAY},12\n{NEXT},halted\n")
    rows = import_file(file, tmp_path / "a", "cds", mapping=mapping).rows
    assert records(rows) == [(DAY, "ACME", 5, 1200, 0.25)]
    options = {"unit": "bp", "constants": {"recovery": 0.4, "date": "2024-01-02"}}
    rows = import_file(file, tmp_path / "b", "cds", mapping=mapping, **options).rows
    assert records(rows) == [("2024-01-02", "ACME", 5, 12, 0.4)]
    for text, said in (
        ("colums = {}", "Did you mean 'columns'"),
        ("columns = 3", "table"),
        ("=", "TOML"),
    ):
        with pytest.raises(InputError, match=f"desk.toml.*{said}"):
            import_file(file, tmp_path / "c", "cds", mapping=write(mapping, text))
