"""From an observation to an action: the built-in policies by name, and users' own models."""
