"""A slot's reward in the forms that the solvers take: a utility of the rates, and a cost of power.

Arrays over the U users hold the downlink users first. Rates R are in bit/s/Hz of the whole band.
"""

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


class LeastRate(NamedTuple):
    """Max-min fairness: the least (head_start + R) / weight, over users whose weight is above 0."""

    weight: np.ndarray  # (U,)
    head_start: np.ndarray  # (U,) what each user has from earlier slots

    def of(self, rate: np.ndarray) -> np.ndarray:
        """Its value for rates (..., U)."""
        counts = self.weight > 0
        return ((self.head_start + rate)[..., counts] / self.weight[counts]).min(axis=-1)


class ConcaveUtility(NamedTuple):
    """A sum over the users of a concave function of each one's rate, given by its slope.

    The function is piecewise linear: `slope[u, s]` holds for the next `width[u, s]` of rate, and
    the slope is zero after the last piece. Or, where `curvature[u]` is positive, it is a logarithm
    with the slope `slope[u, 0] / (1 + curvature[u] R)`.
    """

    slope: np.ndarray  # (U, pieces)
    width: np.ndarray  # (U, pieces)
    curvature: np.ndarray  # (U,)

    @classmethod
    def logarithmic(
        cls, weight: np.ndarray, curvature: np.ndarray | float = 0.0
    ) -> "ConcaveUtility":
        """weight log(1 + curvature R) / curvature. With no curvature, that is a weighted sum."""
        slope = np.array(weight, float)[:, None]
        return cls(slope, np.full(slope.shape, np.inf), np.full(len(slope), curvature, float))

    @classmethod
    def stepped(cls, slope: np.ndarray, width: np.ndarray) -> "ConcaveUtility":
        """Piecewise linear, so that its slope falls in steps."""
        slope, width = np.array(slope, float, order="C"), np.array(width, float, order="C")
        return cls(slope, width, np.zeros(len(slope)))

    @staticmethod
    def least(weight: np.ndarray, head_start: np.ndarray | float = 0.0) -> LeastRate:
        """The one utility that is no sum over the users."""
        return LeastRate(np.array(weight, float), np.full(len(weight), head_start, float))

    @property
    def first_slope(self) -> np.ndarray:
        """At a rate of zero: (U,)."""
        return (self.slope * (self.width > 0)).max(axis=1)

    @property
    def is_linear(self) -> bool:
        return not self.curvature.any() and bool((self.width[:, 0] >= MAX_RATE).all())

    def of(self, rate: np.ndarray) -> np.ndarray:
        """Its value for rates (..., U), over that of sending nothing."""
        is_curved, curvature = self.curvature > 0, self.curvature
        rate = np.where(is_curved, np.log1p(curvature * rate) / (curvature + ~is_curved), rate)
        end = self.width.cumsum(axis=1)
        covered = np.diff(np.minimum(rate[..., None], end), prepend=0.0)
        return (self.slope * covered).sum(axis=(-2, -1))


SlotUtility = ConcaveUtility | LeastRate
