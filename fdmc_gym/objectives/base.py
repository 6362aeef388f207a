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
from .concave import PowerCost, SlotUtility
from .tabulated import RATES, UtilityTable

Cell = Any  # a Scenario, which holds an objective and so cannot be imported here
Info = dict[str, np.ndarray]
RELATIVE_STEP = 1e-5  # of a rate, for a derivative by finite differences
SAMPLE_STRIDE = 50  # a utility is checked for changes at every so many of its table's rates


class _Tabulated(NamedTuple):
    table: UtilityTable
    sample_rate: np.ndarray  # (rates, U)
    sample_value: np.ndarray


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
    """How rates and power become a reward. The dataclass's fields are its keywords.

    An objective without state needs only a name and a concave `utility`. The solver and the bound
    then work from a table of that function's values.
    """

    name: ClassVar[str]
    features: ClassVar[tuple[str, ...]] = ()  # what is observed of each user besides its weight
    is_weighted_sum: ClassVar[bool] = False  # True if the reward is the weighted sum rate
    is_separable: ClassVar[bool] = True  # False if the reward is no sum of the users' utilities
    is_opaque: ClassVar[bool] = False  # True for a black box, which gets no solver and no bound
    # True if the observed weights are the reward's gradient, by which a network prices interference
    weights_are_slopes: ClassVar[bool] = False
    counts_bits: ClassVar[bool] = False  # True if the bandwidth and a slot's duration matter
    takes_windows: ClassVar[bool] = False  # True if `averaging_slots` applies
    scoring: ClassVar[type[Scoring]] = RewardScoring

    def __post_init__(self) -> None:
        check_fields(self)

    @abstractmethod
    def utility(self, rate: np.ndarray) -> np.ndarray:
        """The utility of each user's rate, before its weight."""

    def weighted_utility(self, weight: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Each user's part of the value of these rates, (..., U). The value is their sum."""
        return weight * self.utility(rate)

    @property
    def power_cost(self) -> PowerCost:
        return PowerCost()

    @property
    def needed_rate(self) -> Any:
        """The rate in bit/s/Hz at which the utility has a kink: one number, or one per user."""
        return 0.0

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> SlotUtility:
        """The slot's utility, from the observed weights and features, (1 + F, U). With features
        it may be off by a factor."""
        return self.table(observed.shape[1]).steps(observed[0])

    def surplus(self, weight: np.ndarray, price: np.ndarray) -> float:
        """The most by which the users' weighted utility in a slot can exceed what they pay for
        their rates, at a price for each user, (U,). It is the utility's conjugate function."""
        return self.table(len(weight)).surplus(weight, price)

    def table(self, n_users: int) -> UtilityTable:
        self.check_unchanged()
        tables = vars(self).setdefault("_tables", {})
        if n_users not in tables:
            table = UtilityTable("The objective's utility", self.utility, n_users)
            with np.errstate(all="ignore"):
                sample = np.tile(RATES[::SAMPLE_STRIDE, None], n_users)
                tables[n_users] = _Tabulated(table, sample, np.array(self.utility(sample.copy())))
        return tables[n_users].table

    def check_unchanged(self, everywhere: bool = False) -> None:
        """Refuse a utility that has changed since it was tabulated, as one that reads an array can.
        It is compared at a sample of the table's rates, or at all of them."""
        for n_users, (table, rate, value) in vars(self).get("_tables", {}).items():
            if everywhere:
                rate, value = np.tile(RATES[:, None], n_users), table.values
            with np.errstate(all="ignore"):
                is_same = (self.utility(rate.copy()) == value).all()
            if not is_same:
                raise ValueError(
                    "The objective's utility has changed since this environment was made, so its "
                    "rewards, solver and bound would disagree. Call gym.make again after a change."
                )

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own tables."""
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    def check(self, n_users: int) -> None:  # noqa: B027
        """Refuse a cell that the keywords do not fit."""

    def for_any_cell(self) -> "Objective":
        """This objective, or a similar one that fits any number of users."""
        return self

    def describe(self, n_users: int) -> dict[str, Any]:
        return values_of(self)

    def info(self, rate: np.ndarray) -> Info:
        return {}

    def start(self, cell: Cell, episodes: Sequence[Episode]) -> "Users":
        return Users(cell, episodes)

    def stored_values(self) -> int:
        """How many numbers the simulator keeps for each user."""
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
        return self._objective.weighted_utility(self.priority, rate)

    def reward(self, rate: np.ndarray, info: Info) -> np.ndarray:
        """Each cell's reward, (..., B), if its users got `rate` and the rest were as in `info`."""
        return self._net(self.utility(rate).sum(axis=-1), info)

    def slopes(self, rate: np.ndarray, info: Info) -> np.ndarray:
        """What each cell's reward loses for a unit less of each user's rate."""
        if self._objective.weights_are_slopes:
            return self.weight * self.weight_scale
        step = rate * RELATIVE_STEP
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
