"""A utility that is known only by its values: the checks on it, steps under it, a roof over it."""

import hashlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .concave import MAX_RATE, ConcaveUtility

RATES = np.append(0.0, np.geomspace(1e-12, MAX_RATE, 3000))  # each is 1.1% over the last
N_STEPS = 32
TYPICAL_CELL_RATE = 20.0  # bit/s/Hz; steps are finest up to a user's share of it


class UtilityTable:
    """`values` is (rates, U). Raises ValueError unless they are finite, rising and concave."""

    def __init__(
        self, name: str, function: Callable[[np.ndarray], np.ndarray], n_users: int
    ) -> None:
        self._name = name
        with np.errstate(all="ignore"):
            values = function(RATES[:, None].repeat(n_users, axis=1))
        self._rounding = 8 * np.finfo(np.result_type(values, np.float32)).eps
        self.values = values.astype(np.float64)
        advice = "Shift it, as in np.log(rate + 1e-3)."
        self._refuse(~np.isfinite(self.values), "must be finite, but it is not", advice)
        self._slope = np.diff(self.values, axis=0) / np.diff(RATES)[:, None]
        self._check_shape()
        self._check_each_entry_alone(function)

    @cached_property
    def digest(self) -> str:
        """Two concave functions that agree on the grid hardly differ between its points."""
        return hashlib.sha256(self.values.tobytes()).hexdigest()[:16]

    def steps(self, weight: np.ndarray) -> ConcaveUtility:
        """Linear pieces under each user's weighted utility."""
        slope, width = self._steps
        return ConcaveUtility.stepped(weight[:, None] * slope, width)

    def surplus(self, weight: np.ndarray, price: np.ndarray) -> float:
        """No rates make the weighted utility, less their cost, any higher.

        Between two points of the grid, a concave function lies under the secant to their left.
        One that does not fall also lies under its value at the right one.
        """
        width = np.diff(RATES)[:, None]
        gain = np.maximum(weight * np.diff(self.values, axis=0), 0)
        by_secant = (weight * self._slope[:-1] - price).clip(0) * width[1:]
        np.minimum(gain[1:], by_secant, out=gain[1:])
        best = (weight * self.values[:-1] - price * RATES[:-1, None] + gain).max(axis=0)
        return float(best.sum() + self._rounding * np.abs(weight * self.values[0]).sum())

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        columns, of_user = np.unique(self.values, axis=1, return_inverse=True)
        emphasis = 1 / (1 + RATES * self.values.shape[1] / TYPICAL_CELL_RATE) ** 2
        slope, width = np.zeros((2, columns.shape[1], N_STEPS))
        for row, values in enumerate(columns.T):
            knots = [0, len(RATES) - 1]
            while len(knots) <= N_STEPS:  # add the point that the steps miss by most
                error = (values - np.interp(RATES, RATES[knots], values[knots])) * emphasis
                if error.max() <= self._rounding * np.abs(values).max():
                    break
                knots = sorted([*knots, int(error.argmax())])
            own = slice(len(knots) - 1)
            width[row, own] = np.diff(RATES[knots])
            slope[row, own] = np.minimum.accumulate(np.diff(values[knots]) / width[row, own])
        return slope.clip(0)[of_user.ravel()], width[of_user.ravel()]

    def _check_shape(self) -> None:
        values, width = self.values, np.diff(RATES)[:, None]
        slack = self._rounding * np.maximum.accumulate(np.abs(values), axis=0)
        fallen = np.maximum.accumulate(values, axis=0) - values > slack
        self._refuse(fallen, "must not fall, but it does", "Hold it at its peak from there on.")
        # A slope may be misread by the rounding of its two ends, which is much where they are near.
        doubt = slack[1:] / width
        steeper = self._slope - doubt > np.minimum.accumulate(self._slope + doubt, axis=0)
        advice = "Pass a plain function of info as the objective, which gets no bound."
        self._refuse(steeper, "must be concave, but its slope rises", advice)

    def _check_each_entry_alone(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        n_users = self.values.shape[1]
        place = np.random.default_rng(0).integers(len(RATES), size=(4, 3, n_users))
        with np.errstate(all="ignore"):
            found = function(RATES[place])
        expected = self.values[place, np.arange(n_users)]
        if not np.allclose(found, expected, rtol=1e3 * self._rounding, atol=0):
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
