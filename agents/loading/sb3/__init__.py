"""Stable-Baselines3 models and zips as policies."""
