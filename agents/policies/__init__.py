"""From an observation to an action: the built-in policies, and their one table."""
