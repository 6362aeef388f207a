"""Prices and weights for the slot in which subcarriers may be shared in time."""

import numpy as np

from ..compiled import kernel
from ..slot.prices import PRICE_FLOOR, REACH, guess_prices
from ..slot.steps import is_live
from .dual import Dual, descend, solve_at

# A temperature, as a share of the mean value of a subcarrier, and the blur of the users' steps.
SINGLES = (4e-2, 0.15)
STAGES = ((1e-2, 0.05), (3e-3, 0.015))
SETTLED = 0.3  # temperatures
MAX_PASSES = 5  # over the pool, at one temperature
POOL_PER_SUBCARRIER, SMALLEST_POOL = 16, 512
DEAD_REGRET = 0.1  # of the mean value: how far down the pool a pair with a link off is put


def relax(dual: Dual, weight: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The point, the mean value of a subcarrier there, and the options nearest their subcarrier's
    best, nearest first.

    It starts with single links, and adds the pairs that turn out to be close, pass by pass.
    """
    options, n, j = dual.options, len(dual.best), dual.n_uplink
    point = np.append(guess_prices(options, n, 1 + j), np.maximum(weight, PRICE_FLOOR))
    pool, is_near = np.arange(len(options)), (options["w"] == 0) | (options["mu"] == 0)
    singles = pool[is_near]
    for stage, (relative, blur) in enumerate((SINGLES, *STAGES)):
        listed, temperature = pool if stage else singles, 0.0
        is_near &= stage < 2
        for _ in range(MAX_PASSES):
            solve_at(dual, listed, point, 2)
            regret = regrets(options, listed, dual.best)
            value = (point[: 1 + j].sum() + dual.best.sum()) / n
            is_missing = (regret < 2 * temperature) & ~is_near[listed]
            if not is_missing.any() and 0 < temperature < 2 * relative * value:
                break
            temperature = relative * value
            is_near[listed[regret < REACH * temperature]] = True
            floor = np.full(len(point), PRICE_FLOOR * min(1.0, n * value))
            near = np.flatnonzero(is_near)
            descend(dual, near, point, floor, temperature, blur, SETTLED * temperature, -np.inf)
        if stage:
            rank = dual.best[options["i"][pool]] - options["profit"][pool]
            rank[np.isinf(regret)] += DEAD_REGRET * value
            size = min(len(pool), max(SMALLEST_POOL, POOL_PER_SUBCARRIER * n))
            kept = np.flatnonzero(rank <= np.partition(rank, size - 1)[size - 1])
            pool, rank = pool[kept], rank[kept]
    return point, value, pool[rank.argsort(kind="stable")]


@kernel
def regrets(options: np.ndarray, which: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Infinite for an option with a link off. Also brings `best` up to date."""
    regret = np.empty(len(which))
    for i in range(len(best)):
        best[i] = 0.0
    for k in range(len(which)):
        o = options[which[k]]
        best[o.i] = max(best[o.i], o.profit)
    for k in range(len(which)):
        o = options[which[k]]
        regret[k] = best[o.i] - o.profit if is_live(o) else np.inf
    return regret
