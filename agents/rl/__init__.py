"""Learned agents. Everything here needs the `rl` extra."""
