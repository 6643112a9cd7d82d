"""Calls to the batch pricers: recalled from earlier runs if they can be, and else solved."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.cluster import Cluster
from backtest.engine.solves import Keys, Solves, key_of, keys_of
from backtest.models.convertible import Convertible

Arguments = dict[str, Any]
"""Keywords: `contracts`, `which`, arrays by row, bundles of such arrays, and single settings."""


class Batches:
    """For the bonds `names`, with the cache and cluster that are in use when it is made."""

    def __init__(self, names: Sequence[str]):
        self.cluster, self._solves = Cluster(), Solves.of(names)

    def solve(
        self, function: Callable[..., Any], arguments: Arguments, bonds: Ints, names: Sequence[str]
    ) -> dict[str, Floats]:
        """The fields `names` of `function(**arguments)`. `bonds` has each row's."""
        if self._solves is None or not len(bonds):
            figures = self.cluster.call(_figures, function, _some(arguments, slice(None)), names)
            return dict(zip(names, figures, strict=True))
        keys = _keys((function.__qualname__, *names), arguments)
        known, figures = self._solves.recall(keys)
        if (new := ~known).any():
            solved = self.cluster.call(_figures, function, _some(arguments, new), names)
            figures[: len(names), new] = solved
            self._solves.keep(bonds[new], keys[new], np.ascontiguousarray(figures.T[new]))
        return dict(zip(names, figures, strict=False))

    def save(self) -> None:
        if self._solves is not None:
            self._solves.save()


def _figures(function: Callable[..., Any], arguments: Arguments, names: Sequence[str]) -> Floats:
    found = function(**arguments)
    return np.array([getattr(found, name) for name in names], float)


def _some(arguments: Arguments, rows: Flags | slice) -> Arguments:
    """For some rows, with only their own contracts."""

    def cut(value: Any) -> Any:
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return dataclasses.replace(value, **{n: cut(own) for n, own in vars(value).items()})
        return value[rows] if isinstance(value, np.ndarray) else value

    own = {name: cut(value) for name, value in arguments.items()}
    used, own["which"] = np.unique(own["which"], return_inverse=True)
    return own | {"contracts": [arguments["contracts"][n] for n in used]}


def _keys(call: tuple[str, ...], arguments: Arguments) -> Keys:
    """Of every argument, whatever it is called, so that a new one cannot be overlooked."""
    given = dict(arguments)
    contracts, which = given.pop("contracts"), given.pop("which")
    for name, bundle in list(given.items()):
        if dataclasses.is_dataclass(bundle):
            given |= {f"{name}.{part}": own for part, own in vars(given.pop(name)).items()}
    columns = {name: own for name, own in given.items() if isinstance(own, np.ndarray)}
    common = key_of([call, list(columns), [own for own in given.items() if own[0] not in columns]])
    used, which = np.unique(which, return_inverse=True)
    starts = np.array([_key_of_contract(contracts[n]) for n in used]) ^ common
    return keys_of(starts[which], list(columns.values()))


def _key_of_contract(contract: Convertible) -> Keys:
    if "key" not in contract._derived:
        contract._derived["key"] = key_of(contract)
    return contract._derived["key"]
