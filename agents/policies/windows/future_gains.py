"""Samples of the gains in slots to come, from the gains that have been seen.

With exact reports of Rayleigh fading, a sample is a forecast times fresh fading, of which it takes
as much as the forecast leaves unknown. The forecast is the best linear unbiased one (kriging) for
the scenario's speed, with each link's mean gain unknown. On any other channel, the samples are the
latest slots themselves.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import j0

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.scenario import Scenario

HISTORY_SLOTS = 32
ROUNDING_VARIANCE = 1e-8  # of an observed gain, over its squared mean; it keeps the filters tame
WELL_KNOWN = 0.7  # a forecast's error, over the fading's spread, up to which it tells slots apart
# The spread of the log of a mean gain's estimate at first, and the slots that halve its square.
MEAN_SPREAD, SETTLING_SLOTS = 0.6, 5


class FutureGains:
    def __init__(self, scenario: Scenario, n_samples: int) -> None:
        self._doppler, self._n_samples = scenario.doppler_rad_per_slot, n_samples
        self._fading = None  # (samples, N, L), with a mean of 1
        if scenario.fading == "rayleigh" and scenario.trace is None and scenario.has_perfect_csi:
            streams = [np.random.default_rng(0)]
            model = FADING_MODELS["rayleigh"](replace(scenario, speed_kmh=None), streams)
            self._fading = model.power(range(n_samples), streams)[0]
            self._fading /= self._fading.mean(axis=(0, 1))
            self._mean_error = streams[0].standard_normal((n_samples, 1, scenario.sizes.n_links))

    def horizon(self, longest: int) -> int:
        """How many of the next slots can be forecast well, up to `longest`."""
        if self._fading is None or self._doppler is None:
            return 0
        error = _kriging(self._doppler, HISTORY_SLOTS, tuple(range(1, longest + 1)))[2]
        return int(np.logical_and.accumulate(error < WELL_KNOWN).sum())

    def remember(self, history: np.ndarray | None, gains: np.ndarray) -> np.ndarray:
        """The latest slots' gains, newest first: (slots, N, L)."""
        if history is None:
            return gains[None]
        return np.concatenate([gains[None], history[: HISTORY_SLOTS - 1]])

    def samples(self, history: np.ndarray, slots_seen: int, lead: np.ndarray) -> np.ndarray:
        """Each sample's gains, so many slots after the newest: (samples, N, L)."""
        if self._fading is None:
            # A slot stays the same sample for as long as it is remembered.
            age = (slots_seen - 1 - np.arange(self._n_samples)) % min(len(history), self._n_samples)
            return history[np.where(lead == 0, 0, age)]
        of_mean, of_fading, error = _kriging(self._doppler, len(history), tuple(lead))
        plain_mean = history.mean(axis=(0, 1))
        mean = np.maximum(of_mean @ history.mean(axis=1), plain_mean / 4)
        gains = np.tensordot(of_fading, history - mean, 1) + mean
        error = error[:, None, None]
        gains = np.maximum(gains, error * mean / 4) * (1 + error * (self._fading - 1))
        spread = MEAN_SPREAD / np.sqrt(1 + slots_seen / SETTLING_SLOTS)
        gains *= np.exp(error * (spread * self._mean_error + spread**2 / 2))
        gains[lead == 0] = history[0]
        return gains


@lru_cache(maxsize=4096)
def _kriging(
    doppler: float | None, n_seen: int, lead: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Filters for the mean gain (seen,) and for the fading (leads, seen), and the standard
    deviation of what the latter misses (leads,), over the mean gain."""

    def covariance(lag: np.ndarray) -> np.ndarray:
        return 1.0 * (lag == 0) if doppler is None else j0(doppler * lag) ** 2

    age = np.arange(n_seen)
    among_seen = covariance(age[:, None] - age) + ROUNDING_VARIANCE * np.eye(n_seen)
    with_future = covariance(np.array(lead)[:, None] + age)
    of_mean = np.linalg.solve(among_seen, np.ones(n_seen))
    of_fading = np.linalg.solve(among_seen, with_future.T).T
    error = np.sqrt(np.clip(1 - (of_fading * with_future).sum(axis=1), 0, 1))
    return of_mean / of_mean.sum(), of_fading, error
