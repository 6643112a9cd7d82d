"""The parts of a study that run the backtest again: other spread sources, and other rules."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from backtest import api, metrics, settings
from backtest.costs import Costs
from backtest.engine.evidence import Evidence
from backtest.engine.loop import run_loop
from backtest.engine.rebalance import Rebalance
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED, Strategy, Unhedged
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.notes import Note, counted
from backtest.products.convertible.product import Convertibles
from backtest.progress import progress_bar
from backtest.strategies import lookup

CREDIT_HEDGE = "credit-delta-return"
RULES = (
    ("calendar", "daily", Rebalance()),
    ("calendar", "2 days", Rebalance(every=2)),
    ("calendar", "weekly", Rebalance(every="weekly")),
    ("calendar", "monthly", Rebalance(every="monthly")),
    *(("band", f"{band:g}", Rebalance(band=band)) for band in (0.02, 0.05, 0.1, 0.2)),
    *(
        ("Whalley-Wilmott", f"{aversion:g}", Rebalance(risk_aversion=aversion))
        for aversion in (1000.0, 30.0, 1.0, 0.1)
    ),
)


class Reruns:
    """A convertible run's settings, applied again to its market. It adds to `notes`."""

    def __init__(self, result: Result, market: Market, notes: list[Note], progress: bool):
        self.result, self.market, self.notes, self.progress = result, market, notes, progress
        saved = result.about["settings"]
        self.product = Convertibles(**saved["product"])
        self.costs, self.rebalance = Costs(**saved["costs"]), Rebalance(**saved["rebalance"])
        self.lag = saved["lag"]

    def spread_sources(self, seed: int) -> pd.DataFrame:
        """Table 6.8 of Xu (2022): the delta hedge and the credit-adjusted one, for each source."""
        positions = self.result.positions
        quoted = positions["marking"] == "market"
        if not quoted.all():
            message = "Spread sources are not compared on a model-marked bond: they move its price."
            names = dict.fromkeys(positions.loc[~quoted, "position"], 1)
            self.notes.append(Note("left out", "sources_model_marked", message, names))
        if not quoted.any():
            return pd.DataFrame()
        held = positions[quoted]
        product = self.product
        if not quoted.all():
            product = dataclasses.replace(product, bonds=tuple(held["position"]))
        rows, left = [], {}
        for label, changes in self._sources(held):
            if result := self._run(label, settings.override(product, changes)):
                rows.append(self._source_row(label, result, seed))
                delta = result.summary[result.summary["strategy"] == result.about["baseline"]]
                left[label] = delta.set_index("position")["variance_vs_unhedged"]
        # A source covers only the bonds that have it, so each is also set against flat on those.
        paired = pd.DataFrame(left).reindex(columns=list(dict.fromkeys([*left, "flat"])))
        against_flat = paired.div(paired["flat"], axis=0).median()[list(left)]
        return pd.DataFrame(rows).assign(delta_vs_flat=against_flat.to_numpy())

    def rules(self, labels: list[str]) -> pd.DataFrame:
        """Median variance and cost of each strategy under each of `RULES`, on one book."""
        strategies = {label: ours for label in labels if (ours := self._strategy(label))}
        needs = api.needs_of(strategies.values())
        book = api.build_book(self.market, self.product, needs, self.progress)
        unhedged = run_loop(self.market, book, Unhedged(), self.costs, Rebalance(), 0).track
        rows, steps = [], len(strategies) * len(RULES)
        with progress_bar("Trying rebalancing rules", steps, self.progress) as advance:
            for label, strategy in strategies.items():
                found, tracks = [], []
                for _, _, rule in RULES:
                    outcome = run_loop(self.market, book, strategy, self.costs, rule, self.lag)
                    found.append(outcome.statistics)
                    tracks.append(outcome.track)
                    advance(1)
                for (family, setting, _), own, track in zip(RULES, found, tracks, strict=True):
                    against = partial(metrics.paired_ratio, book.timeline, track)
                    figures = {
                        "variance_vs_unhedged": against(unhedged),
                        "variance_vs_daily": against(tracks[0]),
                        "bid_ask_cost": own["annual_cost"] - own["annual_borrow_cost"],
                        "annual_cost": own["annual_cost"],
                        "turnover": own["turnover"],
                    }
                    keys = {"strategy": label, "rule": family, "setting": setting}
                    rows.append(keys | pd.DataFrame(figures)[outcome.kept].median().to_dict())
        return pd.DataFrame(rows)

    def _strategy(self, label: str) -> Strategy | None:
        """One of ours, with the run's settings. A saved run never causes a user's file to run."""
        known = (*lookup.built_in(self.product), *self.product.on_request)
        kind = {one.name: one for one in known}.get(label.partition(":")[0])
        if kind is None:
            message = "Rebalancing rules are tried on built-in strategies only. Use a sweep."
            self.notes.append(Note("left out", "rules_own_strategy", message, strategy=label))
            return None
        return kind(**settings.typed(kind, self.result.about["settings"]["strategies"][label]))

    def _sources(self, held: pd.DataFrame) -> Iterator[tuple[str, dict[str, str]]]:
        def has(table: str, *columns: str) -> bool:
            frame = self.market[table]
            key, own = ("bond", "position") if table == "bond_prices" else ("ticker", "ticker")
            rows = frame[frame[key].isin(held[own])].reindex(columns=list(columns))
            return bool(rows.notna().any().all())

        given_volatility = has("stocks", "volatility") or has("bond_prices", "volatility")
        for label, source, volatility, available in (
            ("CDS", "cds", None, has("cds", "spread_bp")),
            ("analyst", "analyst", None, has("bond_prices", "spread_bp")),
            ("Merton", "merton", None, has("stocks", "debt", "shares_outstanding")),
            ("implied, given volatility", "implied", "auto", given_volatility),
            ("implied, historical volatility", "implied", "history", True),
            ("flat", "flat", None, True),
        ):
            if available:
                chosen = volatility or self.product.volatility_source
                yield label, {"spread_source": source, "volatility_source": chosen}
            else:
                message = f"The market has no data for the spread source: {label}."
                self.notes.append(Note("left out", "source_absent", message))

    def _run(self, label: str, product: Convertibles) -> Result | None:
        try:
            return api.run(
                self.market,
                CREDIT_HEDGE,
                product=product,
                costs=self.costs,
                rebalance=self.rebalance,
                lag=self.lag,
                progress=self.progress,
            )
        except InputError as error:
            self.notes.append(Note("left out", "source_absent", f"Spread source {label}: {error}"))
            return None

    def _source_row(self, label: str, result: Result, seed: int) -> dict[str, Any]:
        days: Counter[str] = Counter()
        for note in result.notes:
            if note.kind == "fallback" and note.code.startswith("spread_"):
                days.update(note.counts)
        message = f"In the comparison of sources, {label} gave no usable spread."
        self.notes += counted("info", "source_fell_back", message, days, days.values(), "bond-days")
        evidence, baseline = Evidence(result, seed), result.about["baseline"]
        volatility = result.medians()["annual_volatility"]
        row = {
            "source": label,
            "positions": len(result.positions),
            "share_from_source": max(1 - days.total() / len(result.risks), 0.0),
            "median_spread_bp": result.risks["spread_bp"].median(),
            "unhedged_volatility": volatility[UNHEDGED],
            "delta_volatility": volatility[baseline],
            "credit_delta_volatility": volatility[CREDIT_HEDGE],
        }
        for name, strategy, against in (
            ("delta_vs_unhedged", baseline, UNHEDGED),
            ("variance_ratio", CREDIT_HEDGE, baseline),
        ):
            found = (
                evidence.median_ratios(against).set_index("strategy").reindex([strategy]).iloc[0]
            )
            row |= {
                name: found["median"],
                f"{name}_low": found["low"],
                f"{name}_high": found["high"],
            }
        return row
