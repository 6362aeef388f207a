"""Solvers, learned agents and the leaderboard for fdmc_gym."""

from .benchmark.datasets import write_dataset
from .comparison import curve, episode_results, leaderboard
from .loading.entry import Entry
from .loading.make_policy import make_policy
from .objectives.episode_bound import episode_bound
from .policies.table import solve
from .solvers.bounds.slot import certify, upper_bound
from .solvers.slot.paper import run_paper_algorithm
from .training import train

__all__ = [
    "Entry",
    "certify",
    "curve",
    "episode_bound",
    "episode_results",
    "leaderboard",
    "make_policy",
    "run_paper_algorithm",
    "solve",
    "train",
    "upper_bound",
    "write_dataset",
]
