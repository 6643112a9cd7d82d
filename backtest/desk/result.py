"""What `orders` returns, and the folder that it is saved in."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from backtest.engine.store import REPEAT, write_files
from backtest.notes import Note
from backtest.output import check_writable, staged_folder, write_csv, write_json

if TYPE_CHECKING:
    from backtest.tearsheet.report import Report

TABLES = ("orders", "hedges", "risk", "totals", "stress", "value_at_risk", "replayed", "events")
_KIND, _ABOUT, _WORKBOOK = "set of orders", "orders.json", "orders.xlsx"
_FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False)
class OrderSheet:
    """One date's orders and risk. Amounts are in `about["currency"]`, and a loss is negative.

    Each table also has the columns `date`, `currency`, `marking` and `data`.

    >>> import backtest as bt, pandas as pd
    >>> book = pd.DataFrame({"instrument": ["SIM01-CB"], "quantity": [1e6]})
    >>> sheet = bt.orders(bt.simulate_market(issuers=1, years=1), book, "bs-delta")
    >>> sheet.totals.set_index("risk").loc["delta", "after"].round().item() == 0
    True
    >>> sheet.save("today", report=False)
    """

    orders: pd.DataFrame
    """A row for each instrument: `held`, `target` and `order`, in face, shares or notional."""
    hedges: pd.DataFrame
    """The same before netting: a row for each bond and each instrument that is held for it."""
    risk: pd.DataFrame
    """A row for each issuer, with each risk as held and, ending in `_after`, after the orders."""
    totals: pd.DataFrame
    """A row for each risk of the whole book, `before` and `after` the orders."""
    stress: pd.DataFrame
    """A row for each jump in stocks and spreads, volatility or rates: `pnl` and `pnl_after`."""
    value_at_risk: pd.DataFrame
    """A row for each level, with value at risk and expected shortfall as positive losses."""
    replayed: pd.DataFrame
    """A row for each past day that was replayed on the book."""
    events: pd.DataFrame
    """Coupons, puts, maturities, announced calls, and counts that are near their triggers."""
    notes: list[Note] = field(default_factory=list)
    about: dict[str, Any] = field(default_factory=dict)
    repeat: dict[str, bytes] = field(default_factory=dict)
    """The run file that repeats it and the copies of your files, by name, as they are saved."""

    @property
    def labels(self) -> list[str]:
        """What must be said wherever the figures are shown: simulated data and model marks."""
        marks = [mark for mark in self.about["marking"] if mark != "market"]
        return (["simulated data"] if self.about["simulated"] else []) + marks

    def heading(self) -> str:
        about = self.about
        what = f"Orders of {about['strategy']} on {about['market']} at the close of {about['date']}"
        return "; ".join([what, *self.labels])

    def report(self) -> "Report":
        """The sheet, which shows itself in a notebook."""
        from backtest.desk.pages import document
        from backtest.tearsheet.report import Report

        tables = {name: getattr(self, name) for name in TABLES}
        return Report(document(tables, self.about, self.notes, self.labels))

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write the tables as CSV and one workbook, and the sheet: all of them or none."""
        from backtest.workbook import write_workbook

        tables = {name: getattr(self, name) for name in TABLES}
        notes = pd.DataFrame([(n.kind, str(n)) for n in self.notes], columns=["kind", "note"])
        with staged_folder(folder, _KIND, marker=_ABOUT) as stage:
            for name, table in tables.items():
                write_csv(table, stage / f"{name}.csv")
            write_workbook(tables | {"notes": notes}, stage / _WORKBOOK)
            write_files(self.repeat, stage)
            about = self.about | {"notes": [asdict(note) for note in self.notes]}
            write_json({"format_version": _FORMAT_VERSION} | about, stage / _ABOUT)
            if report:
                self.report().write(stage)

    def __repr__(self) -> str:
        shown = self.orders[["instrument", "kind", "held", "target", "order"]]
        return f"{self.heading()}\n{shown.to_string(index=False, float_format='{:z,.0f}'.format)}"


def check_folder(folder: str | Path, report: bool) -> None:
    """Refuse, before any work, a folder that `save` would refuse after it."""
    names = [*(f"{name}.csv" for name in TABLES), _WORKBOOK, _ABOUT, REPEAT]
    check_writable(folder, _KIND, names + (["report.html", "report.pdf"] if report else []))
