"""The relaxed slot, in which options may share a subcarrier in time: its prices and weights.

They minimise the dual function of dual.py, which is smoothed less in each stage. A slot has too
many options to solve them all at every step. So a stage works on those with the least regret,
which is how far an option's profit falls short of its subcarrier's best, and adds any that turn
out to be missing (column generation).

Subcarriers that look alike would all keep the same few options, and the users of the others would
starve. So there, Gumbel noise is added to the regrets. Each subcarrier then keeps its own random
sample, in which an option's chance follows its share of the time (the Gumbel-top-k trick).
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..slot.options import Scaled, all_options
from ..slot.prices import PRICE_FLOOR, guess_prices
from ..slot.steps import is_live
from .dual import Dual, Smoothing, descend, dual_value, solve_at
from .utility import Utilities


class Stage(NamedTuple):
    temperature: float  # as a share of the mean value of a subcarrier
    near: int  # options for each subcarrier that take part
    looks_at_all: bool = False  # for missing options, and not only at the pool


FROM_SINGLE_LINKS = Stage(0.1, 6, looks_at_all=True)
ROUGH = (Stage(0.03, 9), Stage(0.01, 6))
FINE = (Stage(0.005, 12, looks_at_all=True), Stage(0.002, 12), Stage(0.0007, 12))
POOL = 24  # options for each subcarrier, from which a stage picks its own
MAX_TRIES = 8  # of one stage
# A function that falls by this many times the smoothing's own error has run away, for lack of some
# option, or else it started far from its minimum.
MOST_FALL = 4.0
SUBCARRIERS_PER_USER = 3  # a cell with fewer gets the effort of one with that many
SMOOTHING, MOST_SMOOTHING = 8.0, 0.4  # of the utilities' pieces: in temperatures, and at most

NOISE = 1.5  # in temperatures, on a flat channel
ALIKE = 0.1  # the `_roughness` under which subcarriers look alike
# Its length is a prime, so that no two subcarriers of a slot meet the same run of it.
GUMBEL = -np.log(-np.log((np.random.SFC64(0).random_raw(4093) + 0.5) / 2**64))


class Relaxation:
    """At the present `point`: the dual function's `value`, the `mean_value` of a subcarrier, and
    the `pool` of options that are near the best, with a `rank` for each."""

    value: float
    mean_value: float
    pool: np.ndarray

    def __init__(self, cell: Scaled, utilities: Utilities, point: np.ndarray | None = None) -> None:
        """Start from the point, or else from the cell's weights."""
        n, n_uplink, _ = cell.f.shape
        options, first = all_options(cell)
        weight, n_unknowns = np.concatenate([cell.w, cell.mu]), 1 + n_uplink + len(utilities.users)
        arrays = np.zeros(n), np.zeros(n_unknowns), np.zeros((n_unknowns, n_unknowns))
        self.dual = Dual(options, options[:0], utilities, weight > 0, n_uplink, *arrays)
        self.idle = first[:-1]  # each subcarrier's option with no link
        self.size = max(n, SUBCARRIERS_PER_USER * len(weight))  # by which efforts are counted
        self._roughness, self._all = _roughness(cell), np.arange(len(options))
        if point is not None:
            self.point = point.copy()
            self._rank(self._all, ROUGH[-1])
            return
        excess = np.maximum(weight - utilities.users["last_slope"], 0.1 * weight + 1e-100)
        self.point = np.concatenate([guess_prices(options, n, 1 + n_uplink), excess])
        self._rank(_single_links(options), FROM_SINGLE_LINKS)
        self._descend(self._best(FROM_SINGLE_LINKS.near), FROM_SINGLE_LINKS, np.inf)
        self._rank(self._all, FROM_SINGLE_LINKS)

    @property
    def weight(self) -> np.ndarray:
        return self.point[1 + self.dual.n_uplink :] + self.dual.utilities.users["last_slope"]

    def solve(self, stages: tuple[Stage, ...]) -> None:
        for stage in stages:
            self._solve_stage(stage)

    def _solve_stage(self, stage: Stage) -> None:
        """A try that lacked options is made again with them, from the best point so far."""
        near, most_fall = self._best(stage.near), MOST_FALL
        looks_at_all = stage.looks_at_all or self._roughness < ALIKE
        start, start_value, start_mean = self.point.copy(), self.value, self.mean_value
        for attempt in range(MAX_TRIES):
            error = len(self.idle) * stage.temperature * start_mean  # about, of the smoothing
            converged = self._descend(near, stage, most_fall * error)
            profit_of_near = self.dual.best.sum()
            self._rank(self._all if looks_at_all or not converged else self.pool, stage)
            lacked_options = self.dual.best.sum() > profit_of_near + error
            if converged and not lacked_options and self.value < start_value + error:
                return
            near, looks_at_all = np.union1d(near, self._best(stage.near)), True
            end = self.point, self.value, self.mean_value
            self.point = start.copy()
            if attempt == 0:  # the start's value may have come from the pool alone
                self._rank(self._all, stage)
                start_value, near = self.value, np.union1d(near, self._best(stage.near))
            if end[1] < start_value:
                (start, start_value, start_mean), most_fall = end, 2 * most_fall
            self.point, self.mean_value = start.copy(), start_mean
        self._rank(self._all, stage)

    def _descend(self, near: np.ndarray, stage: Stage, most_fall: float) -> bool:
        n, temperature = len(self.idle), stage.temperature * self.mean_value
        smoothing = Smoothing(temperature, min(SMOOTHING * stage.temperature, MOST_SMOOTHING))
        floor = np.full(len(self.point), PRICE_FLOOR * min(1.0, n * self.mean_value))
        tolerance = n * temperature * stage.temperature
        return descend(self.dual, near, self.point, floor, smoothing, tolerance, most_fall)

    def _best(self, per_subcarrier: int) -> np.ndarray:
        return self.pool[_least(self.rank, per_subcarrier * self.size)]

    def _rank(self, listed: np.ndarray, stage: Stage) -> None:
        """Solve these options at the point, and keep the best of them as the pool."""
        noise = NOISE * stage.temperature * np.exp(-self._roughness / ALIKE)
        self.mean_value, rank = _ranks(self.dual, listed, self.point, noise)
        self.value = dual_value(self.dual, self.point)
        kept = _least(rank, POOL * self.size)
        self.pool, self.rank = listed[kept], rank[kept]


def _least(rank: np.ndarray, count: int) -> np.ndarray:
    """The indices of about that many ranks, and of none that is infinite."""
    highest = np.partition(rank, count)[count] if count < len(rank) else np.inf
    return (rank < highest).nonzero()[0]


@kernel
def _single_links(options: np.ndarray) -> np.ndarray:
    singles, count = np.empty(len(options), np.int64), 0
    for index in range(len(options)):
        singles[count] = index
        count += (options[index].w == 0) | (options[index].mu == 0)
    return singles[:count]


@kernel
def _roughness(cell: Scaled) -> float:
    """How much a user's gain differs between neighbouring subcarriers: 0 on a flat channel, and
    1/2 where Rayleigh fading is independent."""
    total, count = 0.0, 1e-9
    for gain in (cell.h, cell.g):
        for i in range(1, len(gain)):
            for u in range(gain.shape[1]):
                both = gain[i, u] + gain[i - 1, u]
                if both > 0:
                    total, count = total + abs(gain[i, u] - gain[i - 1, u]) / both, count + 1
    return total / count


@kernel
def _ranks(
    dual: Dual, listed: np.ndarray, point: np.ndarray, noise: float
) -> tuple[float, np.ndarray]:
    """The mean value of a subcarrier, and the options' regrets, with that share of it as noise.

    A regret is counted from the least that either of its users has, or else a user with no good
    option would be left out, and its weight would run away. Each subcarrier's best option ranks
    first, and an option with a link off, which is a copy of a simpler one, ranks last.
    """
    solve_at(dual, listed, point, np.int64(1))
    options, n, n_users = dual.options, len(dual.best), len(dual.takes_part)
    leader, mean_value = np.zeros(n, np.int64), 0.0
    for i in range(n):
        dual.best[i] = -np.inf
    for k in range(len(listed)):
        o = options[listed[k]]
        if o.profit > dual.best[o.i] and is_live(o):
            dual.best[o.i], leader[o.i] = o.profit, k
    for i in range(n):
        dual.best[i] = max(dual.best[i], 0.0)
        mean_value += dual.best[i] / n
    for b in range(1 + dual.n_uplink):
        mean_value += point[b] / n

    # The users' least regrets, by direction. Column 0 is for NOBODY.
    rank, least = np.empty(len(listed)), np.empty((2, 1 + n_users))
    for u in range(1 + n_users):
        least[0, u] = least[1, u] = 1e300 if u else -1e300
    for k in range(len(listed)):
        o = options[listed[k]]
        regret = dual.best[o.i] - o.profit - noise * mean_value * GUMBEL[listed[k] % len(GUMBEL)]
        rank[k] = regret if is_live(o) else np.inf
        least[0, 1 + o.m] = min(least[0, 1 + o.m], rank[k])
        least[1, 1 + o.r] = min(least[1, 1 + o.r], rank[k])
    for k in range(len(listed)):
        o = options[listed[k]]
        rank[k] -= max(least[0, 1 + o.m], least[1, 1 + o.r], -2 * noise * mean_value)
    for i in range(n):
        rank[leader[i]] = -np.inf
    return mean_value, rank
