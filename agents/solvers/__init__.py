"""Per-slot solvers, by name."""

import inspect
from collections.abc import Callable
from typing import Any

from fdmc_gym import checks
from fdmc_gym.problem import Allocation, Slot, check_slot

from .baselines import decoupled, downlink_only, greedy, random_pairs
from .bound import optimal
from .paper import sca_paper
from .sca import sca

Solver = Callable[..., Allocation]  # takes a Slot, then its options as keywords

SOLVERS: dict[str, Solver] = {
    "optimal": optimal,
    "sca": sca,
    "sca-paper": sca_paper,
    "decoupled": decoupled,
    "greedy": greedy,
    "downlink-only": downlink_only,
    "random": random_pairs,
}


def solve(slot: Slot, solver: str = "sca", **options: Any) -> Allocation:
    """A feasible allocation for the slot, from the solver of that name.

    "random" takes `seed`, and "sca-paper" takes the keywords of `run_paper_algorithm`.
    """
    check_slot(slot)
    if solver in ("half-duplex", "sca-mean", "ppo", "credit-pg"):
        raise ValueError(
            f"{solver!r} is not a per-slot solver. Use make_policy({solver!r}, env), "
            f"or choose from: {', '.join(SOLVERS)}."
        )
    check_options(checks.choice("solver", solver, SOLVERS), options)
    return SOLVERS[solver](slot, **options)


def options_of(name: str) -> list[str]:
    return list(inspect.signature(SOLVERS[name]).parameters)[1:] if name in SOLVERS else []


def check_options(name: str, options: dict[str, Any]) -> None:
    for option in options:
        if not (known := options_of(name)):
            raise TypeError(f"{name!r} takes no options, but was given {option!r}.")
        if option not in known:
            raise TypeError(checks.unknown_name(f"option of {name}", option, known))
