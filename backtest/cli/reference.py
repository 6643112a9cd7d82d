"""`backtest settings`."""

import inspect
import textwrap
from typing import Annotated

import typer

from backtest.errors import unknown_name

_INTRODUCTION = """# Settings

`--set NAME=VALUE` takes any setting of the product, the costs and the rebalancing rule, and a
strategy takes its own as `NAME:setting=value,setting=value`. In Python they are keyword arguments.
`backtest settings NAME` and `help()` show the same text as this page, which is made from the code.
"""


def topics() -> dict[str, type]:
    """Every class that has settings, by the name that `backtest settings` takes."""
    import backtest as bt
    from backtest.strategies.lookup import built_in

    found: dict[str, type] = {"costs": bt.Costs, "rebalance": bt.Rebalance}
    found |= {"fund": bt.FundRules, "selection": bt.Selection, "ranking": bt.Ranking}
    for product in (bt.Convertibles, bt.CreditSwaps, bt.Basket, bt.Barrier):
        found[product.name] = product
        for strategy in (*built_in(product), *product.on_request):
            found[f"{product.name}/{strategy.name}"] = strategy
    return found


def settings(
    name: Annotated[
        str | None, typer.Argument(help="A product, a strategy, costs or rebalance.")
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print all as one page.")] = False,
) -> None:
    """List the strategies and settings, with their defaults."""
    from backtest import reference

    known = topics()
    chosen = {
        topic: kind for topic, kind in known.items() if name in (None, topic, topic.split("/")[-1])
    }
    if not chosen:
        raise unknown_name("topic", str(name), known)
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
            if name is not None and fields:
                print(textwrap.indent(reference.as_text(kind), "  "))


def _escaped(text: str) -> str:
    return text.replace("*", "\\*").replace("|", "\\|")


def register(app: typer.Typer) -> None:
    app.command()(settings)
