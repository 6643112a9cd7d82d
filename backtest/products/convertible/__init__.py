"""Convertible bonds, each held as a position of its own."""
