"""Hedges of a kth-to-default swap."""
