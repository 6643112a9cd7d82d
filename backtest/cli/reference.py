"""`backtest settings`."""

import inspect
import textwrap
from typing import Annotated

import typer

from backtest.cli import completion
from backtest.cli.topics import GROUPS, selections, topics
from backtest.errors import unknown_name

_INTRODUCTION = """# Settings

`--set NAME=VALUE` takes any setting of the product, the costs and the rebalancing rule, and a
strategy takes its own as `NAME:setting=value,setting=value`. In Python they are keyword arguments.
`backtest settings NAME` and `help()` show the same text as this page, which is made from the code.
"""


def settings(
    name: Annotated[
        str | None,
        typer.Argument(
            help="strategies, selections, or one product, strategy or selection; or costs, "
            "rebalance or fund.",
            autocompletion=completion.topic,
        ),
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print all as one page.")] = False,
) -> None:
    """List the strategies, selections and settings, with their defaults."""
    from backtest import reference

    known = topics()
    if not markdown:  # The page has their settings once, under selection and ranking.
        known |= selections()
    groups = {t: GROUPS["selection/" in t] for t in known if "/" in t}
    chosen = {
        topic: kind
        for topic, kind in known.items()
        if name in (None, topic, topic.split("/")[-1], groups.get(topic, topic))
    }
    if not chosen:
        raise unknown_name("topic", str(name), [*GROUPS, *known])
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
            if fields and (name is None or name in GROUPS):
                defaults = ", ".join(f"{own.name}={own.default}" for own in fields)
                print(textwrap.indent(textwrap.fill(defaults, 96), "    "))
            elif fields:
                print(textwrap.indent(reference.as_text(kind), "  "))
    if not markdown and (name is None or name in GROUPS):
        print("\n`backtest settings NAME` says what each setting of one of these means.")


def _escaped(text: str) -> str:
    return text.replace("*", "\\*").replace("|", "\\|")


def register(app: typer.Typer) -> None:
    app.command()(settings)
