"""Allocations with the most expected utility, on gains that are known only by their law."""
