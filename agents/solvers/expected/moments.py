"""The mean and the standard deviation of what one link carries, when its gains are uncertain.

They are tabulated by the mean and the spread (standard deviation) of the logarithm of its SINR. A
gain of that spread is taken to be Nakagami. What Rayleigh fading cannot explain is log-normal.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from fdmc_gym.link.coded import MODULATIONS
from fdmc_gym.link.shannon import RateCurve

from ..compiled import formula, kernel
from .model import OFF, SlotModel, Totals

STEP = 0.1  # in nats, on both axes
LOWEST, N_MEANS, N_SPREADS = -10.0, 250, 32
RAYLEIGH_SPREAD = math.pi / math.sqrt(6)
N_QUANTILES = 128
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
MEAN, DEVIATION = 0, 1  # on a table's last axis


@lru_cache(maxsize=8)
def information_table(curve: RateCurve, is_coded: bool) -> np.ndarray:
    """The moments of a link's rate in bits a symbol: (spreads, means, modulations, 2). Each
    modulation caps the rate at its own bits. Shannon's link has one, with no cap."""
    rate = curve.rate(np.exp(_log_ratios()))[:, :, None]
    return _moments(np.minimum(rate, MODULATIONS[:, None]) if is_coded else rate)


@cache
def interference_table() -> np.ndarray:
    """The moments of log(1 + x), for a received power x over the noise: (spreads, means, 1, 2)."""
    return _moments(np.logaddexp(0, _log_ratios())[:, :, None])


@formula
def look_up(table: np.ndarray, mean: float, spread: float, kind: int) -> tuple[float, float]:
    """Bilinear interpolation. The table is extended by the two limits of log(1 + x): in proportion
    to x under it, and linearly in log x above it."""
    x = (max(mean, LOWEST) - LOWEST) * (1 / STEP)
    y = min(spread * (1 / STEP), N_SPREADS - 2)
    row, column = np.uint32(y), np.uint32(min(x, N_MEANS - 2))
    next_row, next_column = np.uint32(row + 1), np.uint32(column + 1)
    x, y, t, n = x - column, y - row, table, np.uint32(kind)
    a, b, c, d = (1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x
    first = a * t[row, column, n, MEAN] + b * t[row, next_column, n, MEAN]
    first += c * t[next_row, column, n, MEAN] + d * t[next_row, next_column, n, MEAN]
    second = a * t[row, column, n, DEVIATION] + b * t[row, next_column, n, DEVIATION]
    second += c * t[next_row, column, n, DEVIATION] + d * t[next_row, next_column, n, DEVIATION]
    if mean < LOWEST:
        scale = math.exp(mean - LOWEST)
        return scale * first, scale * second
    return first, second


@kernel
def log_one_plus(table: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """`look_up` in the `interference_table`, for arrays (N, links): (2, N, links)."""
    moments = np.empty((2, mean.shape[0], mean.shape[1]))
    for i in range(mean.shape[0]):
        for link in range(mean.shape[1]):
            first, second = look_up(table, mean[i, link], spread[i, link], 0)
            moments[MEAN, i, link], moments[DEVIATION, i, link] = first, second
    return moments


@formula
def log_sinr_moments(
    model: SlotModel, i: int, user: int, level: float, other: int, other_level: float
) -> tuple[float, float]:
    """The mean and the spread of a user's log SINR on subcarrier i, beside the link of the `other`
    direction. This is equation (3) in logarithms, with independent errors in its two gains."""
    mean, spread = model.log_gain[i, user] + level, model.spread[i, user]
    if other_level == OFF:
        return mean, spread
    k, n_users = model.n_downlink, len(model.utility)
    self_interference = model.log_gain.shape[1] - 1
    column = n_users + (other - k) * k + user if user < k else self_interference
    heard = model.log_gain[i, column] + other_level
    loss, loss_spread = look_up(model.interference, heard, model.spread[i, column], 0)
    return mean - loss, math.sqrt(spread**2 + loss_spread**2)


@formula
def with_link(
    model: SlotModel, totals: Totals, user: int, modulation: int, log_sinr: float, spread: float
) -> tuple[float, float]:
    """The mean and the variance of the user's summed information, with one more link on the
    subcarrier in hand unless `log_sinr` is OFF."""
    information, variance = totals.mean[user, modulation], totals.variance[user, modulation]
    if log_sinr != OFF:
        bits, deviation = look_up(model.information, log_sinr, spread, modulation)
        information += bits
        variance += deviation * (deviation + 2 * totals.overlap[user, modulation])
    return information, max(variance, 0.0)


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
