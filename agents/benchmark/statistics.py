"""Estimates with 95% intervals, over test episodes and training seeds.

Slots are never the unit, because those of one drop are not independent.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .protocol import PROTOCOL

TAIL = (1 - PROTOCOL.confidence) / 2
ROUGH_BELOW_EPISODES = 20
BOOTSTRAPPED = range(10, 501)  # fewer episodes cannot show their skew, and more outgrow it
DEGREES_EXPONENT = 0.25  # benchmarks/intervals.py: 0 covers too often, and 0.5 too seldom
LEAST_SPREAD = 0.2  # of the sample's; a resample that misses every outlier may have none


class SeedError(NamedTuple):
    variance: float
    degrees: int


class Estimate(NamedTuple):
    """A value with its influence function: to first order, how much each episode moves it.
    `seeds` holds the variance that the choice of training seeds adds, for each agent in it."""

    value: float
    influence: np.ndarray  # (episodes,), with a mean of zero
    seeds: tuple[SeedError, ...] = ()


def mean_of(values: np.ndarray) -> Estimate:
    """`values` is (training seeds, episodes)."""
    n_seeds, n_episodes = values.shape
    influence = values.mean(axis=0) - values.mean()
    if n_seeds == 1 or n_episodes == 1:
        return Estimate(float(values.mean()), influence)
    # What a seed does on one episode alone is in the episodes' spread already. Taking all of it
    # out here would often leave three seeds with no spread, and the interval too narrow.
    by_seed = values.mean(axis=1)
    residual = (
        ((values - by_seed[:, None] - influence) ** 2).sum() / (n_seeds - 1) / (n_episodes - 1)
    )
    variance = max(by_seed.var(ddof=1) - residual / n_episodes / 2, 0) / n_seeds
    return Estimate(float(values.mean()), influence, (SeedError(variance, n_seeds - 1),))


def combined(value: float, *terms: tuple[float, Estimate]) -> Estimate:
    """The delta method: a function of estimates on the same episodes, from its value and its
    slope in each of them."""
    influence = np.sum([slope * term.influence for slope, term in terms], axis=0)
    seeds = [SeedError(s.variance * slope**2, s.degrees) for slope, t in terms for s in t.seeds]
    return Estimate(value, influence, tuple(seeds))


def difference(one: Estimate, other: Estimate) -> Estimate:
    return combined(one.value - other.value, (1, one), (-1, other))


def percent(part: Estimate, whole: Estimate) -> Estimate | None:
    if not whole.value > 0:
        return None
    ratio, scale = part.value / whole.value, 100 / whole.value
    return combined(100 * ratio, (scale, part), (-scale * ratio, whole))


def mapped(function: Callable[[float], float], estimate: Estimate) -> Estimate:
    """A function of one estimate. Its slope is a central difference, whose step follows the
    estimate's spread, so that neither the unit nor the origin of a score matters."""
    at = estimate.value
    spread = np.sqrt(estimate.influence.var() + sum(seeds.variance for seeds in estimate.seeds))
    step = max(1e-5 * spread, 1e-12 * abs(at))
    slope = (function(at + step) - function(at - step)) / (2 * step) if step else 0.0
    return combined(float(function(at)), (float(slope), estimate))


def interval(estimate: Estimate) -> tuple[float, float] | None:
    """Bootstrap-t over the episodes, and Student's t over the seeds. One episode gives none."""
    n_episodes = len(estimate.influence)
    if n_episodes < 2:
        return None
    variance = estimate.influence.var(ddof=1) / n_episodes
    squares = variance * _t_quantiles(estimate.influence) ** 2  # of the margins below and above
    for seeds in (seeds for seeds in estimate.seeds if seeds.variance):
        # Student's factor in full is too cautious where the episodes have a share of the error.
        degrees = seeds.degrees * (1 + variance / seeds.variance) ** DEGREES_EXPONENT
        squares += seeds.variance * stdtrit(degrees, TAIL) ** 2
    down, up = np.sqrt(squares)
    return float(estimate.value - down), float(estimate.value + up)


def _t_quantiles(influence: np.ndarray) -> np.ndarray:
    """How many estimated standard errors the mean may be too high, and then too low."""
    count, spread = len(influence), influence.std()
    students = np.full(2, stdtrit(count - 1, 1 - TAIL))
    if count not in BOOTSTRAPPED or not spread > 0:
        return students
    means, mean_squares = np.array(
        [influence / spread, (influence / spread) ** 2]
    ) @ _resampled_shares(count)
    ratios = means / np.sqrt(np.maximum(mean_squares - means**2, LEAST_SPREAD**2))
    return np.maximum(np.abs(np.quantile(ratios, [1 - TAIL, TAIL])) * np.sqrt(count - 1), students)


@lru_cache(maxsize=1)
def _resampled_shares(count: int) -> np.ndarray:
    """How much of each resample each episode makes up: (episodes, resamples)."""
    rng = np.random.default_rng(PROTOCOL.bootstrap_seed)
    return rng.multinomial(count, np.full(count, 1 / count), PROTOCOL.resamples).T / count
