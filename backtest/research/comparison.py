"""Runs side by side, with what differed between them."""

import difflib
import hashlib
import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.engine.result import Result
from backtest.engine.store import REPEAT, load_run
from backtest.errors import InputError
from backtest.notes import Note

ABSENT = "-"
_FACTS = ("product", "baseline", "market", "simulated", "marking", "start", "end")
_SETTINGS = ("model", "costs", "rebalance", "rules")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare` returns. `compare` has an example."""

    figures: pd.DataFrame
    """A row for each strategy and run: a run's medians or a fund's figures, and its `labels`."""
    differences: pd.DataFrame
    """A row for each input that differed, and a column for each run. "-": it has no such input."""
    code_changes: dict[str, str]
    """For each strategy or selection whose source differed, a diff against the first run's."""
    headings: dict[str, str]
    notes: list[Note]

    def __repr__(self) -> str:
        lines = [f"{name}: {heading}" for name, heading in self.headings.items()]
        tables = (self.figures.round(4), self.differences)
        lines += [table.to_string() for table in tables if len(table)]
        return "\n".join([*lines, *self.code_changes.values(), *map(str, self.notes)])


def compare(
    runs: Iterable[Result | str | Path] | Mapping[str, Result | str | Path],
) -> Comparison:
    """Set two or more runs or funds side by side, and find what differed in their inputs.

    `runs` are results or their folders, in a list or by name. The inputs are the settings, the
    strategies and their source, the data and the versions. Returns a `Comparison`.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=1, years=1)
    >>> runs = {"prompt": bt.run(market, "bs-delta"), "late": bt.run(market, "bs-delta", lag=1)}
    >>> bt.compare(runs).differences.to_dict("index")
    {'lag': {'prompt': 0, 'late': 1}}
    """
    results = _named(runs)
    rows = {
        name: own.medians().assign(labels="; ".join(own.labels)) for name, own in results.items()
    }
    figures = pd.concat(rows, names=["run", "strategy"]).swaplevel()
    order = list(figures.index.unique("strategy"))
    figures = figures.iloc[
        sorted(range(len(figures)), key=lambda n: order.index(figures.index[n][0]))
    ]
    inputs = {name: _inputs(own) for name, own in results.items()}
    changed = {name for own in results.values() for name in _changed_settings(own)}
    differing, unchosen = {}, {}
    for what in dict.fromkeys(what for own in inputs.values() for what in own):
        values = [own.get(what, ABSENT) for own in inputs.values()]
        stated = [own[what] for own in inputs.values() if what in own]
        group, setting, *_ = *what.split("."), ""
        agree = all(value == stated[0] for value in stated)
        if agree and (stated == values or group in ("strategy", "selection")):
            continue  # That a run lacks a strategy or a selection has a row of its own.
        # An older release, or another product, lacks dozens of settings that nobody chose.
        if agree and group in _SETTINGS and setting not in changed:
            unchosen[f"{setting}={stated[0]}"] = 1
        else:
            differing[what] = values
    message = "Some runs do not record these settings, which the others have alike."
    notes = [Note("info", "not_recorded", message, unchosen)] if unchosen else []
    if unknown := {n: 1 for n, own in results.items() if not all(_code(own).values())}:
        message = "The source of its own strategies, if any, was not recorded, so is not compared."
        notes.append(Note("warning", "code_not_recorded", message, unknown))
    table = pd.DataFrame(differing.values(), list(differing), list(results), dtype=object)
    headings = {name: own.heading() for name, own in results.items()}
    return Comparison(figures, table.rename_axis("input"), _diffs(results), headings, notes)


def flattened(content: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested values under dotted names, with lists and None as `--set` takes them."""
    flat: dict[str, Any] = {}
    for name, value in content.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            flat[f"{prefix}{name}"] = ", ".join(map(str, value)) or "none"
        else:
            flat[f"{prefix}{name}"] = "none" if value is None else value
    return flat


def _named(runs: Any) -> dict[str, Result]:
    if not isinstance(runs, Mapping):
        listed = [runs] if isinstance(runs, str | Path | Result) else list(runs)
        paths = [os.path.abspath(run) for run in listed if isinstance(run, str | Path)]
        short = [os.path.basename(path) for path in paths]
        if len(set(paths)) < len(paths):
            raise InputError("A folder is given twice. Name each run once.")
        distinct = len(set(short)) == len(listed)
        full = [
            str(r) if isinstance(r, str | Path) else f"run {n}" for n, r in enumerate(listed, 1)
        ]
        runs = dict(zip(short if distinct else full, listed, strict=True))
    if len(runs) < 2:
        raise InputError("A comparison needs two runs or more. Give another.")
    for name, run in runs.items():
        if not isinstance(run, Result | str | Path):
            raise InputError(f"{name} is a {type(run).__name__}. Give a run, a fund or its folder.")
    return {str(n): run if isinstance(run, Result) else load_run(run) for n, run in runs.items()}


def _inputs(result: Result) -> dict[str, Any]:
    about = result.about
    chosen = dict(about["settings"])
    strategies = chosen.pop("strategies")
    found = {name: about[name] for name in _FACTS if name in about}
    found |= {"data": about["input_hash"][:12], "strategies": sorted(strategies)}
    found |= {"fund": about.get("fund", {}), **chosen, "product": about["product"]}
    found |= {"model": chosen.get("product", {}), "strategy": strategies}
    for name, text in _code(result).items():
        if text:
            found[f"source of {name}"] = hashlib.sha256(text.encode()).hexdigest()[:12]
    for name, content in result.repeat.items():
        if name != REPEAT and not name.endswith((".py", ".zip")):
            found["file of weights or trades"] = hashlib.sha256(content).hexdigest()[:12]
    versions = {"hedge-backtest": about["package_version"], **about["versions"]}
    return flattened(found | {f"version of {name}": own for name, own in versions.items()})


def _code(result: Result) -> dict[str, str]:
    """The source of each of the user's classes. It is empty where it was not recorded."""
    return result.about.get("code", {"": ""})


def _changed_settings(result: Result) -> list[str]:
    try:
        return list(tomllib.loads(result.repeat[REPEAT].decode())["set"])
    except (KeyError, ValueError):
        return []


def _diffs(results: Mapping[str, Result]) -> dict[str, str]:
    first: dict[str, tuple[str, list[str]]] = {}
    diffs: dict[str, list[str]] = {}
    for run, result in results.items():
        for name, text in _code(result).items():
            if text:
                origin, lines = first.setdefault(name, (run, text.splitlines()))
                titles = f"{name} in {origin}", f"{name} in {run}"
                diff = difflib.unified_diff(lines, text.splitlines(), *titles, n=1, lineterm="")
                diffs.setdefault(name, []).extend(diff)
    return {name: "\n".join(lines) for name, lines in diffs.items() if lines}
