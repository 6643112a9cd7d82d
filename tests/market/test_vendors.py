"""Vendors' layouts, with invented names and numbers."""

import datetime
import json

import pandas as pd
import pytest

from backtest import InputError, Market, import_file
from tests.market.files import imported, records, sound_tables, write

DAY, NEXT = "2024-03-04", "2024-03-05"
D1, D2 = datetime.date(2024, 3, 4), datetime.date(2024, 3, 5)


def read(folder, content, table, **options):
    file = write(folder / ("in.csv" if isinstance(content, str) else "in.xlsx"), content)
    return import_file(file, folder / "market", table, **options)


@pytest.mark.parametrize(
    "content",
    [
        "bond_id,list_dt,price\n119901,2020-02-03,121.5\n119902,2020-05-04,99\n",
        "转债一览\n可转债代码,转债价格,发行日期\n119901,121.5,2020-02-03\n119902,99,2020-05-04\n合计,220.5,",
        "code,close\n119901,121.5\n119902,99\n\nSource: a vendor",
    ],
)
def test_a_snapshot_takes_its_date_from_the_user(tmp_path, content):
    with pytest.raises(InputError, match="--set date="):
        imported(tmp_path, content, "bond_prices")
    rows = read(tmp_path, content, "bond_prices", constants={"date": DAY}).rows
    assert list(rows) == ["date", "bond", "dirty_price"]
    assert records(rows) == [(DAY, "119901", 121.5), (DAY, "119902", 99)]


def test_a_snapshot_may_say_its_date_above_the_table(tmp_path):
    result = read(tmp_path, f"As of,{DAY}\n\nTicker,1Y,5Y\nA,30,60\n", "cds")
    assert records(result.rows) == [(DAY, "A", 1, 30), (DAY, "A", 5, 60)]
    assert any(f"The date is {DAY}" in line for line in result.warnings)


MIDS = [(DAY, "US1", 100.5), (NEXT, "US1", 101), (DAY, "US2", 90), (NEXT, "US2", 91)]
QUOTES = [("US1", "Bid", 100, 100.5), ("US1", "Ask", 101, 101.5), ("US2", "Ask", 91, 92)]
QUOTES.append(("US2", "Bid", 89, 90))
CODED = [["A BOND", f"{name}(CMP{side[0]})~U$", *prices] for name, side, *prices in QUOTES]


@pytest.mark.parametrize(
    "content",
    [
        {"Sheet": [["Name", "Code", D1, D2], *CODED]},
        {"Sheet": list(zip(["Name", "Code", D1, D2], *CODED, strict=True))},
        {"Sheet": [["Quotes"], [], ["ISIN", "Field", DAY, NEXT], *QUOTES]},
        {"Sheet": [["Field", "ISIN", D1, D2], *([s, n, *p] for n, s, *p in QUOTES)]},
        {"Sheet": [["Name", D1, D2], *([f"{n} - {s.upper()} PRICE", *p] for n, s, *p in QUOTES)]},
        f"ISIN,Name,{DAY},{NEXT}\nUS1,One,100.5,101\nUS2,Two,90,91\n",
        f",{DAY},{NEXT}\nUS1,100.5,101\nUS2,90,91\n",
        "date,isin,side,price\n"
        + "".join(f"{DAY},{n},{s},{a}\n{NEXT},{n},{s},{b}\n" for n, s, a, b in QUOTES),
    ],
)
def test_dates_across_and_sides_on_rows_of_their_own(tmp_path, content):
    assert [row[:3] for row in imported(tmp_path, content, "bond_prices")] == MIDS


def test_a_bonds_bid_and_ask_give_its_half_spread(tmp_path):
    rows = imported(tmp_path, f"date,bond,bid,ask\n{DAY},A,99.5,100.5\n", "bond_prices")
    assert rows == [(DAY, "A", 100, 50)]


def test_crsp(tmp_path):
    text = (
        "PERMNO,date,TICKER,DIVAMT,FACPR,PRC\n1,20240304,A,0.3,0,-80\n1,20240304,A,1,0,-80\n"
        "1,20240305,A,0,1,40\n1,20240306,A,4,0.11,36\n1,20240307,A,,,0\n"
    )
    expected = [(80, 1.3, None), (40, 0, 2), (36, 4, None)]  # a spin-off is paid, not split
    for name, options in (("a", {}), ("b", {"columns": {"split": "FACPR"}})):
        rows = imported(tmp_path / name, text, "stocks", **options)
        assert [row[2:] for row in rows] == [*expected, (None, None, None)]
    text = f"permno,date,prc,cfacpr\n7,{NEXT},20,1\n8,{NEXT},5,3\n7,{DAY},30,1.5\n"
    assert [row[1:] for row in imported(tmp_path, text, "stocks")] == [
        ("7", 30, None),
        ("7", 20, 1.5),
        ("8", 5, None),
    ]


def test_trace_gives_the_last_trade_that_stands(tmp_path):
    trades = [("15:51:30", "T", 101.25), ("9:30:00", "T", 101), ("16:00:00", "T", 10.1)]
    trades.append(("16:00:00", "X", 10.1))
    text = "cusip_id,trd_exctn_dt,trd_exctn_tm,trc_st,rptd_pr\n"
    text += "".join(f"9AA1,{DAY},{time},{status},{price}\n" for time, status, price in trades)
    for rule, price in ((None, 101.25), ("first", 101), ("mean", 101.125)):
        assert imported(tmp_path / str(rule), text, "bond_prices", repeats=rule) == [
            (DAY, "9AA1", price)
        ]


def test_the_last_of_a_day_goes_by_the_clock_or_the_files_direction(tmp_path):
    text = f"date,A\n{DAY} 4:00 PM,2\n{DAY} 11:00 AM,1\n"
    assert imported(tmp_path / "a", text, "stocks", repeats="last") == [(DAY, "A", 2)]
    text = f"date,A\n{NEXT},3\n{DAY},2\n{DAY},1\n"
    assert imported(tmp_path / "b", text, "stocks", repeats="last")[0] == (DAY, "A", 2)


@pytest.mark.parametrize(
    "text", ["1130304", "113/03/04", "民國113年3月4日", "R6.3.4", "令和6年3月4日"]
)
def test_era_dates(tmp_path, text):
    assert imported(tmp_path, f"日期,收市價\n{text},10\n", "stocks", ticker="A") == [(DAY, "A", 10)]


def test_eras_that_change_within_a_file(tmp_path):
    text = "国債金利情報,,(単位 : %)\n基準日,1年,2年\nH31.4.26,-0.15,-\nR1.5.7,-0.16,-\n※注記,,\n"
    rows = import_file(write(tmp_path / "in.csv", text, "cp932"), tmp_path / "m", "rates").rows
    assert records(rows) == [("2019-04-26", 1, -0.0015), ("2019-05-07", 1, -0.0016)]
    rows = imported(tmp_path / "a", "date,A\n99/12/31,1\n100/01/03,2\n", "stocks")
    assert [row[0] for row in rows] == ["2010-12-31", "2011-01-03"]
    assert imported(tmp_path, "date,A\n991231,1\n", "stocks", dates="roc")[0][0] == "2010-12-31"


def test_a_live_first_row_is_left_out_and_owned_up_to(tmp_path):
    result = read(tmp_path, f"date,close\n16:00,58\n{DAY},57.3\n", "stocks", ticker="A")
    assert records(result.rows) == [(DAY, "A", 57.3)]
    assert "row 2: '16:00' is a live quote" in result.warnings[0]


SERIES = [f"3M CO SNR XR14 {tenor} $ - CDS PREM. MID" for tenor in ("6M", "10Y")]


@pytest.mark.parametrize(
    "rows",
    [
        [["Name", *SERIES], ["Code", "M6(SM)", "M10(SM)"], [D1, 0.5, 70]],
        [[None, *SERIES, None, None, *SERIES], [D1, 0.5, 70, None, D1], [D2, *[None] * 3, D2]],
        [[None, *SERIES, None, None, *SERIES], [D1, 0.5, 70], [D2]],
        [["Date", *SERIES, None, "Date", *SERIES], [*[None] * 4, D1, 0.5, 70]],
        [["Name", D1, D2], [SERIES[0], 0.5, "NA"], [SERIES[1], 70, "NA"]],
    ],
)
def test_datastream_names_and_an_empty_table_beside_a_full_one(tmp_path, rows):
    assert imported(tmp_path, {"S": rows}, "cds") == [
        (DAY, "3M CO", 0.5, 0.5),
        (DAY, "3M CO", 10, 70),
    ]


def test_senior_and_subordinated_series_stay_apart(tmp_path):
    names = [f"BANK {tier} MM 5Y E - CDS PREM. MID" for tier in ("SNR", "SUB")]
    rows = imported(tmp_path, {"S": [["Name", *names], [D1, 50, 90]]}, "cds")
    assert [(row[1], row[3]) for row in rows] == [("BANK SNR MM E", 50), ("BANK SUB MM E", 90)]


@pytest.mark.parametrize(
    "name", ["3M COMPANY", "7M HOLDINGS", "3M", "3M CDS", "20 YEARS LTD", "A 3M CO"]
)
def test_a_name_that_opens_like_a_tenor(tmp_path, name):
    for top in (f"date,{name},ZINC", f",{name},ZINC\nDate,PX_LAST,PX_LAST"):
        rows = read(tmp_path, f"{top}\n{DAY},44.5,80\n", "cds", tenor=5, dry_run=True).rows
        assert records(rows) == [(DAY, name.removesuffix(" CDS"), 5, 44.5), (DAY, "ZINC", 5, 80)]


def test_a_tenor_may_open_the_names_of_a_curve(tmp_path):
    rows = imported(tmp_path, f"date,6M ZINC,5Y ZINC\n{DAY},44.5,80\n", "cds")
    assert rows == [(DAY, "ZINC", 0.5, 44.5), (DAY, "ZINC", 5, 80)]


KEY = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM."


@pytest.mark.parametrize(
    "content",
    [
        f"KEY,TIME_PERIOD,OBS_VALUE\n{KEY}SR_1Y6M,{DAY},0.2\n{KEY}BETA0,{DAY},7\n"
        f"{KEY}PY_5Y,{DAY},9\n{KEY}SR_5Y,{DAY},-0.1\n",
        f"DATE,TIME PERIOD,Spot rate ({KEY}SR_1Y6M),Spot rate ({KEY}SR_5Y)\n"
        f"{DAY},04 Mar 2024,0.2,-0.1\n",
    ],
)
def test_ecb_series_keys(tmp_path, content):
    assert imported(tmp_path, content, "rates") == [
        (DAY, 1.5, 0.002, "EUR"),
        (DAY, 5, -0.001, "EUR"),
    ]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Date;Zero Rate;Discount\n04/03/2024;;1\n16/05/2024;2;0.996\n04/03/2025;3;0.97\n", {}),
        ("Date,Zero Rate\n2024-05-16,2\n2025-03-04,3\n", {"constants": {"date": DAY}}),
        ("Maturity Date,Yield\n2024-05-16,2\n2025-03-04,3\n", {"constants": {"date": DAY}}),
        (f"Date,Maturity,Yield\n{DAY},2024-05-16,2\n{DAY},2025-03-04,3\n", {}),
        (f"Curve Date,{DAY}\nMaturity Date,Yield\n2024-05-16,2\n2025-03-04,3\n", {}),
    ],
)
def test_a_curve_by_maturity_date(tmp_path, content, options):
    assert imported(tmp_path, content, "rates", **options) == [(DAY, 0.2, 0.02), (DAY, 1, 0.03)]


def test_a_curve_with_no_day_of_its_own_asks_for_one(tmp_path):
    text = "Date,Zero Rate,Discount\n2016-03-14,2.1,0.978\n2017-03-14,2.2,0.958\n"
    with pytest.raises(InputError, match=r"maturities of one curve.*--set date="):
        imported(tmp_path, text, "rates", tenor=1)


def test_tushare_terms(tmp_path):
    clause = "20210310-20230309,票面利率:0.30%;20230310-20240309,票面利率:2.00%"
    text = (
        "ts_code,stk_code,maturity,par,value_date,maturity_date,coupon_rate,first_conv_price,"
        "conv_price,rate_clause,maturity_call_price\n"
        f'119901.SH,609901.SH,3.0,100,20210310,20240310,0.3,12.5,10,"{clause}",110\n'
    )
    bond = read(tmp_path, text, "bonds").rows.iloc[0]
    assert (bond["ticker"], bond["maturity"]) == ("609901.SH", pd.Timestamp("2024-03-10"))
    assert (bond["conversion_ratio"], bond["redemption"]) == (8, 108)
    assert bond["coupon_steps"] == "0.3%;0.3%;2%"


@pytest.mark.parametrize(
    "code", ["113999", "113999.0", "sh113999", "113999.XSHG", "SHSE.113999", "113999 CH Equity"]
)
def test_a_shanghai_code_in_any_spelling_is_dirty_and_joins_its_terms(tmp_path, code):
    Market(bonds=sound_tables()["bonds"].assign(bond="113999.SH")).save(tmp_path / "market")
    rows = read(tmp_path, f"code,date,price\n{code},{DAY},117.3\n", "bond_prices").rows
    assert records(rows[["bond", "dirty_price"]]) == [("113999.SH", 117.3)]


def test_an_index_of_shanghai_is_not_the_stock_of_shenzhen(tmp_path):
    imported(tmp_path, f"date,code,close\n{DAY},000001.SH,3000\n", "stocks")
    rows = imported(tmp_path, f"date,code,close\n{DAY},sz000001,10\n", "stocks")
    assert [row[1] for row in rows] == ["000001.SH", "sz000001"]


RECORDS = [{"date": DAY, "close": 10.5}, {"date": NEXT, "close": "11.25"}, {"date": "2024-03-06"}]
FRAME = pd.DataFrame({"close": [10.5, 11.25]}, pd.Index([DAY, NEXT]))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)) + "\n",
        json.dumps({"status": "ok", "result": {"symbol": "A", "data": RECORDS}}, indent=1),
        json.dumps(
            {"tables": [{"fields": ["date", "close"], "data": [[DAY, 10.5], [NEXT, 11.25]]}]}
        ),
        json.dumps({"date": [DAY, NEXT], "close": [10.5, 11.25]}),
        *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split")),
    ],
)
def test_json(tmp_path, text):
    ticker = None if "symbol" in text else "A"
    assert imported(tmp_path, text, "stocks", ticker=ticker) == [
        (DAY, "A", 10.5),
        (NEXT, "A", 11.25),
    ]


@pytest.mark.parametrize(
    "text", ['{"a": 1', "[]", '{"a": {"b": []}}', "[" * 5000, '[[1], {"a": 2}]']
)
def test_json_with_no_table_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"in\.csv"):
        imported(tmp_path, text, "stocks")


@pytest.mark.parametrize(
    ("content", "options", "column"),
    [
        ("Security,CDX HY CDSI GEN 5Y PRC Corp\n\nDate,PX_LAST\n{},107", {"ticker": "HY"}, "price"),
        ("Date,PX_LAST\n{},107", {"ticker": "CDX.NA.HY", "tenor": 5}, "price"),
        ("Date,CDX HY 5Y,CDX IG 5Y\n{},107,107", {"ticker": "CDX HY"}, "price"),
        ("Date,CDX HY 5Y,CDX IG 5Y\n{},107,107", {"ticker": "CDX IG"}, "spread_bp"),
        ("Date,Ticker,Last\n{},CDX.HY,107", {"tenor": 5}, "price"),
        ("Date,Ticker,coupon_bp,price\n{},X,500,107", {"tenor": 5}, "price"),
        ("Date,Ticker,Spread,Price\n{},X,350,107", {"tenor": 5}, "price"),
        ("date,ticker,tenor,price\n{},X,5,107", {}, "price"),
        ("Date,Price\n{},107", {"ticker": "FRANCE", "tenor": 5}, "spread_bp"),
        ("Date,X\n{},107", {"ticker": "X", "tenor": 5, "columns": {"price": "X"}}, "price"),
    ],
)
def test_an_index_that_is_quoted_as_a_price(tmp_path, content, options, column):
    row = read(tmp_path, content.format(DAY), "cds", **options).rows.iloc[0]
    assert [name for name in ("spread_bp", "price") if row.get(name) == 107] == [column]


def test_a_high_yield_spread_that_looks_like_a_price_is_never_silent(tmp_path):
    text = f"Date,Ticker,Spread\n{DAY},CDX.HY,107\n"
    assert "looks like its price" in read(tmp_path, text, "cds", tenor=5).warnings[-1]
    quotes = sound_tables()["cds"].assign(ticker="CDX.NA.HY")
    assert Market(cds=quotes.assign(spread_bp=quotes["spread_bp"] * 3)).findings == []
    (finding,) = Market(cds=quotes.assign(spread_bp=quotes["spread_bp"] - 15)).findings
    assert finding.code == "price_as_spread"


GRID = [
    ("B", DAY, 23, 11.5),
    ("B", DAY, 1038, 4.25),
    ("B", "2030-03-15", 23, 9),
    ("B", "2030-03-15", 1038, 0),
]
EURO = [(DAY, "EUR", "USD", 1.085)]


@pytest.mark.parametrize(
    ("table", "content", "options", "rows"),
    [
        (
            "make_whole",
            ',Stock Price,\nEffective Date,$23.00,"$1,038.00"\n"March 4, 2024",11.5,4.25\n'
            '"March 15, 2030",9,0.0000\n',
            {"ticker": "B"},
            GRID,
        ),
        (
            "make_whole",
            f"Stock Price,{DAY},2030-03-15\n23,11.5,9\n1038,4.25,0\n",
            {"ticker": "B"},
            GRID,
        ),
        ("make_whole", f"Bond,Date,Share Price,Additional Shares\nB,{DAY},23,11.5\n", {}, GRID[:1]),
        (
            "schedules",
            "ISIN,Type,Start Date,End Date,Price,Trigger\nB,Call,15/03/2027,1/4/2030,100,130%\n",
            {},
            [("B", "call", "2027-03-15", "2030-04-01", 100, 1.3)],
        ),
        (
            "schedules",
            "Date,Price\n2027-03-15,102.5\n",
            {"ticker": "B", "constants": {"clause": "Put"}},
            [("B", "put", "2027-03-15", 102.5)],
        ),
        (
            "bond_events",
            f"Code,Announced,Event,Effective Date,Price\nB,{DAY},Delisting,2024-04-02,\n",
            {},
            [(DAY, "B", "delisting", "2024-04-02", None)],
        ),
        ("fx", f"date,currency,base,rate\n{DAY},eur,usd,1.085\n", {}, EURO),
        ("fx", f"Date,EURUSD Curncy\n{DAY},1.085\n", {}, EURO),
        ("fx", f"DATE,DEXUSEU\n{DAY},1.085\n", {}, EURO),
        ("fx", f"Date,Pair,Close\n{DAY},EUR/USD,1.085\n", {}, EURO),
        ("fx", f"Date,Close\n{DAY},1.085\n", {"ticker": "EURUSD=X"}, EURO),
        ("fx", f"Date,USD,\n{DAY},1.085,\n", {"constants": {"currency": "EUR"}}, EURO),
        ("fx", f"CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE\nUSD,EUR,{DAY},1.085\n", {}, EURO),
        (
            "bonds",
            "ISIN,Par,Maturity,Cpn\nUS1,1000,2030-01-15,5.5\n",
            {"constants": {"kind": "straight"}},
            [("US1", "US1", 1000, "2030-01-15", None, 0.055, "straight")],
        ),
    ],
)
def test_clauses_events_and_exchange_rates(tmp_path, table, content, options, rows):
    assert imported(tmp_path, content, table, **options) == rows


def test_a_real_make_whole_table(tmp_path, shared):
    file = shared / "exports" / "make_whole_table.csv"
    rows = records(import_file(file, tmp_path, "make_whole", ticker="B").rows)
    assert len(rows) == 70
    assert ("B", "2024-03-15", 38, 4.3978) in rows
