"""`backtest price cds`, `price bond` and `price merton`."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli import terminal
from backtest.errors import InputError

Years = Annotated[float, typer.Option(help="Years to maturity.")]
Rate = Annotated[float, typer.Option(help="The risk-free rate, a decimal compounded continuously.")]


def cds(
    trades: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="CSV: trade_date, maturity_date, coupon and quoted_spread (bp), recovery.",
        ),
    ],
    curve: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="CSV: date, zero_rate (yearly, ACT/365F, from the spot date)."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV to write.")],
    notional: Annotated[float, typer.Option(help="Of trades with no notional column.")] = 1e9,
) -> None:
    """Convert quoted spreads to upfronts, or back, with the ISDA standard model."""
    from backtest.research.cds_trades import price_trades, save_trades

    if os.path.realpath(out) in map(os.path.realpath, (trades, curve)):
        raise InputError(f"{out} is one of the inputs. Give another file for --out.")
    priced, notes = price_trades(trades, curve, notional)
    terminal.print_notes(notes)
    save_trades(priced, out)
    terminal.answer(trades=priced, out=out)
    terminal.say(
        f"Written {len(priced):,} trades to {out}. model_upfront is the cash that the buyer pays."
    )


def bond(
    years: Years,
    rate: Rate,
    hazard: Annotated[float, typer.Option(help="Default intensity, a decimal a year.")],
    coupon: Annotated[float, typer.Option(help="A decimal a year.")] = 0.0,
    frequency: Annotated[int, typer.Option(help="Coupons a year.")] = 2,
    recovery: Annotated[float, typer.Option(help="The fraction of face paid at default.")] = 0.4,
) -> None:
    """Price a straight bond that may default, per 100 face."""
    from backtest.models.bond import price_bond

    value = price_bond(years, coupon, rate, hazard, recovery, frequency)
    _show({"clean_price": value.clean_price} | vars(value))


def merton(
    equity: Annotated[float, typer.Option(help="The market value of all the shares.")],
    equity_volatility: Annotated[float, typer.Option(help="A decimal a year.")],
    debt: Annotated[float, typer.Option(help="The face value due at maturity.")],
    years: Years,
    rate: Rate,
) -> None:
    """Imply a firm's assets, credit spread and default probability from its equity."""
    from backtest.models.merton import implied_firm

    _show(vars(implied_firm(equity, equity_volatility, debt, rate, years)))


def _show(values: Mapping[str, Any]) -> None:
    figures = {name: float(value) for name, value in values.items()}
    if not all(map(math.isfinite, figures.values())):
        raise InputError("These inputs have no value. Give amounts and years that are above zero.")
    lines = (f"{name:<20}{value:>18,.6f}" for name, value in figures.items())
    terminal.answer(**figures)
    terminal.say("\n".join(lines))


def register(group: typer.Typer) -> None:
    for command in (cds, bond, merton):
        group.command()(terminal.with_output_flags(command))
