"""Markets from DataFrames and from folders."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from backtest import InputError, Market, load_market
from backtest.market.terms import coupon_steps, day_count
from tests.market.files import records, sound_tables, write

STOCKS = pd.DataFrame(
    {
        "date": pd.to_datetime(["2024-01-15", "2024-01-12", "2024-01-12"]),
        "ticker": ["B", "B", "000001"],
        "close": [3.0, 2.0, 1.0],
    }
)
SORTED = [("2024-01-12", "000001", 1), ("2024-01-12", "B", 2), ("2024-01-15", "B", 3)]
LATE = STOCKS["date"] + pd.Timedelta(hours=23)
FRAMES = {
    "index": STOCKS.set_index("date").rename_axis(None),
    "two indexes": STOCKS.set_index(["ticker", "date"]),
    "categories": STOCKS.astype({"ticker": pd.CategoricalDtype(["Z", "B", "000001"])}),
    "nullable": STOCKS.convert_dtypes(),
    "arrow": STOCKS.convert_dtypes(dtype_backend="pyarrow"),
    "text": STOCKS.astype(str),
    "objects": STOCKS.assign(date=STOCKS["date"].dt.date, close=STOCKS["close"].map(Decimal)),
    "periods": STOCKS.assign(date=STOCKS["date"].dt.to_period("D")),
    "west": STOCKS.assign(date=LATE.dt.tz_localize("America/New_York")),
    "east": STOCKS.assign(date=STOCKS["date"].dt.tz_localize("Asia/Shanghai")),
    "capitals": STOCKS.rename(columns=str.upper),
    "empty rows": STOCKS.reindex([0, 9, 1, 2]),
    "repeats": pd.concat([STOCKS, STOCKS]),
}


@pytest.mark.parametrize("form", FRAMES)
def test_dataframes(form):
    market = Market(stocks=FRAMES[form])
    assert records(market["stocks"]) == SORTED
    assert [str(market["stocks"][c].dtype) for c in ("date", "close")] == [
        "datetime64[us]",
        "float64",
    ]
    assert market.fingerprint() == Market(stocks=STOCKS).fingerprint()


def test_a_market_does_not_follow_later_changes_to_the_frame():
    frame = STOCKS.iloc[::-1].reset_index(drop=True).copy()
    market = Market(stocks=frame)
    frame.loc[0, "close"] = 99
    assert records(market["stocks"]) == SORTED


def test_rows_without_a_close_and_repeats_are_kept_once_and_counted():
    extra = STOCKS.iloc[:2].assign(close=np.nan, dividend=0.5, ticker=["B", "C"])
    market = Market(stocks=pd.concat([STOCKS, extra]))
    assert records(market["stocks"])[2:] == [
        ("2024-01-15", "B", 3, 0.5),
        ("2024-01-12", "C", None, 0.5),
    ]
    counts = {note.code: note.counts for note in market.notes}
    assert counts == {"duplicates": {"B": 1}, "no_value": {"C": 1}}


def test_unknown_columns_are_kept_and_a_misspelt_one_is_pointed_out():
    tables = sound_tables()
    tables["stocks"] = tables["stocks"].assign(volatilty=0.3, signal=1)
    market = Market(**tables | {"bonds": tables["bonds"].assign(rating="BBB")})
    assert market["bonds"]["rating"][0] == "BBB"
    assert market["stocks"]["signal"][0] == 1
    misspelt, unknown = market.notes
    assert (misspelt.kind, unknown.kind) == ("warning", "info")
    assert "Did you mean 'volatility'" in misspelt.message


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("stocks", {"close": -1}, "column 'close', row 1 .*at least 0"),
        ("stocks", {"close": np.inf}, "impossible close"),
        ("stocks", {"volatility": 25}, "up to 5, as a decimal"),
        ("stocks", {"ticker": None}, "no ticker"),
        ("stocks", {"date": "01/02/2024"}, "row 1: '01/02/2024' may be"),
        ("stocks", {"date": range(80)}, "is not a date"),
        ("stocks", {"date": "2024-01-02"}, "disagree on close.*row 2.* but 50 in stocks, row 1"),
        ("stocks", {"Close": 1}, "two columns named 'close'"),
        ("cds", {"roll": "maybe"}, "not a flag"),
        ("bonds", {"conversion_ratio": np.nan}, "no conversion_ratio"),
        ("bonds", {"maturity": datetime.date(9999, 12, 31)}, "after 2200.*perpetual"),
        ("bonds", {"frequency": 3}, "0, 1, 2, 4 or 12"),
        ("bonds", {"issue_date": "2029-01-02"}, "not before maturity"),
        ("bonds", {"call_start": "2025-01-02"}, "no call_price"),
        ("bonds", {"put_date": "2025-01-02"}, "no put_price"),
        ("bonds", {"day_count": "BUS/252"}, "column 'day_count', row 1.*ACT/365F"),
        ("bonds", {"coupon_steps": "0.3;0.5;1"}, "Write decimals"),
    ],
)
def test_errors_name_the_place_and_the_remedy(table, change, message):
    with pytest.raises(InputError, match=f"(?s){message}") as raised:
        Market(**{table: sound_tables()[table].assign(**change)})
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)  # as workers pass it


def test_terms_in_text():
    assert coupon_steps("0.003; 0,5% ;1e-2;") == (0.003, 0.005, 0.01)
    spellings = ["30/360 US", "ISMA-30/360", "a/360", "Actual/365 (Fixed)", "ACT/ACT ICMA"]
    assert list(map(day_count, spellings)) == [
        "30/360 US",
        "30E/360",
        "ACT/360",
        "ACT/365F",
        "ACT/ACT",
    ]


SAVERS = {
    "csv": lambda frame, path: frame.to_csv(f"{path}.csv", index=False),
    "german": lambda frame, path: frame.rename(columns=str.title).to_csv(
        f"{path}.CSV", sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16", index=False
    ),
    "xlsx": lambda frame, path: frame.to_excel(f"{path}.xlsx", startrow=2, startcol=1, index=False),
    "shuffled": lambda frame, path: frame.sample(frac=1, random_state=0).to_parquet(
        f"{path}.parquet"
    ),
    "dataset": lambda frame, path: frame.to_parquet(path, partition_cols=[frame.columns[1]]),
}


@pytest.mark.parametrize("form", SAVERS)
def test_every_saved_form_is_the_same_market(tmp_path, form):
    tables = sound_tables()
    tables["stocks"].loc[3, "close"] = np.nan
    tables["defaults"] = pd.DataFrame({"date": ["2023-04-21"], "ticker": "007", "recovery": 0.4})
    tables["correlations"] = pd.DataFrame(
        {"date": ["2023-04-21"], "basket": "NA", "correlation": 0.3}
    )
    tables["bonds"] = tables["bonds"].assign(Desk="Rates", Leverage=1.25)
    for name, frame in tables.items():
        SAVERS[form](frame, tmp_path / name)
    assert load_market(tmp_path).fingerprint() == Market(**tables).fingerprint()


def test_a_dataset_keeps_a_column_that_only_a_later_part_has(tmp_path):
    (tmp_path / "stocks").mkdir()
    STOCKS[:2].to_parquet(tmp_path / "stocks" / "a.parquet")
    STOCKS[2:].assign(dividend=0.1).to_parquet(tmp_path / "stocks" / "b.parquet")
    assert load_market(tmp_path)["stocks"]["dividend"][0] == 0.1


def test_in_a_folder_our_names_mean_our_units(tmp_path):
    write(tmp_path / "rates.csv", "Rates\ndate,tenor,rate\n2024-01-12,5,3.64\n")
    with pytest.raises(InputError, match=r"rates\.csv, column 'rate', row 3"):
        load_market(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("stocks.csv", "date,ticker,close\n", "stocks twice"),
        ("market.json", '{"format_version": 2}', "Upgrade"),
        ("market.json", "[", "market.json cannot be read"),
        ("cds.parquet", "not Parquet", "cds.parquet cannot be read"),
    ],
)
def test_faults_of_a_folder(tmp_path, name, content, message):
    Market(stocks=STOCKS).save(tmp_path)
    write(tmp_path / name, content)
    with pytest.raises(InputError, match=message):
        load_market(tmp_path)


def test_stray_files_are_named_and_a_pickle_is_never_loaded(tmp_path):
    with pytest.raises(InputError, match="no market table"):
        load_market(tmp_path)
    Market(stocks=STOCKS, simulated=True).save(tmp_path)
    sound_tables()["cds"].to_pickle(tmp_path / "cds.pkl")
    write(tmp_path / "rate.csv", "date,tenor,rate\n")
    market = load_market(tmp_path)
    assert market.simulated
    assert "not read: cds.pkl, rate.csv" in market.notes[0].message
    (tmp_path / "cds.pkl").rename(tmp_path / "cds.csv")
    with pytest.raises(InputError, match="is not CSV"):
        load_market(tmp_path)
