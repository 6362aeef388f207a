"""Tables of what a link carries, by the mean and the spread of the logarithm of its SINR.

A gain of that spread is taken to be Nakagami. What Rayleigh fading cannot explain is log-normal.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from fdmc_gym.link.coded import MODULATIONS
from fdmc_gym.link.shannon import RateCurve

from ..compiled import formula

STEP = 0.1  # in nats, on both axes
LOWEST, N_MEANS, N_SPREADS = -10.0, 250, 32
HIGHEST = LOWEST + STEP * (N_MEANS - 2)
RAYLEIGH_SPREAD = math.pi / math.sqrt(6)
N_QUANTILES = 128
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
Z_STEP, Z_RANGE = 0.05, 6.0
NORMAL_CDF = special.ndtr(np.arange(-Z_RANGE, Z_RANGE + 2 * Z_STEP, Z_STEP))
NORMAL_CDF[0] = 0.0


@lru_cache(maxsize=8)
def information_table(curve: RateCurve) -> np.ndarray:
    """The mean and the standard deviation of min(log2(1 + x), b) for each modulation b:
    (spreads, means, modulations, 2)."""
    rate = curve.rate(np.exp(_log_ratios()))[:, :, None]
    return _moments(np.minimum(rate, MODULATIONS[:, None]))


@cache
def interference_table() -> np.ndarray:
    """Those of log(1 + interference over noise): (spreads, means, 1, 2)."""
    return _moments(np.logaddexp(0, _log_ratios())[:, :, None])


@formula
def look_up(table: np.ndarray, mean: float, spread: float, kind: int) -> tuple[float, float]:
    """Bilinear, and constant beyond the edges."""
    x = (min(max(mean, LOWEST), HIGHEST) - LOWEST) * (1 / STEP)
    y = min(spread * (1 / STEP), N_SPREADS - 2)
    i, j = np.uint32(y), np.uint32(x)
    k, m = np.uint32(i + 1), np.uint32(j + 1)
    x, y = x - j, y - i
    a, b, c, d = (1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x
    t, n = table, np.uint32(kind)
    return (
        a * t[i, j, n, 0] + b * t[i, m, n, 0] + c * t[k, j, n, 0] + d * t[k, m, n, 0],
        a * t[i, j, n, 1] + b * t[i, m, n, 1] + c * t[k, j, n, 1] + d * t[k, m, n, 1],
    )


@formula
def normal_cdf(z: float) -> float:
    x = (min(max(z, -Z_RANGE), Z_RANGE) + Z_RANGE) * (1 / Z_STEP)
    i = np.uint32(x)
    return NORMAL_CDF[i] + (x - i) * (NORMAL_CDF[np.uint32(i + 1)] - NORMAL_CDF[i])


def _log_ratios() -> np.ndarray:
    """Equally likely values for each entry of a table: (spreads, means, quantiles)."""
    level, spread = (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES, STEP * np.arange(N_SPREADS)
    shapes = np.geomspace(1e4, 1, 200)
    shape = np.interp(spread**2, special.polygamma(1, shapes), shapes)
    shuffled = level[np.argsort(np.arange(N_QUANTILES) * GOLDEN_RATIO % 1)]
    rest = np.sqrt(np.maximum(spread**2 - RAYLEIGH_SPREAD**2, 0))
    noise = np.log(special.gammaincinv(shape[:, None], level))
    noise += np.outer(rest, special.ndtri(shuffled))
    noise -= noise.mean(axis=1, keepdims=True)
    noise *= (spread / noise.std(axis=1))[:, None]
    return (LOWEST + STEP * np.arange(N_MEANS))[:, None] + noise[:, None]


def _moments(values: np.ndarray) -> np.ndarray:
    return np.stack([values.mean(axis=-1), values.std(axis=-1)], axis=-1).astype(np.float32)
