"""The present gains' conditional mean, estimated from a window of stale and noisy reports.

First comes the best linear unbiased estimate (kriging) for the scenario's speed, delay spread,
report delay and report error. Each link's mean gain is unknown, and comes from the window too.
Powers are far from Gaussian, so a curve then maps that estimate to the mean gain that goes with
it. The curve is fitted on a private simulation of the same fading model.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import j0

from fdmc_gym.channel.fading import FADING_MODELS, si_scattered_share
from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator.cell import Simulator
from fdmc_gym.units import db_to_ratio

from ..rules import RowRule

WINDOW_SLOTS = 16
MAX_BAND = 256  # subcarriers that are estimated together
LEAST_NOISE = 1e-4  # of a report, which keeps the covariances invertible
CURVE_QUANTILES = (0.01, 0.03, 0.07, 0.14, 0.25, 0.4, 0.55, 0.7, 0.82, 0.9, 0.95, 0.98, 0.995)
MODEL_KEYWORDS = (
    "fading",
    "si_rician_factor_db",
    "speed_kmh",
    "carrier_frequency_hz",
    "slot_duration_s",
    "delay_spread_s",
    "subcarrier_bandwidth_hz",
    "report_delay_slots",
    "report_error_db",
)


class Forecaster(RowRule):
    """Its action is the observation, with estimates in place of the reports. Its state is the
    window of reports that `linear_estimate` keeps."""

    def __init__(self, scenario: Scenario) -> None:
        self._coder = ObservationCoder(scenario)
        self._model = stand_in(scenario)
        self._curves = _fit_curves(self._model, FADING_MODELS[scenario.fading])

    def act(
        self, observation: np.ndarray, window: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        estimate = observation.astype(np.float32)
        scaled = self._coder.split(estimate)[0]
        gains, mean, window = linear_estimate(self._model, self._coder.decode_gains(scaled), window)
        knots, heights = self._curves[len(window) - 1]
        ratio = gains[:, :-1] / mean[:, :-1]  # self-interference, the last link, needs no curve
        curved = np.interp(ratio, knots, heights) * np.maximum(ratio / knots[-1], 1)
        gains[:, :-1] = curved * mean[:, :-1]
        scaled[:] = self._coder.encode_gains(np.maximum(gains, 0))
        return estimate, window


def stand_in(scenario: Scenario, n_each_way: int = 20) -> Scenario:
    """A cell with the same fading and CSI, whose episode fills one window."""
    return Scenario(
        n_subcarriers=min(scenario.n_subcarriers, 64),
        n_downlink=n_each_way,
        n_uplink=n_each_way,
        episode_slots=WINDOW_SLOTS,
        **{name: getattr(scenario, name) for name in MODEL_KEYWORDS},
    )


def wave_correlation_in_time(model: Scenario, lag: np.ndarray) -> np.ndarray:
    """Of a Rayleigh link's complex gain, over that many slots (Clarke's model). The covariance of
    its power is the square of this."""
    doppler = model.doppler_rad_per_slot
    return 1.0 * (lag == 0) if doppler is None else j0(doppler * lag)


def wave_correlation_in_frequency(model: Scenario, lag: np.ndarray) -> np.ndarray:
    """The same over that many subcarriers, for an exponential delay profile."""
    if model.delay_spread_s is None:
        return 1.0 * (lag == 0)
    return 1 / (1 + 2j * np.pi * model.subcarrier_bandwidth_hz * model.delay_spread_s * lag)


def report_noise(model: Scenario) -> tuple[float, float]:
    """The mean of a report, and the variance that its error adds, if the mean gain is 1."""
    bias = 1 + (0.0 if model.report_error_db is None else float(db_to_ratio(model.report_error_db)))
    return bias, max(bias**2 - 1, LEAST_NOISE)


def linear_estimate(
    model: Scenario, reports: np.ndarray, earlier: np.ndarray | None, n_self: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gains and their links' means, both (N, L), and the window (slots, N, L), newest first.
    `earlier` is the last slot's window, or None in an episode's first slot. The last `n_self`
    links are self-interference.

    The powers' covariance is a factor in time times a factor in frequency. So in the second's
    eigenvectors, which the window is kept in, the estimate is one short filter for each mode.
    """
    n = len(reports)
    filled = 1 if earlier is None else min(len(earlier) + 1, WINDOW_SLOTS)
    window = np.empty((filled, *reports.shape), dtype=np.float32)
    if earlier is not None:
        window[1:] = earlier[: filled - 1]

    fades = float(model.fading != "none")
    groups = ((slice(-n_self), fades), (slice(-n_self, None), fades * si_scattered_share(model)))
    gains, means = np.empty_like(reports), np.empty_like(reports)
    for start in range(0, n, MAX_BAND):
        band, width = slice(start, start + MAX_BAND), min(MAX_BAND, n - start)
        modes = _modes(model, width)[1]
        window[0, band] = modes.T @ reports[band].astype(np.float32)
        for links, scattered in groups:
            by_mode = window[:, band, links].swapaxes(0, 1)  # (modes, slots, links)
            filters, of_mean = _filters(model, scattered, width, filled)
            fading, mean = (filters @ by_mode).swapaxes(0, 1)
            means[band, links] = mean = np.maximum(mean.sum(axis=0), 1e-35)
            gains[band, links] = modes @ (fading + of_mean[:, None] * mean)
    return gains, means, window


@lru_cache(maxsize=32)
def _modes(model: Scenario, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of the covariance's factor in frequency."""
    if model.delay_spread_s is None:
        return np.ones(width), np.eye(width, dtype=np.float32)
    lag = np.subtract.outer(range(width), range(width))
    strength, modes = np.linalg.eigh(np.abs(wave_correlation_in_frequency(model, lag)) ** 2)
    return np.maximum(strength, 0), modes.astype(np.float32)


@lru_cache(maxsize=1024)
def _filters(
    model: Scenario, scattered: float, width: int, filled: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each mode, filters for the fading and for the mean gain (width, 2, filled), and how
    much of that mean to add to the fading's output (width,)."""

    def covariance(lag: np.ndarray) -> np.ndarray:
        wave = scattered * wave_correlation_in_time(model, lag)
        return 2 * (1 - scattered) * wave + wave**2

    strength, modes = _modes(model, width)
    age, (bias, noise) = np.arange(filled), report_noise(model)
    among_reports = strength[:, None, None] * covariance(age[:, None] - age)
    inverse = np.linalg.inv(among_reports + noise * np.eye(filled))
    fading = strength[:, None] * (inverse @ covariance(age + model.report_delay_slots))

    flat = modes.sum(axis=0, dtype=np.float64)  # a constant over the band, in modes
    mean = flat[:, None] * inverse.sum(axis=2)
    mean /= bias * (flat @ mean).sum()
    of_mean = flat * (1 - bias * fading.sum(axis=1))
    return np.stack([fading, mean], axis=1).astype(np.float32), of_mean.astype(np.float32)


@lru_cache(maxsize=8)
def _fit_curves(model: Scenario, fading: object) -> list[np.ndarray]:
    """For each length of window: linear estimates, and the mean true gains that go with them,
    both over the estimated mean gain. `fading` only keys the cache: users can put another class
    under the same name."""
    batch = 4
    simulator, curves = Simulator(model, batch), []
    windows: Any = [None] * batch
    observations = simulator.reset([Episode("train", 0, number) for number in range(batch)])
    coder, unit = simulator.observations, simulator.channel.mean_gain
    while not simulator.truncated:
        reports = coder.decode_gains(coder.split(observations)[0])
        rows = map(linear_estimate, [model] * batch, reports, windows)
        linear, mean, windows = zip(*rows, strict=True)
        samples = (np.array([linear, simulator.true_gains(), mean]) / unit)[..., :-1].reshape(3, -1)
        samples = samples[:, np.argsort(samples[0] / samples[2])]
        edges = (np.array([0, *CURVE_QUANTILES]) * samples.shape[1]).astype(int)
        sums = np.add.reduceat(samples, edges, axis=1)
        curves.append(sums[:2] / sums[2])
        observations = simulator.step(np.zeros((batch, simulator.actions.size)))[0]
    return curves
