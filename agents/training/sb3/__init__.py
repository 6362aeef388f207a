"""The learners that run on the algorithms of Stable-Baselines3."""
