"""A utility that is known only by its values: the checks on it, steps under it, a roof over it."""

import hashlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .concave import MAX_RATE, ConcaveUtility

RATES = np.append(0.0, np.geomspace(1e-12, MAX_RATE, 3000))  # each is 1.1% over the last
WIDTHS = np.diff(RATES)[:, None]
N_STEPS = 64  # at most
TYPICAL_CELL_RATE = 10.0  # bit/s/Hz; steps are finest up to a user's share of it
CANCELLING = 1e-12  # of the utility's range: what a formula such as log(1 + R) may lose


class UtilityTable:
    """`values` is (rates, U). Raises ValueError unless they are finite, rising and concave."""

    def __init__(
        self, name: str, function: Callable[[np.ndarray], np.ndarray], n_users: int
    ) -> None:
        self._name, self._function = name, np.errstate(all="ignore")(function)
        values = self._function(RATES[:, None].repeat(n_users, axis=1))
        self.values = values.astype(np.float64)
        is_finite = np.isfinite(self.values)
        self._refuse(~is_finite[:1], "is not finite", "Shift it, as in np.log(rate + 1e-3).")
        self._refuse(~is_finite, "is not finite", f"It must be, up to {MAX_RATE:g} bit/s/Hz.")
        rounding = 8 * np.finfo(np.result_type(values, np.float32)).eps * np.abs(self.values)
        self._slack = rounding.max(axis=0) + CANCELLING * np.ptp(self.values, axis=0)
        self._slope = np.diff(self.values, axis=0) / WIDTHS
        self._check_each_entry_alone()
        self._check_shape()

    @cached_property
    def digest(self) -> str:
        """Two concave functions that agree on the grid hardly differ between its points."""
        return hashlib.sha256(self.values.tobytes()).hexdigest()[:16]

    def steps(self, weight: np.ndarray) -> ConcaveUtility:
        """Linear pieces under each user's weighted utility. The weights are (U,)."""
        slope, width = self._steps
        return ConcaveUtility.stepped(weight[:, None] * slope, width)

    def surplus(self, weight: np.ndarray, price: np.ndarray) -> float:
        """No rates make the weighted utility, less their cost at these prices, any higher."""
        rate, value = self._roof
        return float((weight * value - price * rate).max(axis=0).sum())

    @cached_property
    def _roof(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and values of its corners, one between each two points of the grid.

        There a concave function lies under the secants to the left and to the right. The first
        point has an upright one to its left, and the last a level one to its right.
        """
        slope, right = self._slope, np.vstack([self._slope[1:], 0 * self._slope[:1]])
        bend, across = slope[:-1] - right[1:], np.zeros_like(slope)  # a share of the interval
        np.divide((slope - right)[1:], bend, out=across[1:], where=bend > 0)
        before = WIDTHS * across.clip(0, 1)
        value = self.values[1:] - right * (WIDTHS - before)
        return RATES[:-1, None] + before, value + 4 * self._slack

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """They meet the utility under corners of the roof, so a kink is met exactly."""
        rate = np.vstack([self._roof[0], np.full_like(self._slack, MAX_RATE)])
        value = self._function(rate).astype(np.float64)
        emphasis = (1 + rate * len(self._slack) / TYPICAL_CELL_RATE) ** -1.5
        slope, width = np.zeros((2, len(self._slack), N_STEPS))
        known: dict[bytes, np.ndarray] = {}
        for user, (x, y) in enumerate(zip(rate.T, value.T, strict=True)):
            if (key := x.tobytes() + y.tobytes()) not in known:
                known[key] = _knots(x, y, emphasis[:, user], 4 * self._slack[user])
            rise, run = np.diff(y[known[key]]), np.diff(x[known[key]])
            slope[user, : len(run)] = np.minimum.accumulate(rise / run).clip(0)
            width[user, : len(run)] = run
        return slope[:, width.any(axis=0)], width[:, width.any(axis=0)]

    def _check_shape(self) -> None:
        fallen = np.maximum.accumulate(self.values, axis=0) - self.values > self._slack
        self._refuse(fallen, "must not fall, but it does", "Hold it at its peak from there on.")
        # A slope may be misread by the rounding of its two ends, which is much where they are near.
        doubt = self._slack / WIDTHS
        steeper = self._slope - doubt > np.minimum.accumulate(self._slope + doubt, axis=0)
        advice = "Pass a plain function of info as the objective, which gets no bound."
        self._refuse(steeper, "must be concave, but its slope rises", advice)

    def _check_each_entry_alone(self) -> None:
        users = np.arange(len(self._slack))
        place = np.random.default_rng(0).integers(
            len(RATES) * 3 // 4, len(RATES), (8, 3, len(users))
        )
        found = self._function(RATES[place])
        if not (np.abs(found - self.values[place, users]) <= self._slack).all():
            raise ValueError(
                f"{self._name} must act on each entry of its array alone, and always alike. "
                "For a reward that couples the users, pass a plain function of info."
            )

    def _refuse(self, is_wrong: np.ndarray, fault: str, advice: str) -> None:
        if is_wrong.any():
            place, user = np.argwhere(is_wrong)[0]
            raise ValueError(
                f"{self._name} {fault} at a rate of {RATES[place]:.3g} bit/s/Hz (user {user}). "
                + advice
            )


def _knots(x: np.ndarray, y: np.ndarray, emphasis: np.ndarray, slack: float) -> np.ndarray:
    """Indices of points that the steps join. Each is the one that those before it miss by most."""
    knots = np.array([0, len(x) - 1])
    while len(knots) <= N_STEPS:
        error = y - np.interp(x, x[knots], y[knots])
        if error.max() <= slack:
            break
        # The worst point of that step is a kink, if the step has one.
        place = knots.searchsorted((error * emphasis * (error > slack)).argmax())
        start, stop = knots[place - 1], knots[place]
        knots = np.insert(knots, place, start + error[start:stop].argmax())
    return knots
