"""Hedges of a convertible bond."""
