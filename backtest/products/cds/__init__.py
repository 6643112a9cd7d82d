"""Credit default swaps of fixed maturity as the positions."""
