"""A forecast of fading powers from the complex waves behind past reports.

Reports give only magnitudes. But a wave changes slowly over time and frequency, so few phases fit
them. Expectation propagation takes turns between the magnitudes and a Wiener filter, and each slot
starts from the last one's answer. The filter then carries the wave on to the present.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from fdmc_gym.scenario import Scenario
from fdmc_gym.units import db_to_ratio

WINDOW_SLOTS = 10
ROUNDS, DAMPING = 5, 0.8  # in each slot
LEAST_NOISE = 0.02  # over the mean gain; with less the phases would freeze at a wrong guess
DISTRUST = 2.0  # the filter assumes this many times the noise, since the phases are guesses
NEGLIGIBLE = 0.1  # of that noise: a weaker mode is left out


class Filters(NamedTuple):
    in_time: np.ndarray  # modes, (slots, modes)
    in_frequency: np.ndarray  # (subcarriers, modes)
    smoothing: np.ndarray  # of each pair of modes, (in time, 1, in frequency)
    to_next_report: np.ndarray
    to_present: np.ndarray
    leverage: np.ndarray  # of a value on its own smoothed self, by age, (slots, 1, 1)
    noise: float


def retrieved_power(
    model: Scenario, reports: np.ndarray, memory: np.ndarray | None, filled: int
) -> tuple[np.ndarray, np.ndarray]:
    """The forecast and the next memory, from the newest reports over their mean gains (N, links).

    `filled` counts the episode's reports. `model` has the fading, and the subcarriers of a band.
    """
    n, n_links = reports.shape
    width, slots = model.n_subcarriers, min(filled, WINDOW_SLOTS)
    bands = np.linspace(0, n - width, -(-n // width)).astype(int)[:, None] + np.arange(width)
    newest = np.sqrt(reports.T[:, bands].reshape(-1, width))
    filters = _filters(model, slots)

    # The magnitudes; the waves that they suggest; and the waves that all the others suggest.
    kept = np.zeros((3, WINDOW_SLOTS + 1, *newest.shape), np.complex64)
    if memory is None or filled == 1:
        kept[1:, 1] = np.exp(1j * np.angle(filters.in_frequency[:, -1])) * newest
    else:
        kept[:, 1:] = memory[:, :-1]
    kept[0, 1] = newest
    magnitude, wave, cavity = kept[:, 1 : 1 + slots]
    magnitude = np.ascontiguousarray(magnitude.real)

    leverage = filters.leverage
    doubt = DISTRUST * filters.noise * leverage / (1 - leverage)
    trust, reach = (
        2 / (doubt + filters.noise),
        (doubt + DISTRUST * filters.noise) / (doubt + filters.noise),
    )
    for _ in range(ROUNDS):
        size = np.abs(cavity)
        sharpness = trust * magnitude * size  # of the phase's von Mises law
        # Its mean resultant, I1 / I0, is about sharpness / (1/2 + sqrt(sharpness^2 + 9/4)).
        pull = trust * magnitude**2 / (0.5 + np.sqrt(sharpness**2 + 2.25)) - 1
        wave *= 1 - DAMPING
        wave += cavity * (DAMPING * (1 + pull * reach))
        modes = _mix(filters.in_time.T, wave) @ filters.in_frequency.conj()
        smooth = _mix(filters.in_time, (modes * filters.smoothing) @ filters.in_frequency.T)
        cavity[:] = (smooth - leverage * wave) * (1 / (1 - leverage))

    kept[1:, 0] = (modes * filters.to_next_report).sum(axis=0) @ filters.in_frequency.T
    present = (modes * filters.to_present).sum(axis=0) @ filters.in_frequency.T
    power = np.empty((n_links, n))
    power[:, bands] = np.abs(present).reshape(n_links, *bands.shape) ** 2
    return power.T, kept


def _mix(matrix: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """A real matrix times the first axis."""
    mixed = matrix @ waves.reshape(len(waves), -1).view(np.float32)
    return mixed.view(np.complex64).reshape(len(matrix), *waves.shape[1:])


@lru_cache(maxsize=256)
def _filters(model: Scenario, slots: int) -> Filters:
    """The waves' covariance is a factor in time times a factor in frequency."""
    error = 0.0 if model.report_error_db is None else float(db_to_ratio(model.report_error_db))
    noise, doppler = max(error, LEAST_NOISE), model.doppler_rad_per_slot or 0.0
    age, offset_hz = (
        np.arange(slots),
        model.subcarrier_bandwidth_hz * np.arange(model.n_subcarriers),
    )

    def strong_modes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        strength, modes = np.linalg.eigh(covariance)
        strong = strength >= min(NEGLIGIBLE * noise, strength[-1])
        return strength[strong], modes[:, strong]

    turns = np.subtract.outer(offset_hz, offset_hz) * model.delay_spread_s
    over_band, in_frequency = strong_modes(1 / (1 + 2j * np.pi * turns))
    over_window, in_time = strong_modes(j0(doppler * (age[:, None] - age)))
    weight = over_band / (np.outer(over_window, over_band) + DISTRUST * noise)

    def ahead(lag: int) -> np.ndarray:
        return ((j0(doppler * (age + lag)) @ in_time)[:, None] * weight)[:, None].astype(np.float32)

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
