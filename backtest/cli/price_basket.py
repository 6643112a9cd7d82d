"""`backtest price basket`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli import terminal
from backtest.errors import InputError

if TYPE_CHECKING:
    from backtest.arrays import Floats


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def basket(
    size: Annotated[int, _option("The number of names.")],
    hazard: Annotated[str, _option("A year: one for all, or one for each name.", "H[,H...]")],
    years: Annotated[float, _option("From the start to the maturity.")],
    rate: Annotated[float, _option("Compounded continuously.")],
    k: Annotated[int, typer.Option("--k", help="Protection is on the kth default.")] = 1,
    recovery: Annotated[str, _option("One for all, or one for each name.", "R[,R...]")] = "0.4",
    correlation: Annotated[float | None, _option("Pairwise: the square of the loading.")] = None,
    loadings: Annotated[str | None, _option("Model I: one for each name.", "A,A,...")] = None,
    sectors: Annotated[str | None, _option("Model II: one for each name.", "S,S,...")] = None,
    factor_loadings: Annotated[
        str | None, _option("Model III: one for each factor.", "A,A,...")
    ] = None,
    matrix: Annotated[
        Path | None, _option("A correlation matrix as CSV, numbers only. Simulated.", "FILE")
    ] = None,
    frequency: Annotated[int, _option("Premiums a year.")] = 4,
    accrued: Annotated[bool, _option("Pay the accrued premium at default.")] = True,
    at: Annotated[float, _option("Value it this many years after the start.")] = 0.0,
    default: Annotated[
        list[str] | None, _option("Name N, from 1, defaulted at time T. Repeatable.", "N@T")
    ] = None,
    premium_bp: Annotated[float | None, _option("Default: fair at the start.")] = None,
    risks: Annotated[
        bool, typer.Option("--risks", help="Add loading, spread and default sensitivities.")
    ] = False,
    method: Annotated[
        str | None, _option("Default: quadrature, where it applies.", "quadrature|monte-carlo")
    ] = None,
    dof: Annotated[float | None, _option("A Student t copula's degrees of freedom.")] = None,
    paths: Annotated[int | None, _option("Default: 200,000.")] = None,
    seed: Annotated[int | None, _option("Default: 0.")] = None,
) -> None:
    """Price a kth-to-default swap, for the buyer of protection on a notional of 1."""
    from backtest.products.basket.quote import Quote

    # Lists arrive as text, which the settings read as they do for --set.
    lists: dict[str, Any] = {
        "hazard": hazard,
        "recovery": recovery,
        "loadings": loadings or (),
        "sectors": sectors or (),
        "factor_loadings": factor_loadings or (),
        "defaults": default or (),
        "method": method,
    }
    quote = Quote(
        size=size,
        k=k,
        rate=rate,
        years=years,
        frequency=frequency,
        accrued=accrued,
        correlation=correlation,
        at=at,
        premium_bp=premium_bp,
        risks=risks,
        dof=dof,
        paths=paths,
        seed=seed,
        **lists,
    )
    figures = quote.figures(None if matrix is None else _read_matrix(matrix))
    terminal.answer(**figures)
    for name, value in figures.items():
        terminal.say(f"{name:<18} {_shown(value)}")


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ("; " if isinstance(value[0], list) else ", ").join(map(_shown, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _read_matrix(path: Path) -> "Floats":
    import numpy as np

    try:
        return np.loadtxt(path, delimiter=",", ndmin=2, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {error} Give a CSV of numbers with no header, a row a name."
        ) from None


def register(group: typer.Typer) -> None:
    group.command()(terminal.with_output_flags(basket))
