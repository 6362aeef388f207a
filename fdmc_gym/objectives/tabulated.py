"""Tabulates a concave utility, of which only the values are known.

The table checks the utility's shape. The solver then uses a piecewise-linear function under it,
and the bound uses an upper envelope of it.
"""

import hashlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .concave import MAX_RATE, ConcaveUtility

RATES = np.append(0.0, np.geomspace(1e-12, MAX_RATE, 3000))  # each is 1.1% over the last
WIDTHS = np.diff(RATES)[:, None]
N_STEPS = 128  # the most linear pieces
FIRST_STEPS = 16  # are taken however little they add, so that even a slight kink is met exactly
RATE_TOLERANCE = 1e-3  # the share of a rate that further pieces need not resolve
FINEST_SUM_RATE = 8.0  # bit/s/Hz; the pieces are finest at a user's equal share of it
CANCELLING = 1e-12  # of the utility's range: what a formula such as log(1 + R) may lose
LEAST_ROUNDING_ERROR = 1e-14  # what a formula may lose in terms of about 1


class UtilityTable:
    """`values` is (rates, U). Raises ValueError unless they are finite, rising and concave."""

    def __init__(
        self, name: str, function: Callable[[np.ndarray], np.ndarray], n_users: int
    ) -> None:
        self._name, self._function = name, np.errstate(all="ignore")(function)
        values = self._function(RATES[:, None].repeat(n_users, axis=1))
        self.values, self._n_users = values.astype(np.float64), n_users
        is_finite = np.isfinite(self.values)
        self._refuse(~is_finite[:1], "is not finite", "Shift it, as in np.log(rate + 1e-3).")
        self._refuse(~is_finite, "is not finite", f"It must be, up to {MAX_RATE:g} bit/s/Hz.")
        self._rounding_error = _rounding_error(values)
        self._slope = np.diff(self.values, axis=0) / WIDTHS
        self._check_each_entry_alone()
        self._check_shape()

    @cached_property
    def digest(self) -> str:
        """Two concave functions that agree on the grid hardly differ between its points."""
        return hashlib.sha256(self.values.tobytes()).hexdigest()[:16]

    def steps(self, weight: np.ndarray) -> ConcaveUtility:
        """Linear pieces under each user's weighted utility. The weights are (U,)."""
        slope, width = self._pieces
        return ConcaveUtility.stepped(weight[:, None] * slope, width)

    def surplus(self, weight: np.ndarray, price: np.ndarray) -> float:
        """No rates make the weighted utility, less their cost at these prices, any higher."""
        rate, value = self._envelope
        return float((weight * value - price * rate).max(axis=0).sum())

    @cached_property
    def _envelope(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and values of its corners, one in each interval of the grid.

        In an interval, a concave function lies under the extended secants of the intervals to the
        left and to the right, and the corner is where they cross. The first interval has an
        upright line to its left, and the last a level one to its right.
        """
        slope = self._slope
        right_slope = np.vstack([slope[1:], np.zeros(self._n_users)])
        fall = slope[:-1] - right_slope[1:]  # from the left secant's slope to the right one's
        crossing = np.zeros_like(slope)  # as a share of the interval
        np.divide((slope - right_slope)[1:], fall, out=crossing[1:], where=fall > 0)
        before_corner = WIDTHS * crossing.clip(0, 1)
        value = self.values[1:] - right_slope * (WIDTHS - before_corner)
        # The rounding error falls with the rate, so the left secant's start has the largest.
        error = np.vstack([self._rounding_error[:1], self._rounding_error[:-2]])
        return RATES[:-1, None] + before_corner, value + 4 * error

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and widths, (U, pieces). The knots are among the envelope's corners, so a kink of
        the utility is met exactly."""
        rate = np.vstack([self._envelope[0], np.full(self._n_users, MAX_RATE)])
        value = self._function(rate).astype(np.float64)
        slope, width = np.zeros((2, self._n_users, N_STEPS))
        known: dict[bytes, np.ndarray] = {}  # most utilities are the same for every user
        for user, (x, y) in enumerate(zip(rate.T, value.T, strict=True)):
            if (key := x.tobytes() + y.tobytes()) not in known:
                finest_rate = FINEST_SUM_RATE / self._n_users
                known[key] = _knots(x, y, 4 * self._rounding_error[:, user], finest_rate)
            rise, run = np.diff(y[known[key]]), np.diff(x[known[key]])
            slope[user, : len(run)] = np.minimum.accumulate(rise / run).clip(0)
            width[user, : len(run)] = run
        return slope[:, width.any(axis=0)], width[:, width.any(axis=0)]

    def _check_shape(self) -> None:
        fallen = np.maximum.accumulate(self.values, axis=0) - self.values > self._rounding_error
        self._refuse(fallen, "must not fall, but it does", "Hold it at its peak from there on.")
        # A slope may be misread by the rounding of its two ends, which is much where they are near.
        slope_error = self._rounding_error[:-1] / WIDTHS
        flattest_so_far = np.minimum.accumulate(self._slope + slope_error, axis=0)
        steeper = self._slope - slope_error > flattest_so_far
        advice = "Pass a plain function of info as the objective, which gets no bound."
        self._refuse(steeper, "must be concave, but its slope rises", advice)

    def _check_each_entry_alone(self) -> None:
        users = np.arange(self._n_users)
        place = np.random.default_rng(0).integers(
            len(RATES) * 3 // 4, len(RATES), (8, 3, self._n_users)
        )
        difference = np.abs(self._function(RATES[place]) - self.values[place, users])
        if not (difference <= self._rounding_error[place, users]).all():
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


def _rounding_error(values: np.ndarray) -> np.ndarray:
    """The most that each value of the table is taken to be off by, (rates, U).

    It follows the size and the range of the values from that rate up, or from 1 bit/s/Hz up if that
    is more. So a utility that plunges near a rate of zero is still known closely elsewhere.
    """
    last_place = np.finfo(np.result_type(values, np.float32)).eps
    from_top = values[::-1].astype(np.float64)
    highest, lowest = np.maximum.accumulate(from_top), np.minimum.accumulate(from_top)
    error = (8 * last_place * np.maximum(highest, -lowest) + CANCELLING * (highest - lowest))[::-1]
    least = np.maximum(error[RATES.searchsorted(1.0)], np.minimum(error[0], LEAST_ROUNDING_ERROR))
    return np.maximum(error, least)


def _knots(
    rate: np.ndarray, value: np.ndarray, rounding_error: np.ndarray, finest_rate: float
) -> np.ndarray:
    """Indices of the points that the linear pieces join, chosen greedily.

    A piece's miss is measured as the share of the rate that would make up for it, which means the
    same whether the utility is steep or flat. Rates far from `finest_rate` count for less.
    """
    ratio = np.maximum(rate, RATES[1]) / finest_rate
    emphasis = 1 / (ratio**-0.5 + ratio**1.5) / (ratio * finest_rate)
    knots = np.array([0, len(rate) - 1])
    while len(knots) <= N_STEPS:
        end = knots.searchsorted(np.arange(len(rate))).clip(1)  # of each point's piece
        slope = (np.diff(value[knots]) / np.diff(rate[knots]))[end - 1]
        miss = value - value[knots[end]] + slope * (rate[knots[end]] - rate)
        miss[miss <= rounding_error] = miss[knots] = 0.0
        urgency = emphasis * miss / np.maximum(slope, 1e-200)
        worst = urgency.argmax()
        if urgency[worst] <= (RATE_TOLERANCE if len(knots) > FIRST_STEPS else 0.0):
            break
        # The point that this piece misses most is a kink, if the piece has one.
        start, stop = knots[end[worst] - 1], knots[end[worst]]
        knots = np.insert(knots, end[worst], start + miss[start:stop].argmax())
    return knots
