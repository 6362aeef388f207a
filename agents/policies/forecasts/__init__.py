"""Forecasts of the present gains, from stale and noisy reports."""
