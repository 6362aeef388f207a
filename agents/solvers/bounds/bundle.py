"""The prices that make the bound tight, by a proximal bundle method.

Each pass over the episode adds one rate vector to each slot. Between passes, slots share their
time among the vectors that they have, and users answer, until supply and demand settle at prices
near the last ones. Those are tried next. All of it is linear in the number of slots.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fdmc_gym.simulator.core import MAX_STORED_VALUES

from ..compiled import kernel
from .rate_region import RateRegion

MAX_PASSES = 50
ROUNDS = 30  # of slots and users answering each other, between two passes
SHIFTS = 3  # of time from one vector to another, in each slot and round
FIRST_STRIDE = 2.0
STRIDES = (0.3, 30.0)


class UsersSubproblem(Protocol):
    """The objective's side of the dual problem.

    The search holds each price at `level` = centre + step * (asked - supplied), or at zero where
    that is negative. Prices are (T, U), or (1, U) where users buy their sums over the episode.
    """

    asked: np.ndarray  # rates, in the shape of the prices
    first_price: np.ndarray

    def surplus(self, price: np.ndarray) -> float:
        """No rates make the return, less their cost at these prices, any higher."""

    def reached(self, rates: np.ndarray) -> float:
        """The return that these rates, (T, U), would earn."""

    def precision(self, value: float) -> float:
        """The gap under this value at which the search may stop."""

    def step(self, price: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """How far each price should rise for a unit of rate that is asked for and not supplied."""

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        """Change `asked` to the users' best answer, and move the levels with it."""

    def price_at(self, level: np.ndarray) -> np.ndarray:
        """The prices to try for these levels."""


class Outcome(NamedTuple):
    price: np.ndarray
    rates: np.ndarray  # (T, U): the best that foresight found, sharing each slot in time
    passes: int


def check_size(n_slots: int, n_users: int) -> None:
    if n_slots > (most := MAX_STORED_VALUES // (MAX_PASSES * n_users)):
        raise ValueError(
            f"With {n_users} users and this objective, an episode can be bounded up to {most:,} "
            f"slots, not {n_slots:,}. Lower episode_slots, or leave out the bound."
        )


def find_prices(region: RateRegion, users: UsersSubproblem) -> Outcome:
    n_slots, n_users = region.shape
    vectors, shares = np.zeros((n_slots, MAX_PASSES, n_users)), np.zeros((n_slots, MAX_PASSES))
    shares[:, 0] = 1.0

    def estimate(price: np.ndarray) -> float:
        """The bound at these prices, if no slot had anything better than its vectors."""
        return (vectors @ price[..., None]).max(axis=1).sum() + users.surplus(price)

    price = best = users.first_price
    stride = FIRST_STRIDE
    for passes in range(1, MAX_PASSES + 1):
        hoped = estimate(price)
        vectors[:, passes - 1] = region.rates(price)
        value, found = estimate(best), estimate(price)
        if passes > 1:
            stride = _next_stride(stride, value - hoped, value - found)
        if found < value:
            best, value = price, found

        rates = np.einsum("tk,tku->tu", shares, vectors)
        step = stride * users.step(best, rates)
        supplied = rates.reshape(len(best), -1, n_users).sum(axis=1)
        level = best + step * (users.asked - supplied)
        for _ in range(ROUNDS):
            _share_time(vectors, shares, passes, level, step)
            users.bid(level, step)
        rates = np.einsum("tk,tku->tu", shares, vectors)
        if value - users.reached(rates) <= users.precision(value):
            break
        price = users.price_at(level)
    return Outcome(best, rates, passes)


def _next_stride(stride: float, hoped_fall: float, fall: float) -> float:
    """Longer where the vectors foretold the bound's fall, and shorter where it rose."""
    factor = 2.0 if fall > 0.7 * hoped_fall else 0.5 if fall < 0.1 * hoped_fall else 1.0
    return float(np.clip(stride * factor, *STRIDES))


@kernel
def _share_time(
    vectors: np.ndarray, shares: np.ndarray, count: int, level: np.ndarray, step: np.ndarray
) -> None:
    """In each slot, move time from the vector that earns least to the one that earns most."""
    n_slots, _, n_users = vectors.shape
    for t in range(n_slots):
        row = t % len(level)
        for _ in range(SHIFTS):
            best, worst, most, least = 0, 0, -np.inf, np.inf
            for k in range(count):
                earned = 0.0
                for u in range(n_users):
                    earned += vectors[t, k, u] * max(level[row, u], 0.0)
                if earned > most:
                    best, most = k, earned
                if earned < least and shares[t, k] > 0:
                    worst, least = k, earned
            if most <= least:
                break
            curvature = 0.0
            for u in range(n_users):
                curvature += step[row, u] * (vectors[t, best, u] - vectors[t, worst, u]) ** 2
            moved = min(shares[t, worst], (most - least) / curvature)
            shares[t, best] += moved
            shares[t, worst] -= moved
            for u in range(n_users):
                level[row, u] -= moved * step[row, u] * (vectors[t, best, u] - vectors[t, worst, u])
