"""`backtest price`: value one instrument from the command line."""

import datetime
import math
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from backtest.cli import price_basket, price_cds, price_terms, terminal
from backtest.errors import InputError

_UNITS = {
    "price": "dirty, per 100 face",
    "clean_price": "per 100 face",
    "accrued": "per 100 face",
    "floor": "dirty, per 100 face",
    "parity": "per 100 face",
    "premium": "clean price over parity, less 1",
    "delta": "per point of parity",
    "gamma": "delta per point of parity",
    "theta": "per year",
    "vega": "per point of volatility",
    "rho": "per +1 bp of rates",
    "cr01": "per +1 bp of spread",
    "fx_delta": "per +1% on the stock's currency",
    "jump_to_default": "per 100 face",
    "implied_spread_bp": "bp, at the given volatility",
    "implied_volatility": "decimal, at the given hazard",
    "ascot_price": "per 100 face",
    "ascot_strike": "dirty, per 100 face",
    "ascot_delta": "per point of parity",
    "ascot_cr01": "per +1 bp of spread",
}


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def convertible(
    context: typer.Context,
    spot: Annotated[float, _option("The price of one share.")],
    volatility: Annotated[float, _option("Of the stock: 0.2 is 20%.")],
    years: Annotated[float | None, _option("Years to maturity.")] = None,
    terms: Annotated[
        Path | None, _option("A TOML or JSON term sheet, in place of the terms' flags.", "FILE")
    ] = None,
    date: Annotated[str | None, _option("The valuation date, with --terms.", "DATE")] = None,
    rate: Annotated[float | None, _option("Continuously compounded: 0.05 is 5%.")] = None,
    curve: Annotated[
        list[str] | None, _option("A zero rate, in place of --rate. Repeatable.", "RATE@TENOR")
    ] = None,
    hazard: Annotated[float, _option("Defaults a year: spread / (1 − recovery).")] = 0.0,
    recovery: Annotated[float, _option("The share of face paid at default.")] = 0.4,
    stock_drop: Annotated[
        float | None, _option("The share of its price that the stock loses at default; else 1.")
    ] = None,
    hazard_power: Annotated[float, _option("p in hazard × (stock / spot)^−p.")] = 0.0,
    coupon: Annotated[float, _option("A year: 0.08 is 8%. Dates count back from maturity.")] = 0.0,
    frequency: Annotated[int, _option("Coupons a year.")] = 2,
    face: Annotated[float, _option("The face that --conversion-ratio refers to.")] = 100.0,
    conversion_ratio: Annotated[float, _option("Shares for one bond of that face.")] = 1.0,
    redemption: Annotated[float, _option("Per 100 face, last coupon apart.")] = 100.0,
    conversion_start: Annotated[float, _option("Years until conversion opens.")] = 0.0,
    convert_at: Annotated[
        list[float] | None,
        _option("Convert only then and at maturity. Repeatable; --years for European.", "YEARS"),
    ] = None,
    call: Annotated[
        list[str] | None,
        _option("110@2-5, 110@2 for one date, or 100@2-5:1.3 for a soft call. Repeatable.", "CALL"),
    ] = None,
    put: Annotated[list[str] | None, _option("Clean: 105@3. Repeatable.", "PRICE@YEARS")] = None,
    dividend_yield: Annotated[float, _option("Continuous: 0.02 is 2%.")] = 0.0,
    dividend: Annotated[
        list[str] | None, _option("Cash per share, in place of a yield. Repeatable.", "CASH@YEARS")
    ] = None,
    kind: Annotated[str, _option("Or mandatory, exchangeable or cross-currency.")] = "standard",
    accrued_on_conversion: Annotated[
        bool, typer.Option("--accrued-on-conversion", help="A converting holder is paid accrued.")
    ] = False,
    call_days: Annotated[int, _option("The soft call needs this many closes above.")] = 0,
    call_window: Annotated[int, _option("Out of this many.")] = 0,
    call_notice_days: Annotated[float, _option("Calendar days until a call takes effect.")] = 0.0,
    make_whole: Annotated[
        list[str] | None, _option("A cell of the table. Repeatable.", "SHARES@YEARS:STOCK")
    ] = None,
    max_conversion_ratio: Annotated[
        float | None, _option("A mandatory's highest ratio, or the cap of a make-whole.")
    ] = None,
    conditional_put: Annotated[
        str | None, _option("Clean: 100@4:0.7.", "PRICE@START:TRIGGER")
    ] = None,
    put_days: Annotated[int, _option("It needs this many closes under its trigger.")] = 0,
    put_window: Annotated[int, _option("Out of this many.")] = 0,
    reset: Annotated[
        list[str] | None, _option("Automatic: 0.8@1. Repeatable.", "FLOOR@YEARS[:TRIGGER]")
    ] = None,
    reset_trigger: Annotated[float, _option("The issuer may reset under this: 0.85.")] = 0.0,
    reset_days: Annotated[int, _option("After this many closes.")] = 0,
    reset_window: Annotated[int, _option("Out of this many.")] = 0,
    dividend_protection: Annotated[str | None, _option("ratio or cash.")] = None,
    dividend_threshold: Annotated[float, _option("Unprotected cash per share a year.")] = 0.0,
    secured: Annotated[
        bool, typer.Option("--secured", help="An exchangeable's shares are pledged.")
    ] = False,
    contingent_trigger: Annotated[float, _option("Accepted with a note, and not priced.")] = 0.0,
    current_ratio: Annotated[float | None, _option("Today's conversion ratio, if moved.")] = None,
    call_count: Annotated[int, _option("Closes that count for the soft call so far.")] = 0,
    put_count: Annotated[int, _option("The same for the conditional put.")] = 0,
    reset_count: Annotated[int, _option("The same for the issuer's reset.")] = 0,
    called_in: Annotated[
        float | None, _option("An announced call takes effect in this many days.", "DAYS")
    ] = None,
    called_at: Annotated[float | None, _option("Its dirty price; else the terms'.")] = None,
    call_intensity: Annotated[
        float | None, _option("Calls a year if allowed; else at once.")
    ] = None,
    reset_intensity: Annotated[float, _option("Resets a year while allowed.")] = 0.0,
    share_hazard: Annotated[float, _option("Of the company of an exchangeable's shares.")] = 0.0,
    fx_rate: Annotated[float | None, _option("The stock's currency in the bond's.")] = None,
    fx_volatility: Annotated[float | None, _option("Of that rate.")] = None,
    fx_correlation: Annotated[float, _option("Of that rate with the stock.")] = 0.0,
    model: Annotated[
        str,
        _option("afv, tf, tree, floor-plus-call, no-default, partial-default or total-default."),
    ] = "afv",
    accuracy: Annotated[str, _option("fine, high, or standard as in a backtest.")] = "fine",
    market_price: Annotated[
        float | None, _option("A dirty price. Adds the spread and the volatility that it implies.")
    ] = None,
    recall_spread_bp: Annotated[float | None, _option("Adds an ASCOT at this spread.")] = None,
) -> None:
    """Price a convertible bond, per 100 face, from flags in years or from a dated term sheet."""
    from backtest.models import convertible as pricing

    flags = SimpleNamespace(**context.params)
    bond, elapsed, notes = _contract(context, flags)
    dividends = price_terms.read("--dividend", dividend, "N@N", "CASH@YEARS, such as 1.5@0.25")
    zeros = price_terms.read("--curve", curve, "N@N", "RATE@TENOR, such as 0.04@5")
    zeros.sort(key=lambda point: point[1])
    if (rate is None) == (not zeros):
        raise InputError("Give either --rate or --curve.")
    inputs: dict[str, Any] = {
        "spot": spot,
        "rate": pricing.RateCurve([z[1] for z in zeros], [z[0] for z in zeros]) if zeros else rate,
        "recovery": recovery,
        "stock_drop": 1.0 if stock_drop is None else stock_drop,
        "hazard_power": hazard_power,
        "dividend_yield": dividend_yield,
        "dividends": [(elapsed + time, cash) for cash, time in dividends],
        "model": model,
        "accuracy": accuracy,
        "elapsed": elapsed,
    } | price_terms.bundles(flags, elapsed)
    valuation = pricing.value(bond, volatility=volatility, hazard=hazard, **inputs)
    figures = {name: getattr(valuation, name) for name in _UNITS if hasattr(valuation, name)}
    if fx_rate is None:
        del figures["fx_delta"]
    statuses = {}
    if market_price is not None:
        fits = {
            "implied_volatility": pricing.implied_volatility(
                bond, market_price, hazard=hazard, guess=volatility, **inputs
            )
        }
        if model != "no-default":
            fits["implied_spread_bp"] = pricing.implied_spread(
                bond, market_price, volatility=volatility, **inputs
            )
        figures |= {name: fit.value for name, fit in fits.items()}
        statuses = {name: pricing.Fit(int(fit.status)).name.lower() for name, fit in fits.items()}
    if recall_spread_bp is not None:
        if call_intensity is not None or reset_intensity:
            raise InputError("An ASCOT cannot be priced with an intensity. Leave out one of them.")
        del inputs["issuer"], inputs["share_hazard"]
        option = pricing.ascot(
            bond, recall_spread_bp=recall_spread_bp, volatility=volatility, hazard=hazard, **inputs
        )
        figures |= {f"ascot_{n}": getattr(option, n) for n in ("price", "strike", "delta", "cr01")}

    for flag, unused in {
        "--stock-drop": stock_drop is not None and model != "afv",
        "--hazard": hazard > 0 and model == "no-default",
        "--call or --put": bool(bond.calls or bond.puts) and model == "floor-plus-call",
    }.items():
        if unused:
            notes.append(f"the {model} model does not use {flag}.")
    notes += price_terms.unused_flags(flags, bond)
    if notes and terminal.is_quiet():
        notes = [f"{len(notes)} in all. Leave out --quiet to print them."]
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    _show(figures, statuses, model)


def _contract(context: typer.Context, flags: SimpleNamespace) -> tuple[Any, float, list[str]]:
    """The contract, the years since its origin, and notes on its terms."""
    if (flags.terms is None) != (flags.date is None):
        raise InputError("--terms and --date go together. Give both, or --years.")
    if flags.terms is None:
        bond = price_terms.from_flags(flags)
        return bond, 0.0, list(bond.notes)
    for name in price_terms.TERM_FLAGS:
        source = context.get_parameter_source(name)
        if source and source.name == "COMMANDLINE":
            raise InputError(f"--{name.replace('_', '-')} is a term. Put it in {flags.terms}.")
    try:
        date = datetime.date.fromisoformat(flags.date)
    except ValueError:
        raise InputError(f"Cannot read --date {flags.date!r}. Write it as 2025-01-31.") from None
    sheet = price_terms.from_file(Path(flags.terms), date.isoformat())
    elapsed = float(sheet.years(date))
    if not 0 <= elapsed < sheet.contract.years:
        raise InputError(f"--date {date} is outside the bond's life. Give one from its issue on.")
    return sheet.contract, elapsed, list(sheet.notes)


def _show(figures: dict[str, Any], statuses: dict[str, str], model: str) -> None:
    known = {name: float(x) + 0.0 if math.isfinite(x) else None for name, x in figures.items()}
    fits = {name.removesuffix("_bp") + "_status": status for name, status in statuses.items()}
    terminal.answer(model=model, **known, **fits)
    for name, figure in known.items():
        text = statuses.get(name, "none").replace("_", " ") if figure is None else f"{figure:.6f}"
        terminal.say(f"{name:<19}{text:>15}  {_UNITS[name]}")


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    group.command()(terminal.with_output_flags(convertible))
    price_cds.register(group)
    price_basket.register(group)
    app.add_typer(group, name="price", help="Price a convertible, a CDS, a bond or a basket.")
