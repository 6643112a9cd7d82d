"""The kinds of instrument that the built-in products trade."""

from backtest.engine.instrument import Kind

STOCK = Kind("stock", "stock_half_spread_bp", "borrow_rate", columns=("shares",))
OPTION = Kind("option", "option_half_spread_bp", part="stock")
BOND = Kind("bond", "bond_half_spread_bp", "bond_borrow_rate", unit=100.0)
"""A unit is 100 of face."""
GOVERNMENT = Kind(
    "government",
    "government_half_spread_bp",
    "government_borrow_rate",
    part="rates",
    columns=("government_face",),
    unit=100.0,
)
PROXY = Kind("proxy", "stock_half_spread_bp", "borrow_rate")
FUTURE = Kind("future", "future_half_spread_bp", part="proxy")
"""A unit is one contract."""


def _swap(name: str, *columns: str) -> Kind:
    """A unit is protection bought on a notional of 1."""
    return Kind(name, f"{name}_half_spread_bp", 0.0, "cds", columns, by_notional=True)


CDS = _swap("cds", "cds_notional")
INDEX = _swap("index", "cds_notional", "index_notional")
BASKET = _swap("basket", "cds_notional", "basket_notional")

ALWAYS_REPORTED = (STOCK, CDS)
"""The daily rows of every built-in product have their columns."""
