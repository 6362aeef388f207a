"""For each demand: what is scored, on what scale, against what, and with which columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdmc_gym.demand import FAIR_RATE_FLOOR

Record = dict[str, Any]  # of one episode


class Column(NamedTuple):
    field: str
    title: str
    style: str


THROUGHPUT = Column("throughput", "bit/s/Hz", ".2f")


@dataclass(frozen=True)
class Scoring:
    """Full buffers: the score is the mean reward. `scenario` is as `Scenario.describe` gives it,
    so that stored results can be read without their trace or fading model."""

    scenario: Mapping[str, Any]

    label: ClassVar[str] = "throughput, bit/s/Hz"
    headline: ClassVar[Column] = THROUGHPUT
    details: ClassVar[tuple[Column, ...]] = ()

    @property
    def is_network(self) -> bool:
        return "n_cells" in self.scenario

    @property
    def has_bound(self) -> bool:
        return not self.is_network

    @property
    def reference(self) -> str:
        """The strongest solver that sees no more than an agent does."""
        if self.is_network:
            return "sca-priced" if self.scenario["backhaul"] else "sca-backoff"
        return self._reference_in_a_cell()

    @property
    def bandwidth_hz(self) -> float:
        return self.scenario["n_subcarriers"] * self.scenario["subcarrier_bandwidth_hz"]

    def score(self, episode_return: float) -> float:
        return episode_return / self.scenario["episode_slots"]

    def as_rate(self, score: Any) -> Any:
        """The scale that percents are taken on."""
        return score

    def record(self, episode_return: float, mean_rate: np.ndarray, last_info: Record) -> Record:
        """`mean_rate` is each user's over the episode, in bit/s/Hz: (U,) or (C, U)."""
        score = self.score(episode_return)
        return {"score": score, "throughput": score, "user_rate": mean_rate.ravel().tolist()}

    def summary(self, column: Callable[[str], np.ndarray]) -> Record:
        """The values of `details`. `column` gives a field of every record."""
        return {}

    def _reference_in_a_cell(self) -> str:
        reports = self.scenario["report_delay_slots"], self.scenario["report_error_db"]
        return "sca" if reports == (0, None) else "sca-mean"


class FairScoring(Scoring):
    """The score is the return, which is a utility."""

    label = "proportional-fair utility"
    headline = Column("geometric_mean_rate", "geom. mean", ".4f")
    details = (Column("score", "utility", ".3f"), headline)

    def score(self, episode_return: float) -> float:
        return episode_return

    def as_rate(self, score: Any) -> Any:
        """A ratio of utilities says little. This rate, given to every user, has that utility."""
        return FAIR_RATE_FLOOR * np.expm1(score)

    def record(self, episode_return: float, mean_rate: np.ndarray, last_info: Record) -> Record:
        throughput = float(mean_rate.sum(axis=-1).mean())
        return super().record(episode_return, mean_rate, last_info) | {"throughput": throughput}

    def summary(self, column: Callable[[str], np.ndarray]) -> Record:
        return {"geometric_mean_rate": float(self.as_rate(column("score").mean()))}

    def _reference_in_a_cell(self) -> str:
        return "sca-myopic"


class TrafficScoring(Scoring):
    """The score is the mean traffic delivered. Capacity that carried nothing is nobody's rate."""

    label = "delivered traffic, bit/s/Hz"
    details = (Column("loss_percent", "loss, %", ".1f"), Column("delay_ms", "delay, ms", ".2f"))
    TOTALS = ("arrived_bits", "dropped_bits", "delivered_bits", "delay_bit_seconds")

    def record(self, episode_return: float, mean_rate: np.ndarray, last_info: Record) -> Record:
        duration_s = self.scenario["episode_slots"] * self.scenario["slot_duration_s"]
        delivered_rate = last_info["delivered_bits"] / (self.bandwidth_hz * duration_s)
        totals = {name: float(last_info[name].sum()) for name in self.TOTALS}
        return super().record(episode_return, delivered_rate, last_info) | totals

    def summary(self, column: Callable[[str], np.ndarray]) -> Record:
        arrived, dropped, delivered, delay = (float(column(name).sum()) for name in self.TOTALS)
        return {
            "loss_percent": 100 * dropped / arrived if arrived else None,
            "delay_ms": 1e3 * delay / delivered if delivered else None,
        }

    def _reference_in_a_cell(self) -> str:
        return "sca-lookahead"


SCORINGS = {"full-buffer": Scoring, "fair": FairScoring, "traffic": TrafficScoring}


def scoring_of(scenario: Mapping[str, Any]) -> Scoring:
    return SCORINGS[scenario["demand"]](scenario)
