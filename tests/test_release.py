"""What a release offered is still offered. Additions pass; a removal, rename or new default fails.

Never write a record in tests/releases again. For a new release, add one with
`python tests/test_release.py > tests/releases/COMMIT.json`.
"""

import importlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import typer

import backtest as bt
from backtest.cli import build_app
from backtest.strategies.lookup import built_in

RECORDS = sorted((Path(__file__).parent / "releases").glob("*.json"))
MODULES = {
    "backtest": None,
    "backtest.models.barrier": None,
    "backtest.models.basket": None,
    "backtest.models.cds": None,
    "backtest.models.convertible": None,
    "backtest.models.bond": "BondValue price_bond",
    "backtest.models.index_hedge": "optimal_beta variance_left",
    "backtest.models.merton": "Firm implied_firm implied_spread_bp value_firm",
    "backtest.models.monte_carlo": "Claims Jumps Simulation asset_paths jump_diffusion_firm "
    "simulate_firm",
}
"""The documented names of each module, where they are not its `__all__`."""
SPECIAL = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")
NEEDS = {
    "convertible": ("cds", "ascot"),
    "basket": ("quoted_cds", "loading_gamma"),
    "barrier": ("option",),
}
MADE_BY_US = ("View", "Result")
"""Users read these but do not construct them."""
INTERNAL = ("build", "review", "of_checked", "document", "check_folder")
"""Methods that only the package calls, and no page documents."""


def shown(default):
    return "required" if default is inspect.Parameter.empty else f"= {default!r}"


def parameters(name, function):
    """An entry for each parameter: its default and, if it may be given by position, its place."""
    found = {}
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            found[f"{name}({one.kind.description})"] = True
        elif one.name != "self":
            found[f"{name}({one.name})"] = shown(one.default)
            if one.kind is not one.KEYWORD_ONLY:
                found[f"{name}({one.name}) place"] = place
    return found


def members(name, kind):
    names = [field.name for field in getattr(kind, "__dataclass_fields__", {}).values()]
    found = {}
    for member in (*names, *dir(kind)):
        if (member[0] != "_" or member in SPECIAL) and member not in INTERNAL:
            value = getattr(kind, member, None)
            ours = str(getattr(value, "__module__", "")).startswith("backtest")
            if callable(value) and ours:
                found[f"{name}.{member}"] = "callable"
                found |= parameters(f"{name}.{member}", value)
            elif not callable(value):
                found[f"{name}.{member}"] = True
    return found


def signatures():
    found = {}
    for path, names in MODULES.items():
        module = importlib.import_module(path)
        for name in names.split() if names else module.__all__:
            label, value = f"{path}.{name}".removeprefix("backtest."), getattr(module, name)
            found[label] = True
            if inspect.isclass(value) and not issubclass(value, (Exception, int)):
                found |= members(label, value)
                if name not in MADE_BY_US:
                    found |= parameters(label, value)
            elif inspect.isfunction(value):
                found |= parameters(label, value)
            elif inspect.isclass(value) and issubclass(value, int):
                found |= {f"{label}.{one.name}": int(one) for one in value}
    return found


def flags(command=None, name="backtest"):
    command = command or typer.main.get_command(build_app())
    found = {name: True}
    arguments = [one for one in command.params if not one.opts[0].startswith("-")]
    for one in command.params:
        default = one.default.as_posix() if isinstance(one.default, Path) else one.default
        labels = [f"argument {arguments.index(one)}"] if one in arguments else one.opts
        for label in (*labels, *one.secondary_opts):
            found[f"{name}({label})"] = "required" if one.required else shown(default)
            if one.multiple:
                found[f"{name}({label}) repeatable"] = True
    for word, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{name} {word}")
    return found


def columns(folder):
    """The files of a folder, with the columns of each table and the keys of each JSON file."""
    readers = {
        ".parquet": pd.read_parquet,
        ".csv": pd.read_csv,
        ".json": lambda file: json.loads(file.read_text(encoding="utf-8")),
    }
    return {
        f"{file.relative_to(folder).as_posix()}: {column}": True
        for file in sorted(folder.rglob("[!.]*"))
        if file.suffix in readers
        for column in readers[file.suffix](file)
    }


def outputs():
    """What small runs show a strategy, return and write."""
    market = bt.simulate_market(issuers=3, years=1, events=False)
    names, found = ("SIM01", "SIM02", "SIM03"), {}
    start = str(market["stocks"]["date"].max() - pd.Timedelta(days=14))[:10]
    quick = {"fit_paths": 512, "mark_paths": 256}
    products = {
        "convertible": bt.Convertibles(bonds=("SIM01-CB",)),
        "basket": bt.Basket(names=names, start=start, years=1),
        "barrier": bt.Barrier(names=names, start=start, years=0.025, **quick),
    }

    class Watcher(bt.Strategy):
        def start(self, view):
            for label, seen in (("view", view.fields), ("instrument", view.instruments)):
                found.update({f"{name} {label}: {one}": True for one in seen})

        def hedge(self, view):
            return {}

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, product in products.items():
            default, on_request = built_in(product), product.on_request
            for kind in (*default, *on_request):
                found |= {f"{name} {kind.name}": True}
                found |= parameters(f"{name} {kind.name}", kind)
            Watcher.needs = NEEDS[name]
            result = bt.run(market, [Watcher, default[1]], product=product)
            bt.save_run(result, folder / name, report=False)
        run = bt.load_run(folder / "convertible")
        walk = bt.walk_forward(
            market,
            "bs-delta",
            {"band": [0, 0.1]},
            train=6,
            product=products["convertible"],
            out=folder / "sweep",
            report=False,
            workers=1,
        )
        study, link = bt.study(run), bt.credit_link(market)
        study.save(folder / "study", report=False)
        link.save(folder / "link", report=False)
        market.save(folder / "market")
        found |= columns(folder)
        for result in (market, walk, walk.sweep, study, link, bt.report(run), run.notes[0]):
            label = type(result).__name__
            found |= members(label, type(result))
            own = [one for one in vars(result) if one[0] != "_" and one not in INTERNAL]
            found |= {f"{label}.{one}": True for one in own}
    return found


PARTS = {"signatures": signatures, "flags": flags, "outputs": outputs}


def breaks(released, today):
    """What `today` has lost or changed, and what it requires of a call that `released` did not."""
    lost = [
        f"{name} was {was}, and is {today.get(name, 'gone')}"
        for name, was in released.items()
        if today.get(name) != was and not (was == "required" and name in today)
    ]
    return lost + [
        f"{name} is new and required"
        for name, value in today.items()
        if value == "required" and name not in released and name.partition("(")[0] in released
    ]


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(record, part):
    groups = json.loads(record.read_text(encoding="utf-8"))[part]
    released = {owner + rest: one for owner, own in groups.items() for rest, one in own.items()}
    assert breaks(released, PARTS[part]()) == []


@pytest.mark.parametrize(
    ("changed", "kept"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, renamed=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_pass(changed, kept):
    released, today = (
        {"f": True} | parameters("f", one) for one in (lambda a, b=1, *, c=2: 0, changed)
    )
    assert (breaks(released, today) == []) == kept


def grouped(entries):
    """As JSON with a line for each function, class, command or file."""
    groups = {}
    for name, value in entries.items():
        owner = re.match(r"[^(:]*", name)[0]
        groups.setdefault(owner, {})[name.removeprefix(owner)] = value
    return ",\n".join(json.dumps({owner: own})[1:-1] for owner, own in groups.items())


if __name__ == "__main__":
    print("{" + ",\n".join(f'"{n}": {{\n{grouped(part())}\n}}' for n, part in PARTS.items()) + "}")
