"""Solvers that see a whole network."""
