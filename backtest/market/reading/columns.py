"""Reading the columns of one layout into our types and units."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import InputError
from backtest.market.reading import units
from backtest.market.reading.cells import CellError, matching, read_flags, read_text, tidy
from backtest.market.reading.dates import STYLES, read_dates
from backtest.market.reading.hints import BadValueError, Hints, Log
from backtest.market.reading.layout import Layout
from backtest.market.reading.numbers import MARKS, PER_ONE, Numbers, proven_mark
from backtest.market.reading.series import Role
from backtest.market.reading.values import column_numbers, in_our_unit, read_choices
from backtest.market.schema import Column, Table

_INDIRECT: dict[str, Column] = {
    "maturity_date": Column("maturity_date", "date"),
    **{name: Column(name, "text") for name in ("pair", "series", "coupon_periods")},
}


class ColumnReader:
    def __init__(self, layout: Layout, body: pd.DataFrame, table: Table, hints: Hints, log: Log):
        self.layout, self.body, self.table, self.hints, self.log = layout, body, table, hints, log
        self.half_spreads: dict[int, Any] = {}
        """In bp of the mid, for each column of bids that was read."""
        self._style = hints.dates

    def read(self, roles: dict[int, Role]) -> dict[int, Any]:
        """An array for each column that has a role."""
        by_field = defaultdict(list)
        for place, role in roles.items():
            by_field[role.field].append(place)
        columns = {name: self._column(name) for name in by_field}
        arrays = self._dates([p for p, role in roles.items() if columns[role.field].kind == "date"])
        for name, places in by_field.items():
            column = columns[name]
            flagged = units.flagged_unit(name, self.table.name, set(by_field), self.hints, self.log)
            if column.kind == "number":
                numbers = {place: self._quotes(place, roles[place].ask, column) for place in places}
                arrays |= self._in_unit(numbers, column, roles[places[0]], flagged)
            elif column.kind != "date":
                arrays |= {place: self._words(place, column, flagged) for place in places}
        return arrays

    def constants(self, roles: dict[int, Role]) -> dict[str, Any]:
        """The columns that have one value: from --set, the sheet's one date, or the vendor."""
        present = {role.field for role in roles.values()}
        texts = {n: text for n, text in self.layout.vendor.constants.items() if n not in present}
        if self.layout.as_of:
            texts["date"] = self.layout.as_of
            self.log.assumed.append(f"The date is {self.layout.as_of} (--set date changes this)")
        texts |= self.hints.constants
        return {
            name: self._constant(name, text, {*present, *texts}) for name, text in texts.items()
        }

    def _constant(self, name: str, text: str, present: set[str]) -> Any:
        column, cell = self._column(name), pd.Series([text])
        unit = units.flagged_unit(name, self.table.name, present, self.hints, self.log)
        try:
            if column.kind == "date":
                # The user's date is not written as the file's are, unless a flag says so.
                stated = name in self.hints.constants
                dates = read_dates(cell, self.hints.dates if stated else self._style)
                self._used_style(dates.style)
                return dates.values[0]
            if column.kind == "number":
                numbers = column_numbers(cell, column)
                return in_our_unit(numbers, column, PER_ONE.get(unit or ""))[0]
            if column.choices:
                return read_choices(cell, column)[0]
        except CellError as error:
            raise InputError(f"--set {name}={text}: {error}") from None
        return _in_percent(cell)[0] if name == "coupon_steps" and unit == "percent" else text

    def _column(self, name: str) -> Column:
        return self.table.column(name) or _INDIRECT.get(name) or Column(name, "number")

    def extra(self, place: int) -> Any:
        """A column that we do not know: numbers if all are plain ones, else text."""
        values = self._cells(place)
        if not matching(values, lambda text: text[:1] == "0" and text[1:2].isdigit()).any():
            try:
                return column_numbers(values, Column("", "number"), usual=self._usual_mark).values
            except CellError:
                pass
        return read_text(values, names=False)

    @contextmanager
    def _located(self, *places: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            which, row = divmod(error.position, len(self.body))
            place = self.layout.place(places[which], self.body.index[row])
            text = tidy(self.body[places[which]].iloc[row])
            source, number = self.layout.sheet.source, self.body.index[row]
            raise BadValueError(f"{place}: {error}", source, number, text) from None

    def _cells(self, place: int) -> pd.Series:
        values = self.body[place]
        if not self.hints.missing:
            return values
        return values.mask(self.hints.is_missing(values, self.log))

    def _dates(self, places: list[int]) -> dict[int, Any]:
        """All dates of a table are written one way, so one column can settle another."""
        if not places:
            return {}
        columns = [self._cells(place) for place in places]
        joined = pd.concat([c.astype(object) for c in columns]) if columns[1:] else columns[0]
        with self._located(*places):
            dates = read_dates(joined, self.hints.dates)
        self._used_style(dates.style)
        self._style = next((s for s, said in STYLES.items() if said == dates.style), self._style)
        if dates.assumed:
            self.log.assumed.append(f"Dates are read as {dates.style} (--dates changes this)")
        else:
            self.log.understood.append(f"Dates: {dates.style or 'as written, with one meaning'}")
        return dict(zip(places, np.split(dates.values, len(places)), strict=True))

    def _used_style(self, described: str) -> None:
        if self.hints.dates and STYLES[self.hints.dates] in described:
            self.log.used.add("--dates")

    def _words(self, place: int, column: Column, unit: str | None) -> Any:
        with self._located(place):
            if column.kind == "flag":
                return read_flags(self._cells(place))
            if column.choices:
                return read_choices(self._cells(place), column)
        cells = self._cells(place)
        if column.name in ("bond", "ticker") and not self.hints.in_folder:
            # A program that took the codes for numbers writes 113050 as 113050.0.
            floated = matching(cells, re.compile(r"[0-9]+\.0+").fullmatch)
            if floated.any():
                cells = cells.astype(object).mask(floated, cells.map(tidy).str.partition(".")[0])
        text = read_text(cells, names=column.required)
        guess = self.layout.sheet.guessed_encoding
        foreign = [name for name in text.categories if not name.isascii()]
        if guess and foreign:
            self.log.assumed.append(
                f"The encoding is taken to be {guess}, which gives {foreign[0]!r} "
                "(--encoding changes this)"
            )
        if column.name == "coupon_steps":
            unit = unit or units.stated_unit(self.layout, place, self.table.name, column.name)
            if unit == "percent":
                return _in_percent(pd.Series(text))
            if unit == "bp":
                raise InputError("coupon_steps cannot be in bp. Give --unit decimal or percent.")
        return text

    def _quotes(self, place: int, ask: int | None, column: Column) -> Numbers:
        numbers = self._numbers(place, column)
        if ask is None:
            return numbers
        titles = f"{self.layout.title(place)} and {self.layout.title(ask)}"
        self.log.assumed.append(f"{column.name} is the mid of bid and ask (--column changes this)")
        asks = self._numbers(ask, column)
        if (asks.per_one is None) != (numbers.per_one is None):
            raise InputError(f"{self.layout.sheet.source}: {titles} differ in unit. Use one.")
        bid, offer = numbers.values, asks.values
        quoted = (bid > 0) & (offer > 0)
        if column.name != "rate" and (one_sided := ~quoted & (bid + offer > 0)).any():
            with self._located(place if bid[one_sided.argmax()] <= 0 else ask):
                raise CellError(int(one_sided.argmax()), "a side of nothing would halve the mid.")
        with np.errstate(all="ignore"):
            half = np.round(1e4 * (offer - bid) / (offer + bid), 6)
        self.half_spreads[place] = np.where(half >= 0, half, np.nan)
        return replace(numbers, values=np.round((numbers.values + asks.values) / 2, 12))

    def _numbers(self, place: int, column: Column) -> Numbers:
        mark = MARKS.get(self.hints.decimal or "")
        with self._located(place):
            numbers = column_numbers(self._cells(place), column, mark, self._usual_mark)
        if self.body[place].dtype.kind not in "fiu":
            self.log.used.add("--decimal")
        if numbers.mark == ",":
            self.log.understood.append("Numbers have a decimal comma")
        return numbers

    def _usual_mark(self, seen: str) -> str | None:
        """For a column of nothing but `1,234` or `1.234`: the other columns, then the separator."""
        sample = self.body.iloc[:: max(len(self.body) // 300, 1)]
        if proven := proven_mark(sample.to_numpy(object).ravel()):
            return proven
        if self.layout.sheet.separator != ";":
            return "." if seen == "." else None
        if seen == ",":
            self.log.assumed.append("With semicolons, 1,234 is a decimal (--decimal changes this)")
        return "," if seen == "," else None

    def _in_unit(
        self, found: dict[int, Numbers], column: Column, role: Role, flagged: str | None
    ) -> dict[int, Any]:
        if column.unit not in PER_ONE:
            return {place: in_our_unit(numbers, column) for place, numbers in found.items()}
        arrays, unstated = {}, {}
        for place, numbers in found.items():
            stated = units.stated_unit(self.layout, place, self.table.name, column.name)
            unit, reason = (flagged, "--unit") if flagged else (stated, "its header")
            if not unit:
                unit = role.unit or self.layout.vendor.unit.get(column.name)
                reason = "the vendor's convention"
            if numbers.per_one is not None:
                unit = "percent" if numbers.per_one.max() == PER_ONE["percent"] else "bp"
                reason = "signs in its cells"
                if flagged not in (None, unit):
                    raise InputError(
                        f"{self.layout.sheet.source}, column {self.layout.title(place)}: its cells "
                        f"are marked as {unit}, not {flagged}. Leave out --unit."
                    )
            if unit:
                arrays[place] = in_our_unit(numbers, column, PER_ONE[unit])
                self.log.understood.append(f"Unit of {column.name}: {unit}, from {reason}")
            elif np.isnan(numbers.values).all():
                arrays[place] = numbers.values
            else:
                unstated[place] = numbers
        if unstated:
            values = np.concatenate([numbers.values for numbers in unstated.values()])
            unit, reason = units.usual_unit(self.layout, column, role.header, values, self.hints)
            said = f"Unit of {column.name}: {unit}"
            if reason:
                self.log.assumed.append(f"{said}, since {reason} (--unit changes this)")
            else:
                self.log.understood.append(said)
            arrays |= {p: in_our_unit(n, column, PER_ONE[unit]) for p, n in unstated.items()}
        return arrays


def _in_percent(steps: pd.Series) -> Any:
    return steps.astype(object).str.replace(r"(\d) *(;|$)", r"\1%\2", regex=True).array
