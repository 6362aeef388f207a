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
from ..keywords import check_fields
from .concave import ConcaveUtility

Cell = Any  # a Scenario, which holds an objective and so cannot be imported here
Info = dict[str, np.ndarray]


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

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self.scenario = scenario  # as `Scenario.describe` gives it

    @property
    def bandwidth_hz(self) -> float:
        return self.scenario["n_subcarriers"] * self.scenario["subcarrier_bandwidth_hz"]

    def score(self, episode_return: float) -> float:
        return episode_return / self.scenario["episode_slots"]

    def as_rate(self, score: Any) -> Any:
        """The scale that percents are taken on."""
        return score

    def record(self, score: float, mean_rate: np.ndarray, last_info: Info) -> dict[str, Any]:
        """`mean_rate` is each user's over the episode: (U,) or (C, U)."""
        return {"score": score, "throughput": score, "user_rate": mean_rate.ravel().tolist()}

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        """The values of `details`. `column` gives a field of every record."""
        return {}


@dataclass(frozen=True)
class Objective(ABC):
    """Its fields are its keywords."""

    name: ClassVar[str]
    features: ClassVar[tuple[str, ...]] = ()  # what is observed of each user besides its weight
    is_weighted_sum: ClassVar[bool] = False
    scoring: ClassVar[type[Scoring]] = Scoring

    def __post_init__(self) -> None:
        check_fields(self)

    @abstractmethod
    def utility(self, rate: np.ndarray) -> np.ndarray:
        """Of each user's rate, before its weight."""

    @abstractmethod
    def slot_utility(self, cell: Cell, observed: np.ndarray) -> ConcaveUtility:
        """The slot's reward up to a factor, from the observed weights and features, (1 + F, U)."""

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
        self.weight = self.priority  # in [0, 1]
        self.weight_scale = np.ones((len(episodes), 1))  # times that, it compares across cells

    def observe(self) -> np.ndarray:
        """The weights, then each feature: (B, (1 + F) U)."""
        return self.weight

    def utility(self, rate: np.ndarray) -> np.ndarray:
        """Each user's part of this slot's reward, if it were given `rate`: (..., B, U)."""
        return self.priority * self._objective.utility(rate)

    def serve(self, rate: np.ndarray) -> Info:
        """End the slot with these rates, and return entries for `info`."""
        return {}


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
