"""What only the report of a credit default swap has."""

from matplotlib.figure import Figure

from backtest.engine.result import Result
from backtest.market.panels import days_of
from backtest.tearsheet import formats
from backtest.tearsheet.document import Block, Chart, Section, Text
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.pages import Pages
from backtest.tearsheet.performance import FEWEST_DAYS


class SwapPages(Pages):
    noun, full_noun = "swap", "credit default swap"

    def terms(self, result: Result) -> list[str]:
        swap = result.positions.iloc[0]
        side = "bought" if swap["quantity"] > 0 else "sold"
        return [f"Protection {side} to {formats.date(swap['maturity'])}"]

    def opening(self, found: Findings) -> list[Block]:
        if found.size == 1:
            return []
        bought = int((found.result.positions["quantity"] > 0).sum())
        sizes = {"bought": bought, "sold": found.size - bought}
        sides = (f"{side} on {formats.count(n, 'name')}" for side, n in sizes.items() if n)
        return [Text(f"Protection was {formats.listing(sides)}. Capital is each swap's notional.")]

    def sections(self, found: Findings) -> list[Section]:
        risks = found.result.risks
        if found.size > 1 or len(risks) < FEWEST_DAYS:
            return []

        def draw(figure: Figure) -> None:
            axes = figure.subplots()
            axes.plot(days_of(risks["date"]), risks["spread_bp"].to_numpy(), lw=0.8)
            axes.set_ylabel("spread, bp")

        caption = "Read from the name's curve at the swap's remaining life."
        return [Section("The swap", [Chart("spread", "Credit spread", draw, caption)])]
