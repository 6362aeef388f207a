"""Small-scale fading of unit mean power: Rayleigh on users' links, Rician on self-interference."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..parameters import Scenario
from ..units import db_to_ratio

Streams = Sequence[np.random.Generator]  # one for each episode of the batch

N_DOPPLER_SHIFTS = 64
N_PATH_DELAYS = 32


class Fading(Protocol):
    def power(self, slots: range, streams: Streams) -> np.ndarray:
        """A new float32 array of fading powers, (B, T, N, L)."""


def uniforms(streams: Streams, n_slots: int, shape: tuple[int, ...]) -> np.ndarray:
    """Float32 draws from [0, 1): (B, T, *shape).

    Each is the top 24 bits of half a raw word, as in `Generator.random`, but twice as fast. A slot
    takes whole words, so its draws do not depend on how many slots are drawn at once.
    """
    count = math.prod(shape)
    draws = np.empty((len(streams), n_slots, count), dtype=np.float32)
    for rng, row in zip(streams, draws, strict=True):
        bits = rng.bit_generator.random_raw((n_slots, (count + 1) // 2)).view(np.uint32)
        bits >>= 8
        row[:] = bits.view(np.int32)[:, :count]  # signed integers convert faster
    draws *= 2.0**-24
    return draws.reshape(len(streams), n_slots, *shape)


def exponentials(uniform: np.ndarray) -> np.ndarray:
    """Unit-mean exponentials by inversion, which is faster than NumPy's own sampler."""
    draws = 1 - uniform
    np.log(draws, out=draws)
    return np.abs(draws, out=draws)


def power_of_sum(first: Any, second: Any, turns: np.ndarray) -> np.ndarray:
    """The power of two waves added, given their powers and the phase between them in turns."""
    # (a - b)^2 + 4 a b cos^2(pi turns), which cannot round to a negative power, computed in place.
    a, b = np.sqrt(first), np.sqrt(second)
    power = np.square(a - b)
    b *= 4 * a
    cosine = np.float32(np.pi) * turns
    np.cos(cosine, out=cosine)
    b *= np.square(cosine, out=cosine)
    power += b
    return power


def si_scattered_share(scenario: Scenario) -> float:
    """The part of the self-interference power that fades."""
    return 1 / (1 + float(db_to_ratio(scenario.si_rician_factor_db)))


class IndependentFading:
    """Every slot, subcarrier and link fades on its own."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        self._sizes = scenario.sizes
        self._scattered = np.float32(si_scattered_share(scenario))

    def power(self, slots: range, streams: Streams) -> np.ndarray:
        n, n_gains = self._sizes.n_subcarriers, self._sizes.n_gains
        uniform = uniforms(streams, len(slots), (n_gains + n,))
        power = exponentials(uniform[..., :n_gains]).reshape(len(streams), len(slots), n, -1)
        power[..., -1] = power_of_sum(  # self-interference is Rician: a fixed wave is added
            1 - self._scattered, self._scattered * power[..., -1], uniform[..., n_gains:]
        )
        return power


class CorrelatedFading:
    """Clarke's model with an exponential delay profile, by a sum of sinusoids.

    Each wave has a Gaussian amplitude, a Doppler shift and a delay.

    Arrival angles cover a half circle evenly, and delays cover the quantiles of an exponential
    profile evenly. Both grids are shifted at random in each episode. That makes the correlation
    exactly J0(2 pi f_d t) / (1 + 2 pi i f tau) at every lag t and spacing f. Without a speed,
    slots are independent. Without a delay spread, subcarriers are.
    """

    _ahead: np.ndarray  # the paths' waves in slots that were not asked for yet
    _first_ahead: int

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        n = scenario.n_subcarriers
        self._scattered = si_scattered_share(scenario)
        shift = np.array([rng.random(2) for rng in streams])

        self._delay_response = None  # (B, 1, N, paths)
        self._shape = (n, scenario.sizes.n_links)
        if scenario.delay_spread_s is not None:
            quantile = (np.arange(N_PATH_DELAYS) + shift[:, :1]) / N_PATH_DELAYS
            delay_s = -scenario.delay_spread_s * np.log1p(-quantile)
            offset_hz = scenario.subcarrier_bandwidth_hz * np.arange(n)
            phase = -2 * np.pi * offset_hz[:, None] * delay_s[:, None, None]
            self._delay_response = _equal_power_waves(phase)
            self._shape = (N_PATH_DELAYS, scenario.sizes.n_links)

        self._doppler_rad_per_slot = None  # (B, 1, shifts)
        if scenario.doppler_rad_per_slot is not None:
            angle = np.pi * (np.arange(N_DOPPLER_SHIFTS) + shift[:, 1:]) / N_DOPPLER_SHIFTS
            self._doppler_rad_per_slot = scenario.doppler_rad_per_slot * np.cos(angle)[:, None]
            self._amplitude = _gaussians(streams, (N_DOPPLER_SHIFTS, math.prod(self._shape)))
            self._n_slots = scenario.episode_slots + 1
            self._look_ahead(range(0))

    def power(self, slots: range, streams: Streams) -> np.ndarray:
        if self._doppler_rad_per_slot is None:
            wave = _gaussians(streams, (len(slots), *self._shape))
        else:
            wave = self._paths(slots).reshape(len(streams), len(slots), *self._shape)
        if self._delay_response is not None:
            wave = self._delay_response @ wave
        wave[..., -1] = math.sqrt(1 - self._scattered) + math.sqrt(self._scattered) * wave[..., -1]
        parts = wave.view(np.float32)
        np.square(parts, out=parts)
        return wave.real + wave.imag

    def _paths(self, slots: range) -> np.ndarray:
        """Each path's wave in these slots: (B, T, paths * L)."""
        if slots.start < 0:  # kept apart, so that a report delay cannot move the others' rounding
            return self._sum_of_waves(slots)
        if slots.start != self._first_ahead or len(slots) > self._ahead.shape[1]:
            self._look_ahead(slots)
        wave, self._ahead = np.split(self._ahead, [len(slots)], axis=1)
        self._first_ahead = slots.stop
        return wave

    def _look_ahead(self, slots: range) -> None:
        """Compute later slots too, since reading the amplitudes takes longer than a slot's sum."""
        stop = max(slots.stop, min(slots.start + N_DOPPLER_SHIFTS, self._n_slots))
        self._first_ahead, self._ahead = slots.start, self._sum_of_waves(range(slots.start, stop))

    def _sum_of_waves(self, slots: range) -> np.ndarray:
        phase = np.array(slots)[:, None] * self._doppler_rad_per_slot
        return _equal_power_waves(phase) @ self._amplitude


class NoFading:
    """Path loss and shadowing alone."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        self._shape = (scenario.n_subcarriers, scenario.sizes.n_links)

    def power(self, slots: range, streams: Streams) -> np.ndarray:
        return np.ones((len(streams), len(slots), *self._shape), dtype=np.float32)


def _equal_power_waves(phase_rad: np.ndarray) -> np.ndarray:
    return (np.exp(1j * phase_rad) / math.sqrt(phase_rad.shape[-1])).astype(np.complex64)


def _gaussians(streams: Streams, shape: tuple[int, ...]) -> np.ndarray:
    """Circular complex Gaussians of unit power: (B, *shape)."""
    parts = np.empty((len(streams), *shape, 2), dtype=np.float32)
    for rng, row in zip(streams, parts, strict=True):
        rng.standard_normal(dtype=np.float32, out=row)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)[..., 0]


def _rayleigh(scenario: Scenario, streams: Streams) -> Fading:
    independent = scenario.speed_kmh is None and scenario.delay_spread_s is None
    return (IndependentFading if independent else CorrelatedFading)(scenario, streams)


FADING_MODELS: dict[str, Callable[[Scenario, Streams], Fading]] = {
    "rayleigh": _rayleigh,
    "none": NoFading,
}
