import copy
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import backtest as bt
from backtest.market.load import load_market
from backtest.products.convertible.strategies.delta_cds import DeltaCds

BOOKS, MARKETS = {}, {}


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny") / "market"
    tables = bt.simulate_market(issuers=2, years=1).as_of("2021-04-30").tables()
    for name in ("stocks", "cds", "rates"):
        tables[name] = tables[name][tables[name]["date"] > "2020-12-01"]
    bt.Market(simulated=True, **tables).save(folder)
    return folder


@pytest.fixture
def home(tiny, tmp_path, monkeypatch):
    """A workspace with the folder `market`, seen from another working folder."""

    def once(market, product, needs, progress):
        key = market.fingerprint(), repr(product), needs
        if key not in BOOKS:
            BOOKS[key] = product.build(market, needs, progress)
        return replace(BOOKS[key], notes=list(BOOKS[key].notes))

    def loaded(folder):
        key = Path(folder).name, *sorted(file.name for file in Path(folder).glob("*"))
        if key not in MARKETS:
            MARKETS[key] = load_market(folder)
        return copy.copy(MARKETS[key])

    monkeypatch.setattr("backtest.market.load.load_market", loaded)
    monkeypatch.setattr(bt.Convertibles, "strategies", (DeltaCds,))  # The others only add time.
    monkeypatch.setattr("backtest.api.cached_book", once)
    shutil.copytree(tiny, tmp_path / "home" / "market")
    (tmp_path / "home" / "strategies").mkdir()
    (tmp_path / "home" / "strategies" / "ideas.py").write_text(
        "import backtest as bt\n"
        "class Part(bt.Strategy):\n"
        "    fraction: float = 0.5\n"
        "    def hedge(self, view):\n"
        "        return {'stock': -self.fraction * view.delta_shares}\n"
    )
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return tmp_path / "home"
