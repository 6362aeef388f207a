"""What an objective tells the environment, the solvers, the bounds and the tables.

Arrays are (B, U), with a row for each cell and the downlink users first. Rates are in bit/s/Hz of
the whole band.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..episodes import Episode, random_streams
from ..keywords import check_fields, values_of
from .concave import ConcaveUtility, PowerCost
from .tabulated import UtilityTable

Cell = Any  # a Scenario, which holds an objective and so cannot be imported here
Info = dict[str, np.ndarray]
NUDGE = 1e-5  # of a rate, for a slope by differences


class Column(NamedTuple):
    field: str
    title: str
    style: str


THROUGHPUT = Column("throughput", "bit/s/Hz", ".2f")


class Scoring:
    """How returns become a table. It needs no code of the user's, so it can read stored results."""

    label: ClassVar[str] = "throughput, bit/s/Hz"
    headline: ClassVar[Column] = THROUGHPUT
    details: ClassVar[tuple[Column, ...]] = ()
    lowest: ClassVar[float] = 0.0  # that a score can be
    percents_note: ClassVar[str | None] = None

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self.scenario = scenario  # as `Scenario.describe` gives it

    @property
    def bandwidth_hz(self) -> float:
        return self.scenario["n_subcarriers"] * self.scenario["subcarrier_bandwidth_hz"]

    def score(self, episode_return: float) -> float:
        return episode_return / self.scenario["episode_slots"]

    def comparable(self, score: np.ndarray, priority: np.ndarray) -> np.ndarray:
        """Scores (..., episodes), less what must not move a percent. The weights are
        (episodes, C, U)."""
        return score

    def as_rate(self, score: Any) -> Any:
        """From a comparable score to the scale that percents are taken on."""
        return score

    def measure(self, rate: np.ndarray) -> dict[str, Any]:
        """Numbers of one slot, whose means over the episode go into its record."""
        return {}

    def record(self, score: float, mean_rate: np.ndarray, last_info: Info) -> dict[str, Any]:
        """`mean_rate` is each user's over the episode: (U,) or (C, U)."""
        return {"score": score, "throughput": score, "user_rate": mean_rate.ravel().tolist()}

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        """The values of `details`. `column` gives a field of every record."""
        return {}


class RewardScoring(Scoring):
    """For a reward that is no throughput."""

    label = "mean reward"
    headline = Column("score", "score", ".3f")
    details: ClassVar[tuple[Column, ...]] = (headline,)
    lowest = -np.inf

    def record(self, score: float, mean_rate: np.ndarray, last_info: Info) -> dict[str, Any]:
        throughput = float(mean_rate.sum(axis=-1).mean())
        return super().record(score, mean_rate, last_info) | {"throughput": throughput}


@dataclass(frozen=True)
class Objective(ABC):
    """Its fields are its keywords. One without features needs only a name and a concave
    `utility`: the rest is then read off a table of that."""

    name: ClassVar[str]
    features: ClassVar[tuple[str, ...]] = ()  # what is observed of each user besides its weight
    is_weighted_sum: ClassVar[bool] = False
    is_opaque: ClassVar[bool] = False  # so that nothing can aim at it, or bound it
    weights_are_slopes: ClassVar[bool] = False  # so that a network prices interference by them
    counts_bits: ClassVar[bool] = False
    scoring: ClassVar[type[Scoring]] = RewardScoring

    def __post_init__(self) -> None:
        check_fields(self)

    @abstractmethod
    def utility(self, rate: np.ndarray) -> np.ndarray:
        """Of each user's rate, before its weight."""

    @property
    def power_cost(self) -> PowerCost:
        return PowerCost()

    @property
    def needed_rate(self) -> Any:
        """At which the utility has a corner, in bit/s/Hz: one for all users, or each one's."""
        return 0.0

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> ConcaveUtility:
        """The slot's utility, from the observed weights and features, (1 + F, U). With features
        it may be off by a factor."""
        return self.table(observed.shape[1]).steps(observed[0])

    def surplus(self, weight: np.ndarray, price: np.ndarray) -> float:
        """The most that the users' weighted utility in a slot can exceed what they pay for their
        rates, at a price for each: (U,)."""
        return self.table(len(weight)).surplus(weight, price)

    def table(self, n_users: int) -> UtilityTable:
        tables = vars(self).setdefault("_tables", {})
        if n_users not in tables:
            tables[n_users] = UtilityTable("The objective's utility", self.utility, n_users)
        return tables[n_users]

    def __getstate__(self) -> dict[str, Any]:
        return values_of(self)

    def check(self, n_users: int) -> None:  # noqa: B027
        """Refuse a cell that the keywords do not fit."""

    def for_any_cell(self) -> "Objective":
        """Itself, or one like it that says nothing of single users."""
        return self

    def describe(self, n_users: int) -> dict[str, Any]:
        return values_of(self)

    def info(self, rate: np.ndarray) -> Info:
        return {}

    def start(self, cell: Cell, episodes: Sequence[Episode]) -> "Users":
        return Users(cell, episodes)

    def stored_values(self) -> int:
        """What the simulator keeps of each user."""
        return 0


class Users:
    """The users of running episodes. These have no memory, and show their fixed weights."""

    def __init__(self, cell: Cell, episodes: Sequence[Episode]) -> None:
        self._cell, self._objective = cell, cell.objective
        self.priority = priorities(cell, episodes)
        self.backlog_bits: Any = None  # where there are queues
        self.weight = self.priority  # in [0, 1]
        self.weight_scale = np.ones((len(episodes), 1))  # times that, it compares across cells

    def observe(self) -> np.ndarray:
        """The weights, then each feature: (B, (1 + F) U)."""
        return self.weight

    def utility(self, rate: np.ndarray) -> np.ndarray:
        """Each user's part of this slot's reward, if it were given `rate`: (..., B, U)."""
        return self.priority * self._objective.utility(rate)

    def reward(self, rate: np.ndarray, info: Info) -> np.ndarray:
        """Each cell's, (..., B), if its users were given `rate` and the rest were as in `info`."""
        return self._net(self.utility(rate).sum(axis=-1), info)

    def slopes(self, rate: np.ndarray, info: Info) -> np.ndarray:
        """What each cell's reward loses for a unit less of each user's rate."""
        if self._objective.weights_are_slopes:
            return self.weight * self.weight_scale
        step = rate * NUDGE
        loss = self._net(self.utility(rate).T, info) - self._net(self.utility(rate - step).T, info)
        return np.divide(loss.T, step, out=np.zeros_like(step), where=step > 0).clip(0)

    def serve(self, rate: np.ndarray) -> Info:
        """End the slot with these rates, and return entries for `info`."""
        return self._objective.info(rate)

    def _net(self, utility: np.ndarray, info: Info) -> np.ndarray:
        cost = self._objective.power_cost
        return cost.net(utility, transmit_power_w(info)) if cost.per_w else utility


def transmit_power_w(info: Info) -> np.ndarray:
    """Each cell's whole power, with its uplink users'."""
    return info["bs_power_w"] + info["uplink_power_w"].sum(axis=-1)


def priorities(cell: Cell, episodes: Sequence[Episode]) -> np.ndarray:
    """The scenario's own weights: fixed, or uniform in [0, 1) for each episode."""
    k, n_users = cell.n_downlink, cell.n_downlink + cell.n_uplink
    priority = np.empty((len(episodes), n_users))
    if "random" in (cell.downlink_weight, cell.uplink_weight):
        priority[:] = [rng.random(n_users) for rng in random_streams(episodes, "weights")]
    if cell.downlink_weight != "random":
        priority[:, :k] = cell.downlink_weight
    if cell.uplink_weight != "random":
        priority[:, k:] = cell.uplink_weight
    return priority


def scaled_to_one(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights with the largest of each row at 1, and what they were divided by."""
    largest = weight.max(axis=-1, keepdims=True)
    scale = np.where(largest > 0, largest, 1.0)
    return weight / scale, scale
