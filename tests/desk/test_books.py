"""The books that users have, the files that they come in, and the folder that is written."""

import json

import pandas as pd
import pytest
from pypdf import PdfReader

import backtest as bt
from backtest.products.convertible.strategies.bs_delta import BsDelta
from tests.desk.conftest import book

BROKER = """Positions of account 12-345
As of the close

Symbol,Description,Long/Short,Qty
SIM02-CB,Convertible 2%,Long,"2,000,000"
SIM02,Common stock,Short,"15,000"
SIM03,Common stock,Long,100
"""


@pytest.fixture(scope="module")
def early(market):
    return market.as_of("2021-06-15")


def changed(market, **tables):
    return bt.Market(**market.tables() | tables)


def by_name(sheet):
    return sheet.orders.query("kind != 'cds'").set_index("instrument")


def test_from_a_brokers_file_to_a_folder(early, command, tmp_path):
    early.save(tmp_path / "market")
    (tmp_path / "book.csv").write_text(BROKER)
    out, given = tmp_path / "out", (tmp_path / "market", "--book", tmp_path / "book.csv")
    status, printed, _ = command("orders", *given, "--strategy", "delta-cds", "--out", out)
    assert status == 0 and "simulated data" in printed
    orders = pd.read_csv(out / "orders.csv")
    assert list(orders)[:5] == ["instrument", "kind", "held", "target", "order"]
    assert orders["held"].tolist() == [2e6, -15000, 100, 0]
    assert orders["order"][2] == -100 and "hedges no bond" in orders["note"][2]
    swap = orders.iloc[3]
    assert (swap["maturity"], swap["coupon_bp"]) == ("2024-06-20", 100)
    # Three years of the difference between spread and coupon, less a little discounting.
    rough = swap["order"] * (swap["spread_bp"] - 100) / 1e4 * 3
    assert swap["upfront"] == pytest.approx(rough, rel=0.08)
    sheets = pd.read_excel(out / "orders.xlsx", sheet_name=None, engine="calamine")
    assert sheets["risk"]["issuer"].tolist() == ["SIM02", "SIM03"]
    assert all((own["data"] == "simulated").all() for n, own in sheets.items() if n != "notes")
    assert json.loads((out / "orders.json").read_text())["date"] == "2021-06-15"
    pages = [page.extract_text().lower() for page in PdfReader(out / "report.pdf").pages]
    assert 2 <= len(pages) <= 3 and all("simulated data" in page for page in pages)

    (tmp_path / "book.csv").write_text(BROKER.replace("SIM02-CB", "SIM02CB"))
    files = {path: path.read_bytes() for path in out.iterdir()}
    status, _, error = command("orders", *given, "--strategy", "delta-cds", "--out", out)
    assert status == 2 and "row 5: 'SIM02CB'. Did you mean 'SIM02-CB'?" in error
    assert {path: path.read_bytes() for path in out.iterdir()} == files


def test_a_workbook_is_read_as_a_table_is(early, tmp_path):
    held = book(SIM01_CB=-1e6, SIM01=2000)
    held.to_excel(tmp_path / "book.xlsx", index=False)
    sheet = bt.orders(early, tmp_path / "book.xlsx", "bs-delta")
    pd.testing.assert_frame_equal(sheet.orders, bt.orders(early, held, "bs-delta").orders)
    assert by_name(sheet).loc["SIM01", "target"] > 0


@pytest.mark.parametrize(
    ("held", "options", "message"),
    [
        (book(SIM01_CB="many"), {}, "row 1.*quantity|quantity.*row 1"),
        (book(SIM01_CB=None), {}, "quantity"),
        (book(SIM01_CB=1).drop(columns="quantity"), {}, "instrument and quantity"),
        (book(SIM01_CB=1).assign(kind="cds"), {}, "is no cds. Give its kind as bond"),
        (book(SIM01_CB=1).assign(kind="warrant"), {}, "Unknown kind"),
        (book(SIM01_CB=-1).assign(side="buy"), {}, "does not fit"),
        (book(SIM01_CB=1), {"date": "2030-01-01"}, "market ends on 2021-06-15"),
        (book(SIM01_CB=1), {"date": "soon"}, "date is 'soon'"),
        (book(SIM01_CB=1), {"product": bt.Barrier}, "product"),
        ([("SIM01-CB", 1)], {}, "Give a file or a table"),
    ],
)
def test_bad_input(early, held, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.orders(early, held, "bs-delta", **options)


def test_stale_halted_and_gone(early):
    stocks, prices = early["stocks"], early["bond_prices"]
    last = {"SIM01-CB": "2021-06-10", "SIM02-CB": "2021-06-08", "SIM03-CB": "2021-03-01"}
    prices = prices[~(prices["date"] > pd.to_datetime(prices["bond"].astype(str).map(last)))]
    stocks = stocks[~((stocks["ticker"] == "SIM02") & (stocks["date"] > "2021-06-08"))]
    held = book(SIM01_CB=1e6, SIM02_CB=1e6, SIM03_CB=1e6, SIM02=-10, SIM03=-20)
    sheet = bt.orders(changed(early, stocks=stocks, bond_prices=prices), held, "bs-delta")
    orders = by_name(sheet)
    assert orders.loc[["SIM01-CB", "SIM02-CB", "SIM02"], "price_age_days"].tolist() == [5, 7, 7]
    assert orders.loc["SIM01", "order"] < 0
    assert orders.loc[["SIM02", "SIM03", "SIM03-CB"], "order"].tolist() == [0, 0, 0]
    codes = {note.code: set(note.counts) for note in sheet.notes}
    assert codes["holding_unvalued"] == {"SIM03-CB"} and codes["hedge_kept"] == {"SIM03"}
    assert sheet.risk.set_index("issuer").loc["SIM02", "delta"] > 1e5


def test_coming_events(early):
    bonds = early["bonds"]
    bonds.loc[bonds["bond"] == "SIM03-CB", ["put_date", "put_price"]] = "2021-08-02", 101.0
    dates = {"date": ["2021-06-10", "2021-06-14"], "effective_date": "2021-06-30"}
    calls = pd.DataFrame(dates).assign(bond=["SIM02-CB", "SIM01-CB"], event="call", price=100.5)
    market = changed(early, bonds=bonds, bond_events=calls)
    held = book(SIM01_CB=1e6, SIM02_CB=-2e6, SIM03_CB=1e6)
    events = bt.orders(market, held, "bs-delta", date="2021-06-11").events
    found = {
        (e.instrument, e.event): (f"{e.event_date:%m-%d}", e.amount) for e in events.itertuples()
    }
    assert found == {
        ("SIM02-CB", "call"): ("06-30", pytest.approx(-2.01e6)),
        ("SIM01-CB", "coupon"): ("07-02", pytest.approx(1e4)),
        ("SIM03-CB", "coupon"): ("07-02", pytest.approx(1e4)),
        ("SIM03-CB", "put"): ("08-02", pytest.approx(1.01e6 + 1e4 * 31 / 184)),
    }


def test_a_conversion_on_the_date_delivers_its_shares(market):
    bonds = market["bonds"]
    bonds.loc[bonds["bond"] == "SIM04-CB", "maturity"] = pd.Timestamp("2021-12-15")
    ended = changed(market, bonds=bonds)
    shares = 1000 * bonds.set_index("bond").loc["SIM04-CB", "conversion_ratio"]
    sheet = bt.orders(ended, book(SIM04_CB=1e6, SIM04=-5000), "bs-delta", date="2021-12-15")
    assert by_name(sheet).loc["SIM04", "order"] == pytest.approx(5000 - shares)


def test_cash_alone_is_invested_on_any_date(early):
    sheet = bt.orders(early, book(cash=1e6), "bs-delta", select="double-low:n=2")
    assert sheet.orders.query("kind == 'bond'")["order_value"].tolist() == pytest.approx([5e5] * 2)


@pytest.mark.parametrize("held", [book(cash=1), book(ETF=5), book(SIM01_CB=0)])
def test_a_book_with_no_bond(early, held):
    sheet = bt.orders(early, held, "bs-delta")
    assert sheet.orders["target"].sum() == 0
    assert sheet.report().document.sections


def test_one_currency_of_a_mixed_market_needs_no_rates_of_exchange(early):
    bonds = early["bonds"]
    mixed = changed(early, bonds=bonds.assign(currency=["USD"] * 5 + ["JPY"]))
    assert bt.orders(mixed, book(SIM05_CB=1e6), "bs-delta").about["currency"] == "JPY"
    with pytest.raises(bt.InputError, match="no fx table"):
        bt.orders(mixed, book(SIM05_CB=1e6, SIM01_CB=1e6), "bs-delta")


def test_a_users_pricer_values_the_stresses(early):
    class Half:
        def value(self, bonds):
            return 60 + bonds["parity"] / 2

    product = bt.Convertibles(model=Half(), spread_source="flat", imply_dividends=False)
    sheet = bt.orders(early, book(SIM02_CB=1e6), "bs-delta", product=product)
    fall = sheet.stress.query("stock_move == -0.3 and spread_move_bp == 300").iloc[0]
    assert fall["pnl"] == pytest.approx(-0.3 * sheet.risk["delta"].item())
    assert fall["pnl_after"] == pytest.approx(0, abs=1e-6)


def test_a_bond_that_is_named_like_its_stock(early):
    renamed = {
        name: early[name].assign(bond=early[name]["bond"].astype(str).str.removesuffix("-CB"))
        for name in ("bonds", "bond_prices")
    }
    market, held = (
        changed(early, **renamed),
        book(SIM02_CB=1e6, SIM02=-5).assign(instrument="SIM02"),
    )
    with pytest.raises(bt.InputError, match="both a bond and a stock"):
        bt.orders(market, held, "bs-delta")
    sheet = bt.orders(market, held.assign(kind=["", "Equity"]), "bs-delta")
    assert sheet.orders[["kind", "held"]].to_numpy().tolist() == [["bond", 1e6], ["stock", -5]]
    assert "read_as_bond" in [note.code for note in sheet.notes]


def test_the_default_date_has_closes_to_deal_on(early):
    stocks = early["stocks"]
    market = changed(early, stocks=stocks[stocks["date"] < "2021-06-15"])
    sheet = bt.orders(market, book(SIM02_CB=1e6), "bs-delta")
    assert (sheet.about["date"], sheet.notes[0].code) == ("2021-06-14", "earlier_date")
    assert by_name(sheet).loc["SIM02", "order"] < 0


def test_a_fund_replays_shares_that_hedge_no_bond(early):
    trades = book(SIM02_CB=1e6, ETF=-1000).assign(trade_date="2021-03-01")
    fund = bt.fund(early, trades, 2e6, "bs-delta", costs=bt.Costs(bid_ask=False))
    closes = early["stocks"].query("ticker == 'ETF' and date >= '2021-03-01'")["close"]
    gain = fund.fund.query("strategy == 'as-traded'")["pnl_stock"].sum()
    assert gain == pytest.approx(-1000 * (closes.iloc[-1] - closes.iloc[0]))


def test_a_count_near_its_trigger(early):
    stocks, bonds = early["stocks"], early["bonds"]
    own = bonds["bond"] == "SIM03-CB"
    parity = stocks.query("ticker == 'SIM03'")["close"] * bonds.loc[own, "conversion_ratio"].item()
    recent = parity.iloc[-30:].sort_values() / 1000
    terms = {"call_start": bonds["issue_date"], "call_days": 15, "call_window": 30}
    bonds = bonds.assign(**terms, call_price=100.0, call_trigger=9.0)
    # Between the twelfth and the thirteenth highest of the last thirty closes.
    bonds.loc[own, "call_trigger"] = recent.iloc[-13:-11].mean()
    product = bt.Convertibles(bonds=("SIM02-CB", "SIM03-CB"))
    held = book(SIM02_CB=1e6, SIM03_CB=1e6)
    sheet = bt.orders(changed(early, bonds=bonds), held, "bs-delta", product=product)
    counts = sheet.events.dropna(subset="count")[["instrument", "event", "count", "needed"]]
    assert counts.to_numpy().tolist() == [["SIM03-CB", "call count", 12, 15]]


def test_orders_spare_only_the_fields_that_no_one_can_read(early, monkeypatch):
    read = []

    class Own(BsDelta):
        def hedge(self, view):
            read.append((view.fair_price, view.implied_volatility, view.yield_to_maturity))
            return super().hedge(view)

    held = pd.DataFrame({"instrument": ["SIM02-CB"], "quantity": [1e6]})
    whole = bt.orders(early, held, Own)
    assert all(values[1] > -1 for values in read[-1])
    for appraisal in ("assemble.fair_prices", "implied_volatility.of_quotes"):
        monkeypatch.setattr(f"backtest.products.convertible.{appraisal}", pytest.fail)
    spared = bt.orders(early, held, "bs-delta")
    for table in ("orders", "risk", "stress", "replayed", "value_at_risk"):
        assert getattr(spared, table).equals(getattr(whole, table))
