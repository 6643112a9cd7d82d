"""Which name and tenor a column of numbers is for, from the texts over it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from backtest.market.reading import vocabulary as words
from backtest.market.reading.cells import is_missing, matching
from backtest.market.reading.hints import Hints, Log, NoTableError, listed
from backtest.market.reading.layout import Layout, Row
from backtest.market.reading.numbers import looks_like_number, plain_number
from backtest.market.reading.vendors import PATTERNS, SERIES, SeriesName, fits
from backtest.market.reading.vocabulary import MAIN, NAME, field_of, header_key, meaning, plain

GIVEN, VENDOR, OURS, UNNAMED = 0, 0.5, 1, 999
"""Ranks: mapped by the user; by a vendor's convention; under our own name, and then under other
known ones; a column of numbers headed by a name or tenor."""
CURVES = ("cds", "rates")
_NAME_AND_FIELD = re.compile(r"(?i)(?P<name>[^\s_]+?)[ ._:](?P<field>close|px_last|spread)")
_CONTRACT = re.compile(r"(?i)[ _](cdsi?|spread)([ _].*)?$")
_QUALIFIER = re.compile(r"(?i)adj|adjusted|prev|previous|pre|bid|ask|log|z|oas|asw|half")


@dataclass(frozen=True)
class Role:
    field: str
    rank: float
    header: str
    name: str | None = None
    tenor: float | None = None
    """In years. For a make-whole table, the stock price."""
    ask: int | None = None
    """Where this column is a bid: the column of asks, to take the mid with."""
    currency: str | None = None
    unit: str | None = None

    @property
    def series(self) -> tuple[str | None, float | None, str | None]:
        return self.name, self.tenor, self.currency


Roles = dict[int, Role]


def name_and_tenor(
    text: str, table: str, others: Sequence[str] = ()
) -> tuple[str | None, float | None]:
    """`JPM CDS USD SR 5Y D14 Corp` gives JPM and 5. `DUK US Equity` gives DUK.

    `others` are the texts over the columns beside it.
    """
    text = words.split_unit(text)[0] or text
    if table == "rates":
        return None, words.rate_code(text) or words.split_tenor(text)[1]
    if table != "cds":
        equity = PATTERNS["equity"].fullmatch(text)
        return equity[1] if equity else text or None, None
    name, tenor = words.split_tenor(text)
    if tenor and _only_looks_like_a_tenor(text, name, tenor, others):
        name, tenor = text, None
    return _CONTRACT.sub("", name) or None, tenor


def _only_looks_like_a_tenor(text: str, rest: str, tenor: float, others: Sequence[str]) -> bool:
    """`3M COMPANY` is a name, unless `5Y COMPANY` stands beside it."""
    opens = text[0].isdigit() and text.endswith(rest)
    if not opens and (tenor >= 1 or text.startswith(rest) or _CONTRACT.search(text)):
        return False
    beside = {other: words.split_tenor(other) for other in others if other not in (text, "")}
    if any(name == rest and years for name, years in beside.values()):
        return False
    if rest and opens:
        return tenor < 1 or not all(years for _, years in beside.values())
    among_names = any(not years for _, years in beside.values())
    return among_names and (bool(rest) or fits("company", text))


def spanned(row: Row) -> Row:
    """A label in a merged cell stands for the empty cells on its right."""
    filled, last = {}, ""
    for column, text in row.items():
        filled[column] = last = text or last
    return filled


def _name_rank(layout: Layout, row: Row, table: str) -> float:
    """A row that opens with `Ticker` or `Code` says that it holds names."""
    field, rank = meaning(row[next(iter(layout.header))], table) or ("", 0)
    return rank if field == NAME.get(table) else UNNAMED


def labelled(layout: Layout, roles: Roles, rows: Sequence[Row], table: str) -> Roles:
    """Names and tenors from the rows around the header, where they are more than a title."""
    counts = Counter((header_key(role.header), role.field) for role in roles.values())
    repeated = layout.side_by_side or max(counts.values()) > 1
    fields = {role.field for role in roles.values()}
    for row in sorted(rows, key=lambda row: _name_rank(layout, row, table)):
        merged = spanned({c: "" if words.is_field(row[c]) else row[c] for c in layout.header})
        beside = [merged[column] for column in roles if column != layout.date][:50]
        names_row = _name_rank(layout, row, table) < UNNAMED
        for column, role in roles.items():
            text = merged[column] if repeated else row[column]
            if role.field in ("date", "tenor", NAME.get(table)) or is_missing(header_key(text)):
                continue
            name, tenor = name_and_tenor(text, table, beside)
            if names_row and not name and table == "cds":
                name, tenor = text, None
            if repeated or names_row or fits("vendor_id", text) or not name:
                roles[column] = replace(
                    role,
                    name=role.name or (None if NAME.get(table) in fields else name),
                    tenor=role.tenor or (None if "tenor" in fields else tenor),
                )
    return roles


def series_names(table: str, hints: Hints) -> list[SeriesName]:
    return [*hints.series, *(form for form in SERIES if table in form.tables)]


def coded(layout: Layout, columns: Sequence[int], table: str, hints: Hints, log: Log) -> Roles:
    """Columns under a vendor's name for a series, which says what they hold and whose it is."""
    roles: Roles = {}
    contracts: dict[str | None, dict[int, str]] = defaultdict(dict)
    known = set()
    for order, form in enumerate(series_names(table, hints)):
        for column in (column for column in columns if column not in roles):
            for text in (row[column] for row in (layout.header, *layout.labels)):
                parts = form.parts(text)
                field = parts and _field(parts.get("field"), form, table)
                if not parts or not field:
                    continue
                name, tenor = parts.get("name"), words.tenor_word(parts.get("tenor", ""))
                tenor = tenor or plain_number(parts.get("tenor", ""))
                rank = VENDOR + order / 1000
                roles[column] = Role(
                    field, rank, text, name, tenor, None, parts.get("currency"), form.unit
                )
                if "contract" in parts:
                    contract = parts["contract"].replace(parts["tenor"], "")
                    contracts[name][column] = " ".join(contract.split())
                known.add(form.note)
                break
    log.assumed += sorted(filter(None, known))
    for name, own in contracts.items():
        if len(set(own.values())) > 1:
            log.assumed.append(f"{name} has several contracts, so each has a name of its own")
            roles |= {c: replace(roles[c], name=f"{name} {text}") for c, text in own.items()}
    return roles


def _field(text: str | None, form: SeriesName, table: str) -> str | None:
    if text is None:
        return MAIN[table]
    if not form.fields:
        return (meaning(text, table) or (None,))[0]
    field = {plain(key): ours for key, ours in form.fields.items()}.get(plain(text))
    return field if field in words.fields(table) else None


def wide(layout: Layout, roles: Roles, table: str, hints: Hints, log: Log) -> Roles:
    """A column for each name or tenor, where no header says what the numbers are."""
    main = MAIN[table]
    kept = {c: r for c, r in roles.items() if r.rank <= OURS or not layout.holds_numbers(c)}
    headers = {
        c: t for c, t in layout.header.items() if t and c not in kept and layout.holds_numbers(c)
    }
    if not headers.keys() - roles.keys() and len(roles) > 1 and not hints.in_folder:
        others = [r.field for r in roles.values() if r.field not in ("date", NAME.get(table))]
        if others and table in ("stocks", "bond_prices"):
            log.assumed.append(f"The file has no {main}: it adds only {listed(others)}")
            return roles
    if headers and (axis := _axis(headers, table)):
        kept |= {c: Role(main, UNNAMED, headers[c], tenor=at) for c, at in axis.items()}
        return labelled(layout, kept, layout.labels, table) if layout.sheet.turned else kept
    paired = {c: found for c, t in headers.items() if (found := _NAME_AND_FIELD.fullmatch(t))}
    names = {c: f["name"] for c, f in paired.items() if not _QUALIFIER.fullmatch(f["name"])}
    names = names or _best_names(layout, headers, table)
    long = any(role.field == NAME.get(table) for role in kept.values())
    if long or table == "make_whole" or 2 * sum(map(words.is_field, names.values())) >= len(names):
        raise no_main(layout, main)
    if (
        layout.date is None
        and not kept
        and matching(layout.body[min(names)], looks_like_number).sum() > 1
    ):
        raise no_main(layout, main)  # a snapshot with a column for each name has one row
    beside = list(names.values())
    for column, text in names.items():
        name, tenor = name_and_tenor(text, table, beside)
        if table == "cds" and not name:
            name, tenor = text, None
        # A curve has no names to mistake for tenors, so any line above its column may say.
        for row in (layout.header, *layout.labels, *(layout.preamble if table == "rates" else ())):
            label = row.get(column, "") if layout.sheet.header is None else ""
            if label != text and (
                table == "rates" or words.tenor_word(label) or fits("vendor_id", label)
            ):
                tenor = tenor or name_and_tenor(label, table)[1]
        kept[column] = Role(main, UNNAMED, headers[column], name, tenor)
    return kept


def _axis(headers: Row, table: str) -> dict[int, float | None]:
    """The tenors of a curve, or the stock prices of a make-whole table, if each header is one."""
    if table == "make_whole" and all(map(looks_like_number, headers.values())):
        return {column: plain_number(text) for column, text in headers.items()}
    if table in CURVES and all(re.fullmatch(r"\d\d?(\.\d+)?", t) for t in headers.values()):
        return {column: float(text) for column, text in headers.items()}
    return {}


def _best_names(layout: Layout, headers: Row, table: str) -> Row:
    """Where each row over the numbers opens with what it holds, the one that holds the names."""
    opening = layout.header[next(iter(layout.header))]
    if not opening or field_of(opening, table) == "date":
        return headers
    row = min((layout.header, *layout.labels), key=lambda row: _name_rank(layout, row, table))
    return {column: row[column] or text for column, text in headers.items()}


def no_main(layout: Layout, main: str) -> NoTableError:
    headers = [text for text in layout.header.values() if text]
    adjusted = [text for text in headers if fits("adjusted", plain(text))]
    if adjusted and main == "close":
        return NoTableError(
            f"{layout.sheet.source} has only an adjusted close, and a backtest needs closes as "
            f'traded. Export those, or accept this one with --column "close={adjusted[0]}".'
        )
    return NoTableError(
        f"{layout.sheet.source} has no column for {main} among {listed(headers, 20)}. "
        f"Check --table, or name the column with --column {main}=HEADER."
    )
