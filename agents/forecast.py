"""The present gains, estimated from a window of stale and noisy reports.

The estimate is the best linear unbiased one (kriging) for the scenario's speed, delay spread,
report delay and report error. Each link's mean gain is unknown, and comes from the window too.
The covariance of fading powers is a product of a factor in time and a factor in frequency, so in
the eigenvectors of the second, the estimate is one short filter in time for each mode.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from fdmc_gym.channel.fading import si_scattered_share
from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.scenario import Scenario
from fdmc_gym.units import db_to_ratio

WINDOW_SLOTS = 16
MAX_BAND = 512  # subcarriers that are estimated together
FLOOR = 0.15  # of the link's mean gain; a linear estimate can be negative, a conditional mean not

State = tuple[np.ndarray, ...]


class Model(NamedTuple):
    """What the estimate needs to know of a scenario."""

    doppler_rad_per_slot: float | None
    spread_rad_per_subcarrier: float | None
    delay_slots: int
    error_ratio: float


class Forecaster:
    """Its state is the window (B, WINDOW_SLOTS, N, L), newest first, and how full that is (B,)."""

    def __init__(self, scenario: Scenario) -> None:
        self._coder = ObservationCoder(scenario)
        spread_s, error_db = scenario.delay_spread_s, scenario.report_error_db
        self._model = Model(
            scenario.doppler_rad_per_slot,
            None if spread_s is None else 2 * np.pi * scenario.subcarrier_bandwidth_hz * spread_s,
            scenario.report_delay_slots,
            0.0 if error_db is None else float(db_to_ratio(error_db)),
        )
        fades = float(scenario.fading != "none")
        # Columns of a packed row, with the share of their power that fades.
        self._groups = ((slice(0, -1), fades), (slice(-1, None), fades * si_scattered_share(scenario)))

    def update(
        self, observation: np.ndarray, state: State | None, episode_start: np.ndarray
    ) -> tuple[np.ndarray, State]:
        """The batch of observations with estimates in place of reports, and the next state."""
        estimate = observation.astype(np.float32)
        scaled = self._coder.split(estimate)[0]
        reports = self._coder.decode_gains(scaled).astype(np.float32)
        batch, n, n_links = reports.shape
        window = np.zeros((batch, WINDOW_SLOTS, n, n_links), dtype=np.float32)
        filled = np.ones(batch, dtype=np.int64)
        if state is not None:
            window[:, 1:] = state[0][:, :-1]
            filled = np.where(episode_start, 1, np.minimum(state[1] + 1, WINDOW_SLOTS))

        gains = np.empty_like(reports)
        for start in range(0, n, MAX_BAND):
            band, width = slice(start, start + MAX_BAND), min(MAX_BAND, n - start)
            modes = _modes(self._model, width)[1]
            window[:, 0, band] = modes.T @ reports[:, band]
            for row in range(batch):
                for links, scattered in self._groups:
                    seen = window[row, : filled[row], band, links].transpose(1, 0, 2)
                    filters, of_mean = _filters(self._model, scattered, width, int(filled[row]))
                    fading, mean = (filters @ seen).transpose(1, 0, 2)
                    mean = np.maximum(mean.sum(axis=0), 0)
                    linear = modes @ (fading + of_mean[:, None] * mean)
                    gains[row, band, links] = np.maximum(linear, FLOOR * mean)
        scaled[:] = self._coder.encode_gains(gains)
        return estimate, (window, filled)


@lru_cache(maxsize=32)
def _modes(model: Model, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of the covariance's factor in frequency."""
    if model.spread_rad_per_subcarrier is None:
        return np.ones(width), np.eye(width, dtype=np.float32)
    spacing = np.subtract.outer(np.arange(width), np.arange(width))
    strength, modes = np.linalg.eigh(1 / (1 + (model.spread_rad_per_subcarrier * spacing) ** 2))
    return np.maximum(strength, 0), modes.astype(np.float32)


@lru_cache(maxsize=1024)
def _filters(model: Model, scattered: float, width: int, filled: int) -> tuple[np.ndarray, np.ndarray]:
    """For each mode, filters for the fading and for the mean gain (width, 2, filled), and how
    much of that mean to add to the fading's output (width,)."""

    def covariance(lag: np.ndarray) -> np.ndarray:
        doppler = model.doppler_rad_per_slot
        wave = scattered * ((lag == 0) if doppler is None else j0(doppler * lag))
        return 2 * (1 - scattered) * wave + wave**2

    strength, modes = _modes(model, width)
    age, bias = np.arange(filled), 1 + model.error_ratio
    noise = max(bias**2 - 1, 1e-4)
    among_reports = strength[:, None, None] * covariance(age[:, None] - age) + noise * np.eye(filled)
    inverse = np.linalg.inv(among_reports)
    fading = strength[:, None] * (inverse @ covariance(age + model.delay_slots))

    flat = modes.sum(axis=0, dtype=np.float64)  # a constant over the band, in modes
    mean = flat[:, None] * inverse.sum(axis=2)
    mean /= bias * (flat @ mean).sum()
    of_mean = flat * (1 - bias * fading.sum(axis=1))
    return np.stack([fading, mean], axis=1).astype(np.float32), of_mean.astype(np.float32)
