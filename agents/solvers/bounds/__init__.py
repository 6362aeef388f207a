"""Proven upper bounds, on a slot and on an episode. docs/bounds.md has the proofs."""
