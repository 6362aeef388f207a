"""The search for a utility whose steps cover all rates, as with minimum rates or a `Utility`.

Its corners make the pairing matter far more than the weights. So the weights are found roughly,
many pairings are tried on a model, and the powers are set by steps that land on the corners.
"""

from typing import NamedTuple

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility

from ..compiled import kernel
from ..slot.options import Scaled, copy_of
from ..slot.prices import PRICE_FLOOR, guess_prices
from ..slot.sca import choose, dual_of
from .anneal import anneal
from .direct import search_directly
from .dual import Dual, descend, new_dual, solve_at
from .relaxed import regrets
from .search import net_value


class Stage(NamedTuple):
    temperature: float  # as a share of the mean value of a subcarrier
    near: int  # options for each subcarrier that take part
    looks_at_all: bool = False  # afterwards, and not only at the pool
    tries: int = 6  # each with the options that the last one turned out to lack


ROUGH = (Stage(0.1, 10, True, tries=1), Stage(0.04, 9), Stage(0.02, 6))  # from single links
FINE = (Stage(0.012, 10), Stage(0.005, 8, True), Stage(0.002, 6), Stage(0.0007, 5))
POOL = 24  # options for each subcarrier
SHORT_WALK, LONG_WALK = (4, 64), (10, 400)  # candidates and moves for each subcarrier
WIDE_GAP = 0.015  # under the shared slot, which is worth a long walk
SUBCARRIERS_PER_USER = 3  # a cell with fewer gets the effort of one with that many
FEW_SUBCARRIERS = 48  # short walks times subcarriers
BLUR = 4.0  # of the users' steps, in temperatures
FIT_ROUNDS, FIT_BLUR, FIT_SETTLED = 12, 0.01, 2e-4  # the last of the mean value of a subcarrier


class Shared(NamedTuple):
    """The slot with its subcarriers shared in time."""

    dual: Dual
    idle: np.ndarray  # each subcarrier's option of that kind
    point: np.ndarray
    mean_value: float
    ranked: np.ndarray  # the pool, best first

    @property
    def weight(self) -> np.ndarray:
        return self.point[1 + self.dual.n_uplink :] + self.dual.last_slope

    @property
    def value(self) -> float:
        """An estimate, by the dual function."""
        slope, width, _ = self.dual.utility
        surplus = (width * (slope - self.weight[:, None]).clip(0)).sum()
        return float(self.mean_value * len(self.idle) + surplus)


def best_options(cell: Scaled, utility: ConcaveUtility) -> tuple[np.ndarray, np.ndarray]:
    """One option per subcarrier with feasible powers, and roughly the users' weights."""
    shared = _share(cell, utility, ROUGH)
    dual, size = shared.dual, _size(shared.dual)

    def walk(n_candidates: int, moves: int, seed: int) -> tuple[float, np.ndarray]:
        candidates = np.append(shared.ranked[: n_candidates * size], shared.idle)
        pairing = anneal(dual, candidates, shared.mean_value, moves * size, seed)
        return _fit_powers(shared, dual.options.take(pairing))

    n_walks = max(1, FEW_SUBCARRIERS // max(len(cell.h), 8))
    fits = [walk(*SHORT_WALK, seed) for seed in range(n_walks)]
    if max(value for value, _ in fits) < (1 - WIDE_GAP) * shared.value:
        fits.append(walk(*LONG_WALK, seed=1))
        fits.append(_fit_powers(shared, choose(dual_of(cell))))  # for rates within the first steps
    for start in (*dict(fits).values(), dual.options.take(shared.idle)):  # each value once
        if search_directly(chosen := copy_of(start), dual.options, utility, dual.n_uplink):
            fits.append(_fit_powers(shared, chosen))
    return max(fits, key=lambda fit: fit[0])[1], shared.weight


def best_weights(cell: Scaled, utility: ConcaveUtility) -> np.ndarray:
    """The users' weights, precisely. The pairs that can whisper depend on them, so the options are
    listed again on the way."""
    return _share(cell, utility, FINE, _share(cell, utility, ROUGH)).weight


def _share(
    cell: Scaled, utility: ConcaveUtility, stages: tuple[Stage, ...], start: Shared | None = None
) -> Shared:
    last_slope = np.where(utility.width > 0, utility.slope, np.inf).min(axis=1)
    weight = start.weight if start else _guess_weights(cell, utility, last_slope)
    dual, first = new_dual(cell, utility, weight * (utility.first_slope > 0), last_slope)
    options, n = dual.options, len(cell.h)
    if start:
        point, pool = start.point, np.arange(len(options))
    else:
        excess = np.maximum(weight - last_slope, PRICE_FLOOR * weight.max())
        point = np.append(guess_prices(options, n, 1 + dual.n_uplink), excess)
        pool = np.flatnonzero((options["w"] == 0) | (options["mu"] == 0))
    pool, rank = _ranks(dual, pool, point)
    for stage in stages:
        pool, rank = _descend_at(stage, dual, point, pool, rank)
    ranked = pool[rank.argsort(kind="stable")[: np.isfinite(rank).sum()]]
    return Shared(dual, first[:-1], point, _mean_value(dual, point), ranked)


def _descend_at(
    stage: Stage, dual: Dual, point: np.ndarray, pool: np.ndarray, rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Moves the point, and returns the pool and its ranks there."""
    n, value, start, near = len(dual.best), _mean_value(dual, point), point.copy(), pool[:0]
    temperature, blur = stage.temperature * value, min(BLUR * stage.temperature, 0.2)
    floor = np.full(len(point), PRICE_FLOOR * min(1.0, n * value))
    settled = n * value * stage.temperature**2
    dual.barrier[:] = temperature
    for attempt in range(stage.tries):
        point[:], added = start, pool[_least(rank, stage.near * _size(dual))]
        near = np.union1d(near, added) if attempt else added
        descend(dual, near, point, floor, temperature, blur, settled, -np.inf)
        seen = dual.best.sum()
        listed = np.arange(len(dual.options)) if stage.looks_at_all or attempt else pool
        pool, rank = _ranks(dual, listed, point)
        if dual.best.sum() < seen + n * temperature:
            break
    return pool, rank


def _mean_value(dual: Dual, point: np.ndarray) -> float:
    return (point[: 1 + dual.n_uplink].sum() + dual.best.sum()) / len(dual.best)


def _guess_weights(cell: Scaled, utility: ConcaveUtility, last_slope: np.ndarray) -> np.ndarray:
    """As if the band were flat and half duplex, and sold to the steps that bid most for it."""
    n, j, _ = cell.f.shape
    snr = np.append(cell.h.max(axis=0) / n, cell.g.max(axis=0) * min(1, j / n))
    whole = n * np.log1p(snr + 1e-30)[:, None]
    bid, share = (utility.slope * whole).ravel(), (utility.width / whole).ravel()
    order = (-bid).argsort(kind="stable")[: np.count_nonzero(bid)]
    level = bid[order[share[order[:-1]].cumsum().searchsorted(1.0)]]
    return np.maximum(np.minimum(level / whole[:, 0], utility.first_slope), 1.1 * last_slope)


def _size(dual: Dual) -> int:
    return max(len(dual.best), SUBCARRIERS_PER_USER * len(dual.last_slope))


def _ranks(dual: Dual, listed: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve these options, and return the pool of the best with their ranks."""
    solve_at(dual, listed, point, 1)
    rank = regrets(dual.options, listed, dual.best)
    _from_users_best(dual, listed, rank)
    kept = _least(rank, POOL * _size(dual))
    return listed[kept], rank[kept]


def _least(rank: np.ndarray, count: int) -> np.ndarray:
    highest = np.partition(rank, count)[count] if count < len(rank) else np.inf
    return np.flatnonzero((rank < highest) | (rank <= 0))


@kernel
def _from_users_best(dual: Dual, listed: np.ndarray, regret: np.ndarray) -> None:
    """Count each regret from its users' least. A user that is left with no option would have its
    weight run away."""
    downlink, uplink = np.zeros(len(dual.last_slope) + 1), np.zeros(dual.n_uplink + 1)
    for u in range(1, len(downlink)):
        downlink[u] = uplink[min(u, dual.n_uplink)] = 1e300
    for k in range(len(listed)):
        o = dual.options[listed[k]]
        downlink[1 + o.m] = min(downlink[1 + o.m], regret[k])
        uplink[1 + o.r] = min(uplink[1 + o.r], regret[k])
    for k in range(len(listed)):
        o = dual.options[listed[k]]
        regret[k] -= max(downlink[1 + o.m], uplink[1 + o.r])


def _fit_powers(shared: Shared, chosen: np.ndarray) -> tuple[float, np.ndarray]:
    """SCA on the powers of a pairing: its net utility, and its options.

    Weights cannot select every trade-off of a pair, but they can on its concave stand-in.
    """
    settled, point = FIT_SETTLED * shared.mean_value, shared.point.copy()
    dual = shared.dual._replace(options=chosen, barrier=np.full_like(shared.weight, settled / 2))
    floor, nothing = 1e-4 * np.minimum(point, shared.mean_value), shared.idle[:0]
    best = net_value(dual, chosen), copy_of(chosen)
    for round_number in range(FIT_ROUNDS):
        stand_in = dual._replace(anchor=copy_of(chosen))
        descend(stand_in, nothing, point, floor, 1.0, FIT_BLUR, settled, -np.inf)
        gain = (value := net_value(dual, chosen)) - best[0]
        if gain > 0:
            best = value, copy_of(chosen)
        if round_number and abs(gain) < 20 * settled:
            break
    return best
