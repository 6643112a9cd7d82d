"""A document as HTML and as PDF. Both templates read one layout, which is plain data."""

import base64
import functools
import hashlib
import json
import math
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import typst

from backtest.tearsheet import drawing, style
from backtest.tearsheet.document import (
    Block,
    Bullets,
    Chart,
    Document,
    Section,
    Sketch,
    Table,
    Text,
)
from backtest.version import VERSION

Layout = dict[str, Any]

_TEMPLATES = Path(__file__).parent / "templates"


def lay_out(document: Document) -> Layout:
    """The document as lists, numbers and text, with its charts drawn."""
    colours = style.palette(document.strategies)

    def sections(parts: Sequence[Section]) -> list[Layout]:
        return [
            {
                "title": part.title,
                "new_page": part.new_page,
                "rows": [[_block(block, colours) for block in row] for row in _rows(part.blocks)],
            }
            for part in parts
            if part.blocks
        ]

    return {
        "title": document.title,
        "subtitle": document.subtitle,
        "labels": list(document.labels),
        "maker": f"hedge-backtest {VERSION}",
        "fonts": style.FONTS,
        "colours": colours,
        "sections": sections(document.sections),
        "pages": [vars(page) | {"sections": sections(page.sections)} for page in document.pages],
        "closing": sections(document.closing),
        "abridged": document.abridged,
    }


def html(layout: Layout, *, framed: bool = False) -> str:
    """One file that asks for no other. A `framed` one is for the `srcdoc` of an iframe."""
    script = (_TEMPLATES / "report.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _template().render(layout, script=script, digest=digest, framed=framed)


def pdf(layout: Layout) -> bytes:
    """Typeset by Typst, which reads the layout as JSON: no text is ever taken for markup."""
    printed = layout | {"pages": [page for page in layout["pages"] if page["printed"]]}
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "report.typ"
        source.write_bytes((_TEMPLATES / "report.typ").read_bytes())
        source.with_name("layout.json").write_text(json.dumps(printed), encoding="utf-8")
        fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
        return typst.compile(str(source), font_paths=[str(fonts)])


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["image"] = lambda svg: (
        "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    )
    return environment.get_template("report.html")


def _rows(blocks: Sequence[Block]) -> list[list[Block]]:
    """A row for each block. Two narrow ones in turn share one; a lone chart fills its own."""
    rows: list[list[Block]] = []
    room = False
    for block in blocks:
        narrow = isinstance(block, Chart | Table) and not block.wide
        if narrow and room:
            rows[-1].append(block)
        else:
            rows.append([block])
        room = narrow and not room
    return [
        [replace(row[0], wide=True)] if len(row) == 1 and isinstance(row[0], Chart) else row
        for row in rows
    ]


def _block(block: Block, colours: dict[str, str]) -> Layout:
    match block:
        case Text():
            return {"kind": "text", **vars(block)}
        case Bullets():
            return {"kind": "bullets", "title": block.title, "points": list(block.items)}
        case Table():
            return _table(_shared(block, colours))
        case Sketch():
            svg = drawing.sketch_svg(block, colours)
            return {"kind": "sketch", "title": block.title, "caption": "", "wide": True, "svg": svg}
    width = drawing.FULL if block.wide else drawing.HALF
    return {
        "kind": "chart",
        "title": block.title,
        "caption": block.caption,
        "wide": block.wide,
        "svg": drawing.chart_svg(block, list(colours), width),
        # A wide chart shrunk to a phone cannot be read, so it is drawn again for one.
        "phone": drawing.chart_svg(block, list(colours), drawing.PHONE) if block.wide else "",
    }


def _shared(table: Table, strategies: Collection[str]) -> Table:
    """Strategies whose figures are all the same, in one row with a line for each name.

    The names are in the last column of text. A cell before it that is not empty starts a group.
    """
    named = table.text_columns - 1
    if table.links or not 0 <= named < len(table.header) - 1:
        return table
    kept: dict[int, list[str]] = {}
    firsts: dict[tuple[str, ...], int] = {}
    highlight = None
    for line, row in enumerate(table.rows):
        if any(row[:named]):
            firsts = {}
        first = line
        if row[named] in strategies:
            first = firsts.setdefault(tuple(row[named + 1 :]), line)
        if first == line:
            kept[line] = list(row)
        else:
            kept[first][named] += f"\n{row[named]}"
        if line == table.highlight:
            highlight = list(kept).index(first)
    shades = [table.shades[line] for line in kept] if table.shades else ()
    return replace(table, rows=list(kept.values()), shades=shades, highlight=highlight)


def _table(table: Table) -> Layout:
    fills = [
        [""] * table.text_columns + [style.tint(s) if math.isfinite(s) else "" for s in shades]
        for shades in table.shades
    ]
    return {
        "kind": "table",
        "title": table.title,
        "caption": table.caption,
        "header": [str(cell) for cell in table.header],
        "rows": [[str(cell) for cell in row] for row in table.rows],
        "text_columns": table.text_columns,
        "highlight": None if table.highlight is None else int(table.highlight),
        "fills": fills,
        "wide": table.wide,
        "sortable": table.sortable,
        "links": list(table.links),
    }
