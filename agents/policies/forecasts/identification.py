"""Which fading model fits the recent reports, by restricted maximum likelihood on a grid.

A recorded trace need not fade as the scenario's keywords say. The candidates are Rayleigh fading
at each speed and delay spread, with the keywords' report error or a larger one. That larger error
stands for whatever else the reports hold, so a channel that no candidate describes gets a cautious
forecast. The reports are scored as if they were normal, along time and along frequency.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdmc_gym.scenario import Scenario

from .linear import report_noise, wave_correlation_in_frequency, wave_correlation_in_time

# The candidates have the default carrier, slot and subcarrier, and only these products count.
SPEEDS_KMH = (None, 0.0, *np.geomspace(1.5, 180, 22).tolist())
DELAY_SPREADS_S = (None, 0.0, *np.geomspace(1e-8, 8e-6, 12).tolist())
ERRORS_DB = (-30.0, -25.0, -20.0, -15.0, -10.0, -6.0, -3.0, 0.0)
# By how many nats a report a candidate must beat the present model: this, and this over the number
# of slots times links. Less would switch on noise, and each switch costs a fit.
LEAST_ADVANTAGE, SAMPLING_NOISE = 0.04, 3.0
PENALTY = 1e-3  # on each larger error, so that a tie goes to the smallest


class Normal(NamedTuple):
    """A normal law of the differences between neighbours, in which a link's mean drops out. Its
    arrays may have leading axes, for many laws."""

    precision: np.ndarray  # (..., length - 1, length - 1)
    log_determinant: np.ndarray

    def misfit(self, scatter: np.ndarray) -> np.ndarray:
        """The negative log likelihood of one difference, in nats, given their mean products."""
        quadratic = np.tensordot(self.precision, scatter, axes=2)
        return (quadratic + self.log_determinant) / (2 * max(len(scatter), 1))


def identify(model: Scenario, described: Scenario, reports: np.ndarray) -> Scenario:
    """The present `model`, or a candidate that fits these reports (slots, N, links) clearly better.
    `described` is the model that the keywords give. Both are `stand_in`s."""
    mean = reports.mean(axis=(0, 1))
    relative = reports[:, : model.n_subcarriers, mean > 0] / mean[mean > 0]
    slots, width, n_links = relative.shape
    if not n_links:
        return model
    in_time, in_frequency = _scatter(relative), _scatter(relative.swapaxes(0, 1))

    def misfit(own: Scenario) -> float:
        over_time = _normals((own,), (own,), slots, True).misfit(in_time)
        return (over_time + _normals((own,), (own,), width, False).misfit(in_frequency)).item()

    noisy, moving, dispersive = _candidates(described)
    by_speed = _normals(noisy, moving, slots, True).misfit(in_time)  # (errors, speeds)
    by_spread = _normals(noisy, dispersive, width, False).misfit(in_frequency)
    by_error = by_speed.min(axis=1) + by_spread.min(axis=1) + PENALTY * np.arange(len(noisy))
    error = int(by_error.argmin())
    needed = LEAST_ADVANTAGE + SAMPLING_NOISE / (slots * n_links)
    if misfit(model) < by_error[error] + needed:
        return model
    if misfit(described) < by_error[error] + needed:
        return described
    speed_kmh = SPEEDS_KMH[by_speed[error].argmin()] if slots > 1 else _like(model).speed_kmh
    delay_spread_s = DELAY_SPREADS_S[by_spread[error].argmin()]
    return replace(noisy[error], speed_kmh=speed_kmh, delay_spread_s=delay_spread_s)


def _like(model: Scenario) -> Scenario:
    """The candidate whose Doppler shift in a slot is nearest to the model's."""
    moving, doppler = _candidates(model)[1], model.doppler_rad_per_slot
    if doppler is None:
        return moving[0]
    return min(moving[1:], key=lambda own: abs((own.doppler_rad_per_slot or 0.0) - doppler))


def _scatter(values: np.ndarray) -> np.ndarray:
    """The mean products of the differences along the first axis."""
    differences = np.diff(values.reshape(len(values), -1), axis=0)
    return differences @ differences.T / differences.shape[1]


@lru_cache(maxsize=8)
def _candidates(described: Scenario) -> tuple[tuple[Scenario, ...], ...]:
    """Models with each report error, with each speed, and with each delay spread."""
    defaults = ("carrier_frequency_hz", "slot_duration_s", "subcarrier_bandwidth_hz", "fading")
    plain = replace(described, **{name: getattr(Scenario, name) for name in defaults})
    least_db = described.report_error_db
    larger_db = [db for db in ERRORS_DB if least_db is None or db > least_db]
    return (
        tuple(replace(plain, report_error_db=db) for db in (least_db, *larger_db)),
        tuple(replace(plain, speed_kmh=speed) for speed in SPEEDS_KMH),
        tuple(replace(plain, delay_spread_s=spread) for spread in DELAY_SPREADS_S),
    )


@lru_cache(maxsize=256)
def _normals(
    noisy: tuple[Scenario, ...], fading: tuple[Scenario, ...], length: int, is_time: bool
) -> Normal:
    """For the report error of each of the first models, and the fading of each of the second."""
    lag = np.subtract.outer(range(length), range(length))
    correlation = wave_correlation_in_time if is_time else wave_correlation_in_frequency
    of_powers = np.array(
        [abs(correlation(own, lag)) ** 2 * (own.fading != "none") for own in fading]
    )
    bias, noise = np.array([report_noise(own) for own in noisy]).T[..., None, None, None]
    covariance = (of_powers + noise * np.eye(length)) / bias**2
    of_differences = np.diff(np.diff(covariance, axis=-1), axis=-2)
    return Normal(np.linalg.inv(of_differences), np.linalg.slogdet(of_differences)[1])
