"""A slot's reward as the solvers take it."""

from typing import Any, NamedTuple

import numpy as np

MAX_RATE = 160.0  # bit/s/Hz; the largest valid gain and budget give 150


class PowerCost(NamedTuple):
    """What a cell's whole transmit power P does to its reward. With a static cost the reward is
    the ratio utility / (static + per_w P), and without one it is utility - per_w P."""

    per_w: float = 0.0
    static: float | None = None

    def net(self, utility: Any, power_w: Any) -> Any:
        cost = self.per_w * power_w
        return utility - cost if self.static is None else utility / (self.static + cost)


class ConcaveUtility(NamedTuple):
    """The slope of each user's utility, downlink users first, at a rate R in bit/s/Hz.

    It falls in steps: `slope[u, s]` holds for the next `width[u, s]` of rate, and it is zero after
    the last. Or, where `bend[u]` is positive, it is `slope[u, 0] / (1 + bend[u] R)` throughout.
    """

    slope: np.ndarray  # (U, S)
    width: np.ndarray  # (U, S)
    bend: np.ndarray  # (U,)

    @classmethod
    def logarithmic(cls, weight: np.ndarray, bend: np.ndarray | float = 0.0) -> "ConcaveUtility":
        """weight log(1 + bend R) / bend. With no bend for anyone, that is a weighted sum."""
        slope = np.array(weight, float)[:, None]
        return cls(slope, np.full(slope.shape, np.inf), np.full(len(slope), bend, float))

    @classmethod
    def stepped(cls, slope: np.ndarray, width: np.ndarray) -> "ConcaveUtility":
        slope, width = np.array(slope, float, order="C"), np.array(width, float, order="C")
        return cls(slope, width, np.zeros(len(slope)))

    @property
    def first_slope(self) -> np.ndarray:
        """At a rate of zero: (U,)."""
        return (self.slope * (self.width > 0)).max(axis=1)

    @property
    def is_linear(self) -> bool:
        return not self.bend.any() and bool((self.width[:, 0] >= MAX_RATE).all())

    @property
    def covers_all_rates(self) -> bool:
        """Whether it has steps, and no rate lies beyond them."""
        return not self.bend.any() and bool(self.width.sum(axis=1).min() > MAX_RATE - 1e-6)
