"""`fdmc train`: the loop, and one file for each learner. Needs the `rl` extra."""
