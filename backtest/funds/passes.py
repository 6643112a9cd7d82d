"""One pass of the event loop, with every position in a fund's one account."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from backtest.engine.book import POSITION
from backtest.engine.loop import run_loop
from backtest.engine.outcome import Outcome
from backtest.engine.strategy import Strategy, Targets
from backtest.engine.view import View
from backtest.funds.account import FundAccount
from backtest.funds.dated import Trades
from backtest.funds.legs import Legs
from backtest.funds.mandate import Mandate
from backtest.funds.replay import AS_TRADED, ReplayAccount, legs_of
from backtest.funds.universe import Universe

Opener = Callable[[Universe, Mandate], FundAccount]


def run_fund(
    universe: Universe, mandate: Mandate, strategy: Strategy
) -> tuple[FundAccount, Outcome]:
    """The account as it stands after the last date, and the ledger's outcome."""
    usual = ReplayAccount if isinstance(mandate.selection, Trades) else FundAccount
    account = (strategy.opener() if isinstance(strategy, Scripted) else usual)(universe, mandate)
    return account, run_account(account, mandate, strategy)


def run_account(account: FundAccount, mandate: Mandate, strategy: Strategy) -> Outcome:
    universe = account.universe
    # The ledger pays interest on a position's own dates, and the fund pays it on all of them.
    costs = replace(mandate.costs, financing=False)
    book, rule = universe.local, mandate.rebalance
    return run_loop(universe.market, book, strategy, costs, rule, mandate.lag, account)


class Scripted(Strategy):
    """Stands for hedges that are known beforehand, and that an account of their own trades to."""

    def given(self, instruments: Iterable[str], opener: Opener) -> "Scripted":
        self._instruments = tuple(instruments)
        # Behind a function, so that the loop's copy of a strategy does not copy all that it holds.
        self.opener = lambda: opener
        return self

    def hedge(self, view: View) -> Targets:
        return dict.fromkeys(self._instruments, 0.0)


def as_traded(universe: Universe, mandate: Mandate) -> dict[str, Strategy]:
    """The hedges in a file of trades as a strategy, by label, if it has any."""
    if not isinstance(mandate.selection, Trades):
        return {}
    legs = legs_of(mandate.selection, Legs(universe.local))
    names = dict.fromkeys(leg[0] for leg in legs if leg and leg[0] != POSITION)
    return (
        {AS_TRADED: Scripted().given(names, partial(ReplayAccount, hedges=True))} if names else {}
    )
