"""The regression on a bond's peers, against one plain ridge fit for each row."""

import numpy as np

from backtest.models.peers import fit_without_own


def test_each_row_is_fitted_on_the_others_latest_recent_numbers():
    random, patience = np.random.default_rng(0), 3
    bond, day = np.nonzero(random.random((9, 30)) < 0.5)
    features = random.normal(size=(len(day), 4)).astype(np.float32)
    observed = np.where(random.random(len(day)) < 0.2, np.nan, random.normal(size=len(day)))
    wanted, (found, plain) = random.random(len(day)) < 0.9, np.full((2, len(day)), np.nan)
    rows = np.argsort(day, kind="stable")
    fit_without_own(rows, bond, day, observed, features, wanted, patience, found)
    for row in np.flatnonzero(wanted):
        seen = (day < day[row]) & (day >= day[row] - patience) & ~np.isnan(observed)
        peers = [np.flatnonzero(seen & (bond == n))[-1] for n in set(bond[seen]) - {bond[row]}]
        if len(peers) >= 2:
            x = features[peers].astype(float)
            fit = np.linalg.solve(x.T @ x + np.diag([0, 1, 1, 1]), x.T @ observed[peers])
            plain[row] = features[row] @ fit
    assert 100 < np.isfinite(plain).sum() < len(day)
    np.testing.assert_allclose(found, plain, rtol=1e-8)
