"""The parts of challenge.py: its scenarios, its challengers, and the contest in one scenario."""
