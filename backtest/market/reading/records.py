"""JSON and JSON Lines."""

import json
from collections import deque
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import InputError
from backtest.market.reading.dates import looks_like_date
from backtest.market.reading.sheet import Sheet


def read_records(path: Path, text: str) -> Sheet:
    """The largest table in a document. The plain values around it serve as a preamble."""
    try:
        found, waiting = [], deque[tuple[Any, dict[str, Any]]]([(_parsed(path, text), {})])
        while waiting:
            node, about = waiting.popleft()
            if isinstance(node, dict):
                about = about | {key: value for key, value in node.items() if _is_plain(value)}
            if (frame := _table(node)) is not None:
                found.append((frame, about))
            elif isinstance(node, dict | list):
                inner = node.values() if isinstance(node, dict) else node
                waiting += ((child, about) for child in inner if not _is_plain(child))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Save a list of records.") from None
    if not found:
        raise InputError(f"{path} is JSON, but holds no list of records. Save a record a row.")
    frame, about = max(found, key=lambda item: item[0].size)
    alike = [other for other, _ in found if list(other) == list(frame)]
    if alike[1:]:
        raise InputError(
            f"{path} holds {len(alike)} lists of the same kind of record. Save them as one list, "
            "with the name in each record."
        )
    return Sheet.of_frame(str(path), frame, about)


def _parsed(path: Path, text: str) -> Any:
    """The one document, or the list of those that follow one another."""
    documents, decoder, place = [], json.JSONDecoder(), 0
    try:
        while (place := json.decoder.WHITESPACE.match(text, place).end()) < len(text):  # type: ignore[attr-defined]
            document, place = decoder.raw_decode(text, place)
            documents.append(document)
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON ({error}). Export it again.") from None
    alone = len(documents) == 1 and not _is_record(documents[0])
    return documents[0] if alone else documents


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_record(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_is_plain, node.values()))


def _all(kind: type, nodes: Any) -> bool:
    return isinstance(nodes, list) and bool(nodes) and all(isinstance(n, kind) for n in nodes)


def _table(node: Any) -> pd.DataFrame | None:
    """Records; rows under a list of fields; or columns, as lists or keyed by row."""
    if _all(dict, node):
        nested = any(_all(dict, value) or _all(list, value) for value in node[0].values())
        return None if nested else pd.DataFrame([_flat(record) for record in node], dtype=object)
    if _all(list, node) and _all(str, node[0]):
        return _under(node[0], node[1:])
    if not isinstance(node, dict) or not node:
        return None
    values = list(node.values())
    fields = node.get("fields") or node.get("columns") or node.get("column_names")
    rows = next((value for value in values if _all(list, value)), None)
    if rows and _all(str, fields):
        frame = _under(fields, rows)
        if frame is not None and len(node.get("index") or ()) == len(frame):
            return _with_dates(frame.set_axis(node["index"]))
        return frame
    if _all(list, values) and len(set(map(len, values))) == 1 and not rows:
        return pd.DataFrame(node, dtype=object) if all(map(_is_plain, values[0])) else None
    if all(map(_is_record, values)):
        frame = pd.DataFrame(node, dtype=object)
        return _with_dates(frame.T if looks_like_date(next(iter(node))) else frame)
    return None


def _under(fields: Any, rows: list[list[Any]]) -> pd.DataFrame | None:
    fit = all(len(row) == len(fields) for row in rows)
    return pd.DataFrame(rows, columns=fields, dtype=object) if fit else None


def _with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    dated = looks_like_date(str(frame.index[0])) and "date" not in frame
    return frame.rename_axis("date").reset_index() if dated else frame


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
