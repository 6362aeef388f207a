"""What is special to each objective. One that has no entry gets the defaults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fdmc_gym.episodes import Episode
from fdmc_gym.objectives import FullBuffer, Objective, ProportionalFair, Traffic
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.scenario import Scenario

from ..solvers.bounds.bundle import RateBuyers
from . import fair, traffic


def _mean_slope(utility: ConcaveUtility, memory: Any) -> tuple[float, float]:
    return utility.first_slope.mean(), utility.first_slope.mean()


@dataclass(frozen=True)
class Specifics:
    reference: str = "sca-myopic"  # the strongest solver for one cell
    buyers: Callable[[Scenario, Episode], RateBuyers] | None = None  # if slots bear on each other
    has_queues: bool = False  # so that there is something to plan
    network_tuning: Mapping[str, float] = field(
        default_factory=lambda: {
            "station_price": 4.2,
            "trust": 1.0,
            "late_trust": 0.95,
            "fixed_share": 0.025,
        }
    )
    # A guess at a user's weight in another cell: as the observed price counted it, and as this
    # slot's reward does.
    typical_weights: Callable[[ConcaveUtility, Any], tuple[float, float]] = _mean_slope


SPECIFICS: dict[type[Objective], Specifics] = {
    FullBuffer: Specifics("sca"),
    ProportionalFair: Specifics(
        buyers=fair.FairBuyers,
        network_tuning={"station_price": 2.5},
        typical_weights=fair.typical_weights,
    ),
    Traffic: Specifics(
        "sca-lookahead",
        buyers=traffic.TrafficBuyers,
        has_queues=True,
        network_tuning={"station_price": 2.2, "trust": 1.1, "late_trust": 1.0, "fixed_share": 0.45},
        typical_weights=traffic.typical_weights,
    ),
}


def specifics_of(objective: Objective | type[Objective]) -> Specifics:
    return SPECIFICS.get(objective if isinstance(objective, type) else type(objective), Specifics())


def can_plan(scenario: Scenario) -> bool:
    """Whether rules and learners have a value for what a slot leaves behind."""
    return specifics_of(scenario.objective).has_queues and not scenario.cell_axis
