"""A forecast of fading powers from the complex waves behind past reports.

Reports give only magnitudes. But a wave changes slowly over time and frequency, so few phases fit
them. Expectation propagation takes turns between the magnitudes and a Wiener filter, and each slot
starts from the last one's answer. The filter then carries the wave on to the present.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdmc_gym.scenario import Scenario

from .linear import report_noise, wave_correlation_in_frequency, wave_correlation_in_time

WINDOW_SLOTS = 10
ROUNDS, DAMPING = 5, 0.8  # in each slot
LEAST_NOISE = 0.02  # over the mean gain; with less the phases would freeze at a wrong guess
NOISE_FACTOR = 2.0  # the filter assumes this many times the noise, since the phases are guesses
NEGLIGIBLE = 0.1  # of that noise: a weaker mode is left out


class Filters(NamedTuple):
    in_time: np.ndarray  # modes, (slots, modes)
    in_frequency: np.ndarray  # (subcarriers, modes)
    smoothing: np.ndarray  # of each pair of modes, (in time, 1, in frequency)
    to_next_report: np.ndarray
    to_present: np.ndarray
    leverage: np.ndarray  # of a value on its own smoothed self, by age, (slots, 1, 1)
    noise: float


class Waves(NamedTuple):
    """The last slots' waves over the root of their mean gains, newest first. Each array is
    (slots, links times bands, subcarriers of a band)."""

    magnitude: np.ndarray  # as reported
    wave: np.ndarray  # what that suggests; the first entry is a guess for the coming report
    cavity: np.ndarray  # what all the other reports suggest; likewise


def retrieved_power(
    model: Scenario, reports: np.ndarray, earlier: Waves | None
) -> tuple[np.ndarray, Waves]:
    """The forecast and the next waves, from the newest reports over their mean gains (N, links).

    `model` has the fading, and the subcarriers of a band.
    """
    (n, n_links), width = reports.shape, model.n_subcarriers
    bands = np.linspace(0, n - width, -(-n // width)).astype(int)[:, None] + np.arange(width)
    newest = np.sqrt(reports.T[:, bands].reshape(1, -1, width), dtype=np.float32)
    if earlier is None:  # the phases start as those of the strongest mode
        phase = np.exp(1j * np.angle(_filters(model, 1).in_frequency[:, -1]))
        guess = (phase * newest).astype(np.complex64)
        earlier = Waves(newest[:0], guess, guess)
    magnitude = np.concatenate([newest, earlier.magnitude[: WINDOW_SLOTS - 1]])
    wave, cavity = earlier.wave[:WINDOW_SLOTS], earlier.cavity[:WINDOW_SLOTS]
    filters = _filters(model, len(magnitude))

    leverage, noise = filters.leverage, filters.noise
    cavity_variance = NOISE_FACTOR * noise * leverage / (1 - leverage)
    precision = 2 / (cavity_variance + noise)
    extrapolation = (cavity_variance + NOISE_FACTOR * noise) / (cavity_variance + noise)
    for _ in range(ROUNDS):
        # Given the cavity, the phase has a von Mises law with this concentration c. Its mean
        # resultant, I1(c) / I0(c), is about c / (1/2 + sqrt(c^2 + 9/4)).
        concentration = precision * magnitude * np.abs(cavity)
        posterior_over_cavity = precision * magnitude**2 / (0.5 + np.sqrt(concentration**2 + 2.25))
        site_over_cavity = 1 + (posterior_over_cavity - 1) * extrapolation
        wave = (1 - DAMPING) * wave + cavity * (DAMPING * site_over_cavity)
        modes = _mix(filters.in_time.T, wave) @ filters.in_frequency.conj()
        smooth = _mix(filters.in_time, (modes * filters.smoothing) @ filters.in_frequency.T)
        cavity = (smooth - leverage * wave) * (1 / (1 - leverage))

    coming = (modes * filters.to_next_report).sum(axis=0, keepdims=True) @ filters.in_frequency.T
    present = (modes * filters.to_present).sum(axis=0) @ filters.in_frequency.T
    power = np.empty((n_links, n))
    power[:, bands] = np.abs(present).reshape(n_links, *bands.shape) ** 2
    return power.T, Waves(magnitude, np.vstack([coming, wave]), np.vstack([coming, cavity]))


def _mix(matrix: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """A real matrix times the first axis."""
    mixed = matrix @ waves.reshape(len(waves), -1).view(np.float32)
    return mixed.view(np.complex64).reshape(len(matrix), *waves.shape[1:])


@lru_cache(maxsize=256)
def _filters(model: Scenario, slots: int) -> Filters:
    """The waves' covariance is a factor in time times a factor in frequency."""
    noise = max(report_noise(model)[0] - 1, LEAST_NOISE)
    age, subcarrier = np.arange(slots), np.arange(model.n_subcarriers)

    def strong_modes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        strength, modes = np.linalg.eigh(covariance)
        strong = strength >= min(NEGLIGIBLE * noise, strength[-1])
        return strength[strong], modes[:, strong]

    across = wave_correlation_in_frequency(model, subcarrier[:, None] - subcarrier)
    over_band, in_frequency = strong_modes(across)
    over_window, in_time = strong_modes(wave_correlation_in_time(model, age[:, None] - age))
    weight = over_band / (np.outer(over_window, over_band) + NOISE_FACTOR * noise)

    def ahead(lag: int) -> np.ndarray:
        with_window = wave_correlation_in_time(model, age + lag) @ in_time
        return (with_window[:, None] * weight)[:, None].astype(np.float32)

    smoothing = over_window[:, None] * weight
    leverage = in_time**2 @ smoothing.sum(axis=1) / model.n_subcarriers
    return Filters(
        in_time.astype(np.float32),
        in_frequency.astype(np.complex64),
        smoothing[:, None].astype(np.float32),
        ahead(1),
        ahead(model.report_delay_slots),
        leverage[:, None, None].astype(np.float32),
        noise,
    )
