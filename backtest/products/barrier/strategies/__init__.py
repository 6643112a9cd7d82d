"""Hedges of a short basket barrier option."""
