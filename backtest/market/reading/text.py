"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from backtest.errors import InputError
from backtest.market import limits
from backtest.market.reading.cells import tidy
from backtest.market.reading.dates import looks_like_date
from backtest.market.reading.hints import Log
from backtest.market.reading.records import read_records
from backtest.market.reading.sheet import Sheet
from backtest.market.reading.vocabulary import is_field

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("gb18030", "cp950", "cp932", "cp949", "cp1251", "cp1252", "latin-1")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_BYTES, _SAMPLE_LINES, _CHUNK_ROWS = 200_000, 120, 2_000


def read_delimited(path: Path, encoding: str | None, log: Log) -> Sheet:
    limits.within(path, path.stat().st_size, limits.MAX_TEXT_BYTES, "bytes")
    raw = path.read_bytes()
    encoding, guessed = (encoding, False) if encoding else _encoding(raw)
    try:
        text = raw.decode(encoding).removeprefix("\ufeff").rstrip("\x1a")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, gbk or cp1252.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding} text. Correct it, or give --encoding."
        ) from None
    sample = text[:_SAMPLE_BYTES]
    log.used.add("--encoding")
    if re.match(r"\s*(\{|\[\s*[\[\]{])", sample):
        log.understood.append(f"JSON in {encoding}")
        return read_records(path, text)
    if sample.lstrip()[:1] == "<" and not sample.lstrip().upper().startswith("<TICKER>"):
        raise InputError(f"{path} is HTML or XML. Save the table as CSV or xlsx.")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > len(sample) / 50 + 1:
        raise InputError(f"{path} is not CSV, a workbook or Parquet. Save it as one of those.")
    separator = _separator(sample)
    log.understood.append(
        f"Text in {encoding}, separated by {_SEPARATORS.get(separator, separator)}"
    )
    cells, widths = _cells(path, text, separator)
    return Sheet(
        str(path),
        cells,
        separator=separator,
        widths=np.array(widths),
        guessed_encoding=encoding if guessed else "",
    )


def _encoding(raw: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name, False
    start = raw[:2000]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return name, False
    if raw.isascii() or _decodes(raw, "utf-8"):
        return "utf-8", False
    lenient = raw[:_SAMPLE_BYTES].decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) > 4 * damaged > 0:
        return "utf-8", False  # with a stray byte, which decoding will point to
    pages = [page for page in _CODE_PAGES if _decodes(raw, page)]

    def known_headers(page: str) -> int:
        cells = re.split(r'[,;\t|"\r\n]+', raw[:20_000].decode(page, "ignore"))
        return sum(not cell.isascii() and is_field(tidy(cell)) for cell in cells)

    best = max(pages, key=known_headers)
    if known_headers(best):
        return best, False
    # Accented Latin letters stand alone; Chinese and Cyrillic come in runs.
    runs = [len(run[0]) for run in itertools.islice(re.finditer(rb"[\x80-\xff]+", raw), 10_000)]
    latin = [page for page in pages if page in ("cp1252", "latin-1")]
    return (latin if sum(runs) < 1.8 * len(runs) else pages)[0], True


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _separator(sample: str) -> str:
    """The separator that lays bare the most known headers, then the most dates."""
    if declared := re.match(r'(?i)"?sep=([^"\r\n])"?[\r\n]', sample):
        return declared[1]
    lines = [line for line in sample.splitlines()[:_SAMPLE_LINES] if line.strip()]

    def score(separator: str) -> tuple[int, int, int]:
        rows = [[tidy(cell).strip('"') for cell in line.split(separator)[:60]] for line in lines]
        rows = [row for row in rows if len(row) > 1]
        widths = Counter(len(row) for row in rows)
        dated = sum(any(looks_like_date(cell, serials=False) for cell in row) for row in rows)
        headers = max((sum(map(is_field, row)) for row in rows[:40]), default=0)
        return bool(headers) + bool(dated), dated + headers, max(widths.values(), default=0)

    scores = {separator: score(separator) for separator in _SEPARATORS if separator != " "}
    best = max(scores, key=scores.__getitem__)
    return " " if scores[best][2] < 2 and score(" ")[0] > scores[best][0] else best


def _cells(path: Path, text: str, separator: str) -> tuple[pd.DataFrame, list[int]]:
    widths: list[int] = []
    chunks, width = [], 0
    rows = _rows(path, text, separator)
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        widths += map(len, chunk)
        width = max(width, *widths[-len(chunk) :])
        limits.check_shape(path, len(widths), width)
        columns = itertools.zip_longest(*chunk, fillvalue="")
        chunks.append((len(chunk), [pa.array(column, pa.string()) for column in columns]))
    cells = {
        place: pd.arrays.ArrowStringArray(
            pa.chunked_array(
                [part[place] if part[place:] else pa.repeat("", size) for size, part in chunks]
            )
        )
        for place in range(width)
    }
    return pd.DataFrame(cells, index=pd.RangeIndex(1, len(widths) + 1)), widths


def _rows(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    # Strict, because an unclosed quote would otherwise swallow the rows after it.
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 0
    try:
        for row in reader:
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line + 1}: a field is badly quoted or too long ({error}). "
            "Close the quote, or export the file again."
        ) from None
