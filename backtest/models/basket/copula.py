"""How the names depend on one another: Models I, II and III as one linear structure."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats, Ints
from backtest.errors import InputError

MAX_CORRELATION = 0.999
"""The most of a name's variance that the factors may explain."""
MAX_FACTORS = 3
"""For names that load on the factors in different proportions. The grid grows as a power of it."""


@dataclass(frozen=True, eq=False)
class Copula:
    """Name i defaults early when `a_i . Z + sqrt(1 - |a_i|**2) Z_i` is low, for standard normal Z.

    The exposures `a` are linear in a few parameters, the loadings, which are what is hedged. Make
    one with `one_factor`, `sectors` or `factors`. `basis` is parameters by names by independent
    factors, and each `sector` has its own, independent copy of the factors.

    >>> Copula.sectors(["banks", "banks", "autos"]).correlation(0.5)[0].tolist()
    [1.0, 0.25, 0.0]
    """

    basis: Floats
    sector: Ints

    @classmethod
    def one_factor(cls, groups: int | Sequence[Hashable]) -> "Copula":
        """Model I. Give the number of names for one loading in all, or a label for each name.

        Names with one label share a loading. Parameters are in order of first appearance.
        """
        codes = np.zeros(groups, np.int64) if isinstance(groups, int) else _codes(groups)
        basis = codes == np.unique(codes)[:, None]
        return cls(basis[:, :, None].astype(float), np.zeros_like(codes))

    @classmethod
    def sectors(cls, labels: Sequence[Hashable]) -> "Copula":
        """Model II: one loading, on a factor that only the names of a sector share."""
        return cls(np.ones((1, len(labels), 1)), _codes(labels))

    @classmethod
    def factors(cls, exposure: ArrayLike, correlation: ArrayLike | None = None) -> "Copula":
        """Model III: name i loads `exposure[i, j]` times loading j on factor j.

        Zhu et al. (2020) use `np.ones((names, factors))`. `correlation` is that of the factors.
        """
        weights = np.asarray(exposure, float)
        names, count = weights.shape
        root = np.eye(count) if correlation is None else matrix_root(correlation, count)
        if count > MAX_FACTORS and np.ptp(weights, axis=0).any():
            raise InputError(
                f"There are {count} factors with exposures that differ by name. Give at most "
                f"{MAX_FACTORS}, or use the Monte Carlo pricer with the full matrix."
            )
        return cls(weights.T[:, :, None] * root[:, None, :], np.zeros(names, np.int64))

    def exposures(self, loadings: Floats) -> Floats:
        """Cases by names by factors, from cases by parameters."""
        if loadings.shape[1] != len(self.basis):
            raise InputError(f"There are {loadings.shape[1]} loadings. Give {len(self.basis)}.")
        exposures = np.einsum("cq,qnj->cnj", loadings, self.basis)
        if exposures.shape[2] > 1 and not np.ptp(self.basis, axis=1).any():
            # Names that all load alike see one combination of the factors, so one integral does.
            return np.linalg.norm(exposures, axis=2, keepdims=True)
        return exposures

    def explained(self, loadings: Floats) -> Floats:
        """For each case, the largest share of any name's variance that the factors explain."""
        return (self.exposures(loadings) ** 2).sum(axis=2).max(axis=1)

    def check(self, loadings: Floats) -> None:
        largest = self.explained(loadings).max(initial=0.0)
        if not largest <= MAX_CORRELATION + 1e-5:
            raise InputError(
                f"The loadings explain {largest:.4g} of a name's variance. Give a correlation of "
                f"at most {MAX_CORRELATION} (a loading of {MAX_CORRELATION**0.5:.4f})."
            )

    def correlation(self, loadings: ArrayLike) -> Floats:
        """The matrix of pairwise correlations at one set of loadings."""
        exposures = self.exposures(np.atleast_2d(np.asarray(loadings, float)))[0]
        matrix = exposures @ exposures.T * (self.sector[:, None] == self.sector)
        np.fill_diagonal(matrix, 1.0)
        return matrix


def chosen_model(
    names: int,
    loadings: Sequence[float],
    sectors: Sequence[str],
    factor_loadings: Sequence[float],
    correlation: float,
) -> tuple[Copula, Floats, str]:
    """The copula, its parameters and its name, from whichever one of the three lists is given.

    `correlation` is used where the list has no loadings in it.
    """
    lists = {"loadings": loadings, "sectors": sectors, "factor_loadings": factor_loadings}
    given = [name for name, values in lists.items() if values]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are different models. Give one of them.")
    if (loadings or sectors) and len(loadings or sectors) != names:
        raise InputError(
            f"{given[0]} has {len(loadings or sectors)} values. Give {names}, one for each name."
        )
    values = np.array(factor_loadings or list(dict.fromkeys(loadings)) or [correlation**0.5])
    if sectors:
        copula, model = Copula.sectors(sectors), "Model II (sectors)"
    elif factor_loadings:
        copula, model = Copula.factors(np.ones((names, len(values)))), "Model III (several factors)"
    else:
        copula, model = Copula.one_factor(loadings or names), "Model I (one factor)"
    copula.check(values[None])
    return copula, values, model


def matrix_root(correlation: ArrayLike, size: int) -> Floats:
    """R with `R @ R.T` equal to a correlation matrix, which is checked to be one."""
    matrix = np.asarray(correlation, float)
    if matrix.shape != (size, size):
        raise InputError(f"The correlation matrix has shape {matrix.shape}. Give {size} by {size}.")
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise InputError("The correlation matrix must be symmetric, with ones on its diagonal.")
    try:
        return np.linalg.cholesky(matrix).astype(float)
    except np.linalg.LinAlgError:
        raise InputError(
            "The correlation matrix is not positive definite (its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}). Shrink it towards the identity."
        ) from None


def _codes(labels: Sequence[Hashable]) -> Ints:
    order = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    return np.array([order[label] for label in labels], np.int64)
