"""A user's own concave utility of each rate, less a price on power."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..keywords import name_of, real_field
from .base import Objective, RewardScoring
from .concave import PowerCost
from .windows import WindowedObjective


class UtilityScoring(RewardScoring):
    percents_note = "Percents are of the gain over sending nothing."

    def comparable(self, score: np.ndarray, priority: np.ndarray) -> np.ndarray:
        return score - (priority * self.scenario["utility_at_zero"]).sum(axis=-1).mean(axis=-1)


@dataclass(frozen=True)
class Utility(WindowedObjective):
    """An objective: the sum over the users of c f(R), less `power_price` times P.

    R is a user's rate in bit/s/Hz of the band, and c its weight. P is the cell's whole transmit
    power in watts. `f` acts on each entry of an array (..., K + J) with the downlink users first.
    It must be concave, must not fall, and must be finite at 0.
    """

    f: Callable[[np.ndarray], np.ndarray]
    power_price: float = real_field(0.0, 0, 1e12)

    name = "utility"
    scoring = UtilityScoring

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.f):
            raise TypeError(f"Utility takes a function, such as np.sqrt, not {self.f!r}.")

    @property
    def power_cost(self) -> PowerCost:
        return PowerCost(self.power_price)

    def check(self, n_users: int) -> None:
        self.table(n_users)

    def for_any_cell(self) -> Objective:
        return Utility(np.log1p, self.power_price)

    def describe(self, n_users: int) -> dict[str, Any]:
        self.check_unchanged(everywhere=True)
        table = self.table(n_users)
        return {
            "utility": f"{name_of(self.f)} {table.digest}",
            "utility_at_zero": table.values[0].tolist(),
            "power_price": self.power_price,
        }

    def utility(self, rate: np.ndarray) -> np.ndarray:
        try:
            value = self.f(rate.copy())
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"The utility {name_of(self.f)} fails on rates of shape {rate.shape} ({error}). "
                "Write it with NumPy, for an array whose last axis is the users."
            ) from error
        return checks.real_array(f"The result of {name_of(self.f)}", value, rate.shape)
