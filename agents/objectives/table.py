"""What is special to each objective. One that has no entry gets the defaults."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.objectives import (
    Energy,
    FullBuffer,
    MinimumRate,
    Objective,
    ProportionalFair,
    Traffic,
    Utility,
)
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.scenario import Scenario

from ..solvers.bounds.bundle import UsersSubproblem
from . import fair, traffic, windows

# Of an episode's first so many slots, or of all for None.
MakeSubproblem = Callable[[Scenario, Episode, int | None], UsersSubproblem]


def _mean_slope(utility: ConcaveUtility, memory: Any) -> tuple[float, float]:
    """Between half of a user's typical rate and the whole of it."""
    low, high = np.array([0.5, 1.0]) * fair.NETWORK_CELL_RATE / len(utility.curvature)
    covered = np.diff(utility.width.cumsum(axis=1).clip(low, high), prepend=low)
    slope = (utility.slope * covered).sum(axis=1).mean() / (high - low)
    return slope, slope


@dataclass(frozen=True)
class Specifics:
    reference: str = "sca-myopic"  # the strongest solver for one cell
    subproblem: MakeSubproblem | None = None  # if slots couple
    has_queues: bool = False  # so that there is something to plan
    network_tuning: dict[str, float] = field(
        default_factory=lambda: {
            "station_price": 0.58,
            "trust": 1.0,
            "late_trust": 0.95,
            "fixed_share": 0.025,
        }
    )
    # A guess at a user's weight in another cell: as the observed price counted it, and as this
    # slot's reward does.
    typical_weights: Callable[[ConcaveUtility, Any], tuple[float, float]] = _mean_slope
    busy_share: Callable[[Any], float] = lambda _: 1.0  # of a scenario's links: the rest have slack


# Near a corner or a pole of the utility, the observed price jumps from slot to slot, and a small
# rise in the interference costs much. So a cell averages both, and leaves a margin.
CAUTIOUS = {"price_memory": 0.7, "memory": 0.45, "rate_variation": 0.25}

SPECIFICS: dict[type[Objective], Specifics] = {
    FullBuffer: Specifics("sca"),
    ProportionalFair: Specifics(
        subproblem=fair.FairSubproblem,
        network_tuning={"station_price": 0.34, "heaviest": np.inf},
        typical_weights=fair.typical_weights,
    ),
    MinimumRate: Specifics(
        network_tuning=CAUTIOUS
        | {"station_price": 0.8, "trust": 0.6, "late_trust": 0.6, "fixed_share": 0.5}
    ),
    Energy: Specifics(network_tuning=Specifics().network_tuning | {"station_price": 1.2}),
    Utility: Specifics(
        network_tuning=Specifics().network_tuning | CAUTIOUS | {"station_price": 0.35}
    ),
    Traffic: Specifics(
        "sca-lookahead",
        subproblem=traffic.TrafficSubproblem,
        has_queues=True,
        network_tuning={
            "station_price": 0.31,
            "trust": 1.1,
            "late_trust": 1.0,
            "fixed_share": 0.45,
            "margin_slope": 0.1,
        },
        typical_weights=traffic.typical_weights,
        busy_share=lambda scenario: min(1.0, scenario.load_bps_hz / fair.NETWORK_CELL_RATE),
    ),
}


def specifics_of(objective: Objective | type[Objective]) -> Specifics:
    return SPECIFICS.get(objective if isinstance(objective, type) else type(objective), Specifics())


def subproblem_of(scenario: Scenario) -> MakeSubproblem | None:
    """The users' side of the episode's bound, where a slot's reward depends on earlier slots."""
    if scenario.window_slots > 1:
        return windows.WindowSubproblem
    return specifics_of(scenario.objective).subproblem


def can_plan(scenario: Scenario) -> bool:
    """Whether rules and learners have a value for what a slot leaves behind."""
    return specifics_of(scenario.objective).has_queues and not scenario.cell_axis
