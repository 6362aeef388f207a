"""The prices on users' rates that minimise the episode's dual bound, by a proximal bundle method.

The dual function is what the slots can earn by selling rates at the prices, plus the surplus of
the users who buy them. Each pass solves every slot at the present prices, and adds the rate vector
to that slot's bundle. The bundles are a cutting-plane model of the slots. The next prices minimise
that model plus a quadratic term around the best prices so far.

That master problem is solved in its primal form by block coordinate ascent: the slots share their
time among their vectors, and the users answer, until supply and demand settle. All the work is
linear in the number of slots.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fdmc_gym.simulator.core import MAX_STORED_VALUES

from ..compiled import kernel
from .rate_region import RateRegion

MAX_PASSES = 50
ROUNDS = 30  # of block coordinate ascent, between two passes
SHIFTS = 3  # of time from one vector to another, in each slot and round
# The step size multiplies the users' own steps. It is the inverse of the proximal weight.
FIRST_STEP_SIZE = 2.0
STEP_SIZE_RANGE = (0.3, 30.0)


class Demand(Protocol):
    """The users' side of the master problem.

    The search holds each price at `level` = centre + step * (asked - supplied), or at zero where
    that is negative. Prices are (windows, U): the slots are cut into windows of equal length, and
    users buy their rates summed over each. A window may be one slot, or the whole episode.
    """

    asked: np.ndarray  # summed rates, in the shape of the prices

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        """Change `asked` to the users' best answer, and move the levels with it."""


class UsersSubproblem(Demand, Protocol):
    """The objective's side of the dual problem."""

    first_price: np.ndarray

    def surplus(self, price: np.ndarray) -> float:
        """No rates make the return, less their cost at these prices, any higher."""

    def reached(self, rates: np.ndarray) -> float:
        """The return that these rates, (T, U), would earn before any price on power."""

    def precision(self, value: float) -> float:
        """The duality gap under this value at which the search may stop."""

    def step(self, price: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """How far each price should rise for a unit of rate that is asked for and not supplied."""

    def price_at(self, level: np.ndarray) -> np.ndarray:
        """The prices to try for these levels."""


class Bundles(NamedTuple):
    """The allocations that are known for each of T slots, and how the slot shares its time."""

    rates: np.ndarray  # (T, allocations, U)
    power_costs: np.ndarray  # (T, allocations)
    shares: np.ndarray  # (T, allocations); a row's sum stays as it is

    def mean_rates(self) -> np.ndarray:
        return np.einsum("tk,tku->tu", self.shares, self.rates)

    def settle(self, demand: Demand, centre: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Solve the master problem around these prices, in place. Returns the prices' levels."""
        supplied = self.mean_rates().reshape(len(centre), -1, centre.shape[1]).sum(axis=1)
        level = centre + step * (demand.asked - supplied)
        for _ in range(ROUNDS):
            _share_time(*self, level, step)
            demand.bid(level, step)
        return level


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
    vectors = np.zeros((n_slots, MAX_PASSES, n_users))
    power_costs, shares = np.zeros((2, n_slots, MAX_PASSES))
    shares[:, 0] = 1.0

    def model(price: np.ndarray) -> float:
        """The bound at these prices, if no slot had anything better than its vectors."""
        earned = (vectors @ region.of_each_slot(price)[..., None])[..., 0] - power_costs
        return earned.max(axis=1).sum() + users.surplus(price)

    price = best = users.first_price
    step_size = FIRST_STEP_SIZE
    for passes in range(1, MAX_PASSES + 1):
        predicted = model(price)
        vectors[:, passes - 1], power_costs[:, passes - 1] = region.supply(price)
        value, found = model(best), model(price)
        if passes > 1:
            step_size = _next_step_size(step_size, value - predicted, value - found)
        if found < value:
            best, value = price, found

        bundles = Bundles(vectors[:, :passes], power_costs[:, :passes], shares[:, :passes])
        level = bundles.settle(users, best, step_size * users.step(best, bundles.mean_rates()))
        rates = bundles.mean_rates()
        reached = users.reached(rates) - (shares * power_costs).sum()
        if value - reached <= users.precision(value):
            break
        price = users.price_at(level)
    return Outcome(best, rates, passes)


def _next_step_size(step_size: float, predicted_fall: float, fall: float) -> float:
    """As in a trust region: longer where the model predicted the bound's fall, else shorter."""
    factor = 2.0 if fall > 0.7 * predicted_fall else 0.5 if fall < 0.1 * predicted_fall else 1.0
    return float(np.clip(step_size * factor, *STEP_SIZE_RANGE))


@kernel
def _share_time(
    vectors: np.ndarray,
    power_costs: np.ndarray,
    shares: np.ndarray,
    level: np.ndarray,
    step: np.ndarray,
) -> None:
    """In each slot, move time from the vector that earns least to the one that earns most. These
    are pairwise Frank-Wolfe steps, with an exact line search."""
    n_slots, n_vectors, n_users = vectors.shape
    for t in range(n_slots):
        window = t * len(level) // n_slots
        for _ in range(SHIFTS):
            best, worst, most, least = 0, 0, -np.inf, np.inf
            for k in range(n_vectors):
                earned = -power_costs[t, k]
                for u in range(n_users):
                    earned += vectors[t, k, u] * max(level[window, u], 0.0)
                if earned > most:
                    best, most = k, earned
                if earned < least and shares[t, k] > 0:
                    worst, least = k, earned
            if most <= least:
                break
            curvature = 0.0
            for u in range(n_users):
                curvature += step[window, u] * (vectors[t, best, u] - vectors[t, worst, u]) ** 2
            moved = min(shares[t, worst], (most - least) / curvature)
            shares[t, best] += moved
            shares[t, worst] -= moved
            for u in range(n_users):
                change = vectors[t, best, u] - vectors[t, worst, u]
                level[window, u] -= moved * step[window, u] * change
