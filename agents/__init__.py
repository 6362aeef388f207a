"""Solvers, learned agents and the leaderboard for fdmc_gym."""

from .benchmark.datasets import write_dataset
from .comparison import episode_results, leaderboard
from .policies.making import make_policy
from .policies.table import solve
from .solvers.bound import certify, upper_bound
from .solvers.horizon import episode_bound
from .solvers.paper import run_paper_algorithm

__all__ = [
    "certify",
    "episode_bound",
    "episode_results",
    "leaderboard",
    "make_policy",
    "run_paper_algorithm",
    "solve",
    "upper_bound",
    "write_dataset",
]
