"""Solvers, learned agents and the leaderboard for fdmc_gym."""

from .benchmark.leaderboard import leaderboard
from .registry import make_policy
from .solvers import solve
from .solvers.bound import certify, upper_bound
from .solvers.paper import run_paper_algorithm

__all__ = ["certify", "leaderboard", "make_policy", "run_paper_algorithm", "solve", "upper_bound"]
