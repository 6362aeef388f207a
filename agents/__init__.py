"""Solvers, learned agents and the leaderboard for fdmc_gym."""

from .policies.registry import make_policy
from .policies.table import solve
from .reports.leaderboard import leaderboard
from .solvers.bound import certify, upper_bound
from .solvers.horizon import episode_bound
from .solvers.paper import run_paper_algorithm

__all__ = [
    "certify",
    "episode_bound",
    "leaderboard",
    "make_policy",
    "run_paper_algorithm",
    "solve",
    "upper_bound",
]
