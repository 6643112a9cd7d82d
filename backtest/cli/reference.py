"""`backtest settings`, and the names that the shell completes."""

import inspect
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.errors import unknown_name
from backtest.settings import names

_GROUPS = ("strategies", "selections")
_INTRODUCTION = """# Settings

`--set NAME=VALUE` takes any setting of the product, the costs and the rebalancing rule, and a
strategy takes its own as `NAME:setting=value,setting=value`. In Python they are keyword arguments.
`backtest settings NAME` and `help()` show the same text as this page, which is made from the code.
"""


def products() -> list[Any]:
    import backtest as bt

    return [bt.Convertibles, bt.CreditSwaps, bt.Basket, bt.Barrier]


def strategies() -> dict[str, Any]:
    """The built-in strategies of every product, by name."""
    return {topic.partition("/")[2]: kind for topic, kind in topics().items() if "/" in topic}


def selections() -> dict[str, Any]:
    from backtest.funds.selections import BUILT_IN

    return {kind.name: kind for kind in BUILT_IN}


def topics() -> dict[str, type]:
    """Every class that has settings, by the name that `backtest settings` takes."""
    import backtest as bt
    from backtest.strategies.lookup import built_in

    found: dict[str, type] = {"costs": bt.Costs, "rebalance": bt.Rebalance}
    found |= {"fund": bt.FundRules, "selection": bt.Selection, "ranking": bt.Ranking}
    for product in products():
        found[product.name] = product
        for strategy in (*built_in(product), *product.on_request):
            found[f"{product.name}/{strategy.name}"] = strategy
    return found


def complete_strategy(ctx: typer.Context, incomplete: str) -> list[str]:
    own = f"{_product_of(ctx)}/"
    known = {name.removeprefix(own): kind for name, kind in topics().items() if own in name}
    files = sorted(Path("strategies").glob("[!_.]*.py"))
    return _completed(known, incomplete, [file.as_posix() for file in files])


def complete_selection(incomplete: str) -> list[str]:
    return _completed(selections(), incomplete)


def complete_setting(ctx: typer.Context, incomplete: str) -> list[str]:
    known, owners = topics(), [_product_of(ctx), "costs", "rebalance"]
    owners += ["fund"] if ctx.info_name in ("fund", "orders") or ctx.params.get("select") else []
    found = [f"{name}=" for owner in owners for name in names(known[owner])]
    return [name for name in found if name.startswith(incomplete)]


def _complete_topic(incomplete: str) -> list[str]:
    found = {*_GROUPS, *selections(), *(topic.split("/")[-1] for topic in topics())}
    return sorted(name for name in found if name.startswith(incomplete))


def _product_of(ctx: typer.Context) -> str:
    named = ctx.params.get("product") or ("basket" if ctx.params.get("names") else None)
    known = [kind.name for kind in products()]
    return next((str(name) for name in (ctx.info_name, named) if name in known), known[0])


def _completed(known: Mapping[str, type], incomplete: str, more: Iterable[str] = ()) -> list[str]:
    """Names or, after a name and its colon, that one's settings."""
    name, colon, _ = incomplete.partition(":")
    found = [*known, *more]
    if colon and name in known:
        before = incomplete[: max(incomplete.rfind(","), len(name)) + 1]
        found = [f"{before}{setting}=" for setting in names(known[name])]
    return [text for text in found if text.startswith(incomplete)]


def settings(
    name: Annotated[
        str | None,
        typer.Argument(
            help="strategies, selections, or one product, strategy or selection; or costs, "
            "rebalance or fund.",
            autocompletion=_complete_topic,
        ),
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print all as one page.")] = False,
) -> None:
    """List the strategies, selections and settings, with their defaults."""
    from backtest import reference

    known = topics()
    if not markdown:  # The page has their settings once, under selection and ranking.
        known |= {f"selection/{own}": kind for own, kind in selections().items()}
    groups = {t: _GROUPS["selection/" in t] for t in known if "/" in t}
    chosen = {
        topic: kind
        for topic, kind in known.items()
        if name in (None, topic, topic.split("/")[-1], groups.get(topic, topic))
    }
    if not chosen:
        raise unknown_name("topic", str(name), [*_GROUPS, *known])
    if markdown:
        print(_INTRODUCTION, end="")
    for topic, kind in chosen.items():
        summary, fields = (
            inspect.cleandoc(kind.__doc__ or "").split("\n")[0],
            reference.described(kind),
        )
        if markdown and fields:
            print(
                f"\n## {topic}\n\n{summary}\n\n| setting | default | meaning |\n| --- | --- | --- |"
            )
            print(
                "\n".join(
                    f"| `{own.name}` | {own.default} | {_escaped(own.meaning)} |" for own in fields
                )
            )
        elif not markdown:
            print(f"{topic}: {summary}")
            if fields and (name is None or name in _GROUPS):
                defaults = ", ".join(f"{own.name}={own.default}" for own in fields)
                print(textwrap.indent(textwrap.fill(defaults, 96), "    "))
            elif fields:
                print(textwrap.indent(reference.as_text(kind), "  "))
    if not markdown and (name is None or name in _GROUPS):
        print("\n`backtest settings NAME` says what each setting of one of these means.")


def _escaped(text: str) -> str:
    return text.replace("*", "\\*").replace("|", "\\|")


def register(app: typer.Typer) -> None:
    app.command()(settings)
