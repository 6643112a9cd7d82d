"""A stand-in for each real vendor's file that `test_importing.py` reads: its layout, our values."""

from datetime import datetime

import pytest

from backtest import load_market
from tests.market.files import records, write

EARLY, LATE = "2024-03-04", "2024-03-15"
D1, D2 = datetime(2024, 3, 4), datetime(2024, 3, 15)
NOT_APPLICABLE = "#N/A Field Not Applicable"


def bloomberg_history(security, fields, late, early, *more):
    above = [["Security", security], ["Start Date", D1], ["End Date", D2], ["Period", "D"], *more]
    return {"Worksheet": [*above, [], ["Date", *fields], [D2, *late], [D1, *early]]}


def bloomberg_search():
    """The first sheet's formulas are broken, and the second holds their values."""
    terms = {
        "Issuer Name": ("Acme Motor Co", "Zinc Realty LP"),
        "Ticker": ("ACME", "ZINC"),
        "Day Count": ("30/360", "30/360"),
        "First Cpn Dt": (NOT_APPLICABLE, "11/1/2022"),
        "Interest Accrued": (0, 1250.5),
        "Cpn Freq Des": (NOT_APPLICABLE, "S/A"),
        "CUSIP": ("000000AA1", "000000BB2"),
        "ISIN": ("US000000AA11", "US000000BB22"),
        "Par Amt": (1000, 1000),
        "Volume": (500, NOT_APPLICABLE),
        "Cmn Stk Tkr": ("ACME", "ZNC"),
        "Amt Out": (900_000_000, 250_000_000),
        "CV Model Delta S %": (12.5, 71.25),
        "CV Equity Option Value": (0.5, 21.75),
        "Conversion Ratio": (50.0, 12.5),
        "CV Conversion Price": (20.0, 80.0),
        "Init Conv Prem": (35, 30),
        "Issue Date": ("6/17/2022", "4/25/2022"),
        "Cpn": (0, 2.625),
        "Maturity": ("6/15/2027", "5/1/2028"),
        "BBG Composite": ("BB+", "BBB"),
        "Mty Type": ("CONVERTIBLE", "CONVERTIBLE"),
        "Currency": ("USD", "USD"),
    }
    typed = ("Issuer Name", "Par Amt", "Amt Out")
    broken = [values if name in typed else ("#NAME?",) * 2 for name, values in terms.items()]
    return {
        "Bonds": [list(terms), *zip(*broken, strict=True)],
        "Sheet1": [list(terms), *zip(*terms.values(), strict=True)],
        "Context": [["Summary"], ["SRCH Results"], [], ["Number of securities: 2"]],
    }


def refinitiv_sheet(name, early, late):
    """Codes and dates above the table, and the user's own sums to the right of it."""
    codes = [f"{name}{years}YEUAM=R" for years in (1, 5)]
    return [
        [name, *[None] * 6, "Start Date", D1],
        [codes[0], *[None] * 6, "End Date", D2],
        [codes[1]],
        *[[]] * 7,
        ["#NAME?", None, "1Y", "5Y"],
        [None, None, *codes],
        [None, "Timestamp", "Mid Spread Close", "Mid Spread Close"],
        [None, D1, *early, None, "diff", "abs(diff)", None, "Condition", "Count"],
        [None, D2, *late, None, -1.5, 1.5, None, "<0,01", 7],
    ]


# By the real file's name: the command's arguments, the content, and every row that it must give.
STAND_INS = {
    "bloomberg_bond.xlsx": (
        "bond_prices --ticker ACME",
        bloomberg_history(
            "ZZ000001 Corp", ["PX_MID", "PX_DIRTY_MID"], [104.5, 105.7], [103, 104.1]
        ),
        ["date", "bond", "clean_price"],
        [(EARLY, "ACME", 103), (LATE, "ACME", 104.5)],
    ),
    "bloomberg_stock.xlsx": (
        "stocks",
        bloomberg_history(
            "ACME US Equity",
            ["PX_OFFICIAL_CLOSE", "12MTH_IMPVOL_100.0%MNY_DF"],
            [61.37, 24.5],
            [60.12, 25],
            ["Currency", "USD"],
        ),
        ["date", "ticker", "close", "volatility"],
        [(EARLY, "ACME", 60.12, 0.25), (LATE, "ACME", 61.37, 0.245)],
    ),
    "bloomberg_terms.xlsx": (
        "bonds",
        bloomberg_search(),
        ["bond", "ticker", "face", "maturity", "conversion_ratio", "issue_date", "coupon"],
        [
            ("ACME", "ACME", 1000, "2027-06-15", 50, "2022-06-17", 0),
            ("ZINC", "ZNC", 1000, "2028-05-01", 12.5, "2022-04-25", 0.02625),
        ],
    ),
    "bloomberg_yield.xlsx": (
        "rates",
        bloomberg_history("GT05  Govt", ["PX_LAST", "PX_BID"], [2.75, 2.751], [2.5, 2.501]),
        ["date", "tenor", "rate"],
        [(EARLY, 5, 0.025), (LATE, 5, 0.0275)],
    ),
    "bloomberg_cds_wide.csv": (
        "cds --tenor 5",
        "Date,ACME,Z\n3/4/2024,81.125,#N/A N/A\n3/15/2024,79.5,210.75\n",
        ["date", "ticker", "tenor", "spread_bp"],
        [(EARLY, "ACME", 5, 81.125), (LATE, "ACME", 5, 79.5), (LATE, "Z", 5, 210.75)],
    ),
    "refinitiv_cds.xlsx": (
        "cds",
        {
            "Entities": [["Number", "Name"], [1, "Acme"], [2, "Zinc-Works"]],
            "Acme": refinitiv_sheet("ACMG", [9.5, 44.25], [9.75, 42.75]),
            "Zinc_Works": refinitiv_sheet("ZINC", ["Invalid RIC.", 120.5], [None, 119]),
        },
        ["date", "ticker", "tenor", "spread_bp"],
        [
            *[(EARLY, "Acme", 1, 9.5), (LATE, "Acme", 1, 9.75)],
            *[(EARLY, "Acme", 5, 44.25), (LATE, "Acme", 5, 42.75)],
            *[(EARLY, "Zinc_Works", 5, 120.5), (LATE, "Zinc_Works", 5, 119)],
        ],
    ),
    "markit_curves.csv": (
        "cds",
        "Date,Ticker,ShortName,RedCode,Tier,Ccy,DocClause,Contributor,Spread6m,Spread1y,Spread5y,"
        "Recovery,Rating1y,Rating5y,CompositeDepth5y,Sector,CompositeLevel5y\n"
        "4-Mar-24,ACME,Acme,ZZ00A0,SNRFOR,USD,XR14,Composite,,7.25%,6%,35%,NR,NR,3,Goods,Thin\n"
        "15-Mar-24,ACME,Acme,ZZ00A0,SNRFOR,USD,XR14,Composite,,,5.5%,35%,,NR,4,Goods,Thin\n",
        ["date", "ticker", "tenor", "spread_bp", "recovery"],
        [
            (EARLY, "ACME", 1, 725, 0.35),
            (EARLY, "ACME", 5, 600, 0.35),
            (LATE, "ACME", 5, 550, 0.35),
        ],
    ),
    "investing_fr_cds.csv": (
        "cds --ticker FR --tenor 5",
        '\ufeff"Date","Dernier","Ouv."," Plus Haut","Plus Bas","Variation %"\n'
        '"15/03/2024","41,75","40,50","42,00","40,25","3,09%"\n'
        '"04/03/2024","40,50","40,00","41,00","39,75","0,00%"\n',
        ["date", "ticker", "tenor", "spread_bp"],
        [(EARLY, "FR", 5, 40.5), (LATE, "FR", 5, 41.75)],
    ),
    "cdx_semicolons.csv": (
        "cds --ticker CDX --tenor 5",
        "Date;PX_LAST\r\n3/15/2024;71,125\r\n03/04/2024;70,5\r\n",
        ["date", "ticker", "tenor", "spread_bp"],
        [(EARLY, "CDX", 5, 70.5), (LATE, "CDX", 5, 71.125)],
    ),
    "fred_dgs5.csv": (
        "rates",
        f"observation_date,DGS5\n{EARLY},2.50\n2024-03-05,\n{LATE},2.75\n",
        ["date", "tenor", "rate"],
        [(EARLY, 5, 0.025), (LATE, 5, 0.0275)],
    ),
    "yahoo_stock.csv": (
        "stocks --ticker Y",
        "Date,Open,High,Low,Close,Adj Close,Volume\n"
        f"{EARLY},12.100000,12.400000,12.000000,12.250000,11.031250,1500300\n"
        f"{LATE},12.300000,12.600000,12.200000,12.500000,11.256378,1720900\n",
        ["date", "ticker", "close"],
        [(EARLY, "Y", 12.25), (LATE, "Y", 12.5)],
    ),
    "ifind_convertibles.csv": (
        "bond_prices",
        "代码,名称,交易日期,前收盘价,开盘价,收盘价,涨跌幅(%),应计利息,纯债价值,转股价格,转股比例,转换价值,"
        "期限(年),发行日期,票面利率/发行参考利率(%),交易市场,债券类型\n"
        "409901.NQ,甲乙退债,2024/03/04,20.0000,0.0000,22.5000,12.5000,null,101.5,2.000,50.0,null,"
        "6.0000,2020/05/11,0.4000,代办转让,可转债\n"
        "129902.SZ,丙丁转债,2024/03/04,125.0000,126.0000,130.2500,4.2000,0.75,98.25,12.500,8.0,120.5,"
        "6.0000,2021/08/09,0.5000,深交所,可转债\n",
        ["date", "bond", "dirty_price", "conversion_ratio"],
        [(EARLY, "129902.SZ", 130.25, 8), (EARLY, "409901.NQ", 22.5, 50)],
    ),
    "make_whole_table.csv": (
        "make_whole --ticker B",
        'Effective Date,$40.00,$125.00\n"March 4, 2024",6.2500,0.8125\n'
        '"March 15, 2029",6.2500,0.0000\n',
        ["date", "stock_price", "extra_shares"],
        [(EARLY, 40, 6.25), (EARLY, 125, 0.8125), ("2029-03-15", 40, 6.25), ("2029-03-15", 125, 0)],
    ),
}


@pytest.mark.parametrize("name", STAND_INS)
def test_a_stand_in_gives_its_values(tmp_path, command, name):
    arguments, content, columns, rows = STAND_INS[name]
    table, *flags = arguments.split()
    file = write(tmp_path / name, content, "gbk" if name.startswith("ifind") else "utf-8")
    status, _, error = command("import", file, "--into", tmp_path / "m", "--table", table, *flags)
    assert status == 0, error
    stored = load_market(tmp_path / "m")[table]
    assert sorted(records(stored[columns])) == sorted(rows)
    if table == "bonds":
        terms = stored.set_index("bond").loc["ZINC"]
        assert (terms["frequency"], terms["currency"], terms["day_count"]) == (2, "USD", "30/360")


def test_every_real_file_has_a_stand_in(shared):
    assert {file.name for file in (shared / "exports").iterdir()} == set(STAND_INS)
