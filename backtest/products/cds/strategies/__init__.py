"""The hedges of a book of credit default swaps."""
