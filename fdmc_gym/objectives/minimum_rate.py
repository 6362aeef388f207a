"""Minimum rates: the weighted sum rate, less a penalty on each user's shortfall."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..keywords import PerUser, check_count, each_user, keyword_field, real_field
from .base import Column, Info, Objective, RewardScoring
from .concave import MAX_RATE
from .windows import WindowedObjective

MISSED_BY = 0.01  # of the minimum, before a table counts it as missed
_RATE = partial(checks.number, low=0, high=MAX_RATE)


class MinimumRateScoring(RewardScoring):
    details = (*RewardScoring.details, Column("missed_percent", "missed, %", ".1f"))

    def measure(self, rate: np.ndarray) -> dict[str, Any]:
        minimum = np.asarray(self.scenario["minimum_rate_bps_hz"])
        return {"missed_share": (rate < (1 - MISSED_BY) * minimum).mean()}

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        return {"missed_percent": 100 * float(column("missed_share").mean())}


@dataclass(frozen=True)
class MinimumRate(WindowedObjective):
    minimum_rate_bps_hz: PerUser = keyword_field(0.2, partial(each_user, _RATE))
    shortfall_penalty: float = real_field(10.0, 0, 1e6)

    name = "minimum-rate"
    scoring = MinimumRateScoring

    @property
    def needed_rate(self) -> PerUser:
        return self.minimum_rate_bps_hz

    def check(self, n_users: int) -> None:
        check_count("minimum_rate_bps_hz", self.minimum_rate_bps_hz, n_users)

    def for_any_cell(self) -> Objective:
        return replace(self, minimum_rate_bps_hz=float(np.mean(self.minimum_rate_bps_hz)))

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return rate - self.shortfall_penalty * self._shortfall(rate)

    def info(self, rate: np.ndarray) -> Info:
        return {"cost": self._shortfall(rate).sum(axis=-1)}

    def _shortfall(self, rate: np.ndarray) -> np.ndarray:
        return np.maximum(np.subtract(self.minimum_rate_bps_hz, rate), 0)
