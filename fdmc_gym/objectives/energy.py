"""Energy efficiency: the weighted sum rate over the power that the cell draws, in bit/s/Hz/W."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..keywords import real_field
from .base import Column, Objective, RewardScoring
from .concave import PowerCost


class EnergyScoring(RewardScoring):
    label = "energy efficiency, bit/s/Hz/W"
    headline = Column("score", "bit/s/Hz/W", ".3f")
    details = (headline, Column("mbit_per_joule", "Mbit/J", ".2f"))
    lowest = 0.0

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        energy = Energy(self.scenario["static_power_w"], self.scenario["amplifier_efficiency"])
        mbit_s = column("throughput").mean() * self.bandwidth_hz / 1e6
        return {"mbit_per_joule": float(energy.power_cost.net(mbit_s, column("power_w").mean()))}


@dataclass(frozen=True)
class Energy(Objective):
    static_power_w: float = real_field(1.0, 1e-6, 1e6)
    amplifier_efficiency: float = real_field(0.35, 1e-3, 1)

    name = "energy"
    scoring = EnergyScoring

    @property
    def power_cost(self) -> PowerCost:
        return PowerCost(1 / self.amplifier_efficiency, self.static_power_w)

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return rate
