"""`backtest import` and `backtest check`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli import terminal
from backtest.cli.options import MarketFolder
from backtest.errors import InputError


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


# Each is a list, so that a flag given twice is seen and not settled by its order.
Texts = list[str] | None


def import_(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="CSV, TSV, xlsx, xls, JSON or Parquet files, or a pattern."
        ),
    ],
    into: Annotated[list[str], _option("--into", "MARKET", "The market folder, made if need be.")],
    table: Annotated[
        list[str],
        _option(
            "--table",
            "NAME",
            "stocks, bonds, bond_prices, cds, rates, fx, defaults, correlations, schedules, "
            "make_whole or bond_events.",
        ),
    ],
    ticker: Annotated[
        Texts,
        _option("--ticker", "NAME", "Name the file's series, or pick one. {file} is its name."),
    ] = None,
    tenor: Annotated[
        Texts, _option("--tenor", "YEARS", "Give the file's tenor, or pick one.")
    ] = None,
    unit: Annotated[
        Texts, _option("--unit", "UNIT", "bp, percent or decimal; or COLUMN=UNIT. Repeatable.")
    ] = None,
    sheet: Annotated[Texts, _option("--sheet", "NAME", "Read only this sheet.")] = None,
    column: Annotated[
        Texts, _option("--column", "OURS=HEADER", "Map a column. Repeatable.")
    ] = None,
    constant: Annotated[
        Texts,
        _option("--set", "COLUMN=VALUE", "One value for a column: date=2024-03-15. Repeatable."),
    ] = None,
    where: Annotated[
        Texts, _option("--where", "HEADER=VALUE", "Read only such rows. Repeatable.")
    ] = None,
    dates: Annotated[
        Texts, _option("--dates", "STYLE", "dmy, mdy, ymd or roc; excel or r for serial numbers.")
    ] = None,
    decimal: Annotated[Texts, _option("--decimal", "MARK", "point or comma.")] = None,
    prices: Annotated[Texts, _option("--prices", "KIND", "clean or dirty.")] = None,
    encoding: Annotated[
        Texts, _option("--encoding", "NAME", "Of a text file: gbk, cp1252, ...")
    ] = None,
    missing: Annotated[
        Texts, _option("--missing", "TEXT", "Another word for no value. Repeatable.")
    ] = None,
    repeats: Annotated[
        Texts, _option("--repeats", "RULE", "Of several rows a day: last, first or mean.")
    ] = None,
    skip_rows: Annotated[
        Texts, _option("--skip-rows", "ROWS", "Leave out rows: 5,9-12 or SHEET!5. Repeatable.")
    ] = None,
    accept: Annotated[
        Texts, _option("--accept", "CODE", "Go on past a doubt that stops the import. Repeatable.")
    ] = None,
    mapping: Annotated[
        Texts, _option("--mapping", "FILE", "A TOML file of these options, for one vendor.")
    ] = None,
    keep_stored: Annotated[
        bool, typer.Option("--keep-stored", help="Leave out values that conflict; add the rest.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Correct stored values, and show what changes.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be done, and write nothing.")
    ] = False,
) -> None:
    """Add vendors' files to a market folder, all or nothing, and say how they were read."""
    from backtest.market.importing import import_file

    imported = import_file(
        files,
        _one("--into", into) or "",
        _one("--table", table) or "",
        ticker=_one("--ticker", ticker),
        tenor=_one("--tenor", tenor),
        unit=_pairs(
            "--unit", [text.lower() if "=" in text else f"={text.lower()}" for text in unit or []]
        ),
        sheet=_one("--sheet", sheet),
        columns=_pairs("--column", column),
        constants=_pairs("--set", constant),
        where=_pairs("--where", where),
        dates=_one("--dates", dates),
        decimal=_one("--decimal", decimal),
        prices=_one("--prices", prices),
        encoding=_one("--encoding", encoding),
        missing=missing or (),
        repeats=_one("--repeats", repeats),
        skip_rows=skip_rows or (),
        accept=accept or (),
        mapping=_one("--mapping", mapping),
        keep_stored=keep_stored,
        replace=replace,
        dry_run=dry_run,
    )
    _say(imported.summary())
    for warning in imported.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def check(market: MarketFolder) -> None:
    """Tell what would spoil a backtest, worst first. Exits with 2 if a run would be refused."""
    from backtest.market.checks import check_market

    findings = check_market(market)
    rows = [{name: own for name, own in vars(one).items() if name != "origin"} for one in findings]
    terminal.answer(findings=rows)
    terminal.complete()
    for finding in () if terminal.is_quiet() else findings:
        _say(f"{finding.severity}: {finding}\n")
    errors, warnings = (sum(f.severity == kind for f in findings) for kind in ("error", "warning"))
    tally = f"{errors} error{'s' * (errors != 1)} and {warnings} warning{'s' * (warnings != 1)}"
    if errors:
        raise InputError(f"{market} has {tally}, so a run would be refused. First: {findings[0]}")
    _say(f"{market} has {tally}.")


def _one(flag: str, texts: Texts) -> str | None:
    if not texts:
        return None
    first, *others = dict.fromkeys(texts)
    if others:
        raise InputError(f"{flag} {first} and {flag} {others[0]} conflict. Leave out one of them.")
    return first


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not value or name in pairs or not (name or flag == "--unit"):
            raise InputError(f"{flag} {text} cannot be used. Give NAME=VALUE, once for each name.")
        pairs[name] = value
    return pairs


def _say(text: str) -> None:
    """Print names from the user's files, even on a terminal that lacks their letters."""
    encoding = sys.stdout.encoding or "utf-8"
    terminal.say(text.encode(encoding, "backslashreplace").decode(encoding))


def register(app: typer.Typer) -> None:
    app.command("import")(import_)
    app.command("check")(terminal.with_output_flags(check))
