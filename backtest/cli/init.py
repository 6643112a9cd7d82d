"""`backtest init`."""

import os
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from backtest.errors import InputError

_MARKET = "data/sample"
_TUTORIAL = "tutorial.ipynb"
_FILES = {
    "run.toml": """\
# Run this file with: backtest run run.toml
# Its keys are the flags of its command, and its paths are relative to it.
command = "run"
market = "data/sample"
out = "reports/first"
strategy = ["bs-delta", "delta-cds", "strategies/my_hedge.py:fraction=0.9"]

# Any setting of the product, the costs or the rebalancing. `backtest settings` lists them.
[set]
every = "weekly"
""",
    "strategies/my_hedge.py": '''\
"""A strategy to start from. Run it with `--strategy my-hedge:fraction=0.9`."""

from backtest import Strategy, View


class MyHedge(Strategy):
    """Sell a fixed fraction of the model's delta."""

    fraction: float = 0.8

    def hedge(self, view: View) -> dict:
        return {"stock": -self.fraction * view.delta_shares}
''',
}


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The workspace, made if need be.")
    ] = Path(),
) -> None:
    """Make a workspace with a sample market, a strategy and the tutorial. Nothing is replaced."""
    from backtest.market.simulate import simulate_market

    tutorial = resources.files("backtest").joinpath(_TUTORIAL).read_text(encoding="utf-8")
    files = _FILES | {_TUTORIAL: tutorial}
    names = [_MARKET, *files]
    for name in names:
        for above in (folder / name).parents:
            if os.path.lexists(above) and not above.is_dir():
                raise InputError(f"{above} is a file, and must be a folder. Choose another place.")
    for name in names:
        path = folder / name
        if os.path.lexists(path):
            print(f"Kept {path}, which was already there.")
        elif name == _MARKET:
            simulate_market(issuers=5, years=2).save(path)
            print(f"Wrote {path}, a market of simulated data.")
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(files[name])
            print(f"Wrote {path}.")
    print(f"Next: backtest run {shlex.quote((folder / 'run.toml').as_posix())}")


def register(app: typer.Typer) -> None:
    app.command()(init)
