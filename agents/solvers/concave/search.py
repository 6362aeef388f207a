"""One option for each subcarrier, and its powers, for the most concave utility of the rates.

The method is to relax, round and repair:

1. Solve the slot in which options may share a subcarrier in time (relaxation.py). That gives each
   subcarrier a few candidates, and a ceiling on the utility.
2. Pick one candidate for each subcarrier, by simulated annealing (anneal.py).
3. Solve the powers of that pairing (powers.py).
4. If the result is far under the ceiling, anneal again from it, at prices nearer to its own.
5. On a tiny slot, search directly on the true utility (direct.py).
"""

from typing import NamedTuple

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility

from ..slot.options import Scaled, copy_of
from ..slot.sca import choose, dual_of
from .anneal import anneal
from .direct import search_directly
from .dual import dual_value
from .powers import Tolerances, fit_powers
from .relaxation import FINE, ROUGH, Relaxation
from .utility import Utilities, tabulate


class Schedule(NamedTuple):
    """Of one annealing run. The temperatures are shares of a subcarrier's mean value."""

    candidates: int  # for each subcarrier
    moves: int  # likewise
    first_temperature: float
    last_temperature: float


class Fit(NamedTuple):
    """A pairing with feasible powers, its net utility, and its prices and weights."""

    value: float
    chosen: np.ndarray
    point: np.ndarray


FIRST_RUN, RESTART = Schedule(4, 64, 0.015, 0.001), Schedule(10, 100, 0.02, 0.001)
WIDE_GAP = 0.02  # under the ceiling, as a share of the slot's value
N_RESTARTS = 5
OWN_PRICES = 0.3  # the share, in logarithms, that a restart's prices take from its start
# Rounding costs more where subcarriers are few, so N of them get this many over N first runs.
FEW_SUBCARRIERS, MOST_FIRST_RUNS = 48, 6
N_DIRECT_STARTS = 3

SUM_TOLERANCES = Tolerances(barrier=1e-4, newton=2e-4, least_gain=4e-3)
LEVEL_TOLERANCES = Tolerances(barrier=1e-5, newton=1e-7, least_gain=4e-3)  # for max-min
# Annealing needs a sum over the users. So under max-min it values a user's rate at these multiples
# of its weight: up to a target level, and for a tenth beyond it.
SLOPE_UNDER_TARGET, SLOPE_OVER_TARGET = 5.0, 0.3


def best_options(
    cell: Scaled, utilities: Utilities, effort: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each subcarrier's option, and the users' weights in the relaxed slot."""
    search = Search(cell, utilities)
    n_runs = min(int(effort * FEW_SUBCARRIERS) // len(cell.h), round(effort * MOST_FIRST_RUNS))
    for seed in range(max(n_runs, 1)):
        search.anneal(FIRST_RUN, seed)

    if effort * search.gap() > WIDE_GAP:
        search.refine_relaxation()
        search.try_weighted_sum()
        for seed in range(N_RESTARTS):
            search.anneal(RESTART, 20 + seed, search.best())
    search.try_direct_search()
    return search.best().chosen, search.relaxed.weight


class Search:
    """The relaxed slot, and every pairing that has been fitted so far."""

    def __init__(self, cell: Scaled, utilities: Utilities) -> None:
        self._cell, self._utilities = cell, utilities
        self._fits: list[Fit] = []
        self.relaxed = Relaxation(cell, utilities)
        self.relaxed.solve(ROUGH)
        self._ceiling = self.relaxed.value
        users = utilities.users
        if not (utilities.level_scale or users["last_slope"].any() or users["curvature"].any()):
            self._ceiling = min(self._ceiling, 0.0)  # every utility ends, and its top is zero

    def best(self) -> Fit:
        return max(self._fits, key=lambda fit: fit.value)

    def gap(self) -> float:
        return (self._ceiling - self.best().value) / (len(self._cell.h) * self.relaxed.mean_value)

    def refine_relaxation(self) -> None:
        self.relaxed.solve(FINE[:1])
        self._ceiling = min(self._ceiling, dual_value(self.relaxed.dual, self.relaxed.point))

    def anneal(self, schedule: Schedule, seed: int, start: Fit | None = None) -> None:
        """From `start`, or else from each subcarrier's best candidate."""
        relaxed, utilities = self.relaxed, self._utilities
        by_rank = relaxed.pool[relaxed.rank.argsort(kind="stable")]
        listed = np.concatenate([by_rank[: schedule.candidates * relaxed.size], relaxed.idle])
        options, point = relaxed.dual.options.take(listed), relaxed.point
        if start:
            options = np.concatenate([start.chosen, options])
            point = start.point**OWN_PRICES * point ** (1 - OWN_PRICES)
        pairing = np.unique(options["i"], return_index=True)[1]  # each subcarrier's first option
        anneal(
            options,
            pairing,
            self._up_to_target(start) if utilities.level_scale else utilities,
            len(self._cell.w),
            point[1 + relaxed.dual.n_uplink :] + utilities.users["last_slope"],
            point[0],
            (
                schedule.first_temperature * relaxed.mean_value,
                schedule.last_temperature * relaxed.mean_value,
            ),
            schedule.moves * relaxed.size,
            seed,
        )
        self._fit(options.take(pairing))

    def try_weighted_sum(self) -> None:
        """`sca`'s pairing at the utility's first slopes, which is the best if all rates are low."""
        if self._utilities.level_scale:
            return
        cell, slope = self._cell, self._utilities.knots["slope"][:, 0]
        w, mu = np.split(slope / slope.max(), [len(cell.w)])
        chosen = choose(dual_of(cell._replace(w=w, mu=mu, penalty=cell.penalty / slope.max())))
        for penalty in ("penalty_p", "penalty_q"):  # back on the utilities' scale
            chosen[penalty] *= slope.max()
        self._fit(chosen)

    def try_direct_search(self) -> None:
        """From the best few pairings, and from sending nothing."""
        relaxed, dual = self.relaxed, self.relaxed.dual
        leaders = sorted(self._fits, key=lambda fit: -fit.value)[:N_DIRECT_STARTS]
        distinct = {fit.value: fit.chosen for fit in leaders}.values()
        for start in (*distinct, dual.options.take(relaxed.idle)):
            chosen = copy_of(start)
            if not search_directly(
                chosen, dual.options, self._utilities, dual.n_uplink, relaxed.mean_value
            ):
                return
            self._fit(chosen)

    def _fit(self, chosen: np.ndarray) -> None:
        relaxed, point = self.relaxed, self.relaxed.point.copy()
        tolerances = LEVEL_TOLERANCES if self._utilities.level_scale else SUM_TOLERANCES
        value = fit_powers(relaxed.dual, chosen, point, relaxed.mean_value, tolerances)
        self._fits.append(Fit(value, chosen, point))

    def _up_to_target(self, start: Fit | None) -> Utilities:
        """A sum that stands in for max-min. Its target is the ceiling's level, or, in logarithms,
        a quarter of the way there from the start's."""
        users, scale = self._utilities.users, self._utilities.level_scale
        value = (self._ceiling + 3 * start.value) / 4 if start else self._ceiling
        level = max(np.exp(value / scale), np.exp(self._ceiling / scale) / 5)
        target = users["level_weight"] * level
        slope = np.outer(self.relaxed.weight, [SLOPE_UNDER_TARGET, SLOPE_OVER_TARGET])
        width = np.column_stack([np.maximum(target - users["head_start"], 0), target / 10])
        return tabulate(ConcaveUtility.stepped(slope, width), 1.0, np.full(len(users), 1e300))
