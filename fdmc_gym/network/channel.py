"""The true gains of a batch of networks, slot after slot."""

import math

import numpy as np

from ..channel.fading import Streams, exponentials, si_scattered_share, uniforms
from .geometry import drop_in_hexagons, mean_gains
from .parameters import NetworkScenario


class FirstOrderFading:
    """One network's Gauss-Markov fading of unit mean power: h <- rho h + sqrt(1 - rho^2) e."""

    def __init__(self, scenario: NetworkScenario, rng: np.random.Generator) -> None:
        self._rho = scenario.fading_correlation
        self._rng, self._shape = rng, scenario.gain_shape
        self._scattered = si_scattered_share(scenario)
        self._wave = self._gaussians(power=1.0)

    def next_power(self, out: np.ndarray) -> None:
        """Advance by a slot, and write |h|^2."""
        self._wave *= self._rho
        self._wave += self._gaussians(power=1 - self._rho**2)
        real, imaginary = self._wave
        np.square(real, out=out)
        out += np.square(imaginary)

        real, imaginary = _self_interference(self._wave) * math.sqrt(self._scattered)
        _self_interference(out)[:] = (math.sqrt(1 - self._scattered) + real) ** 2 + imaginary**2

    def _gaussians(self, power: float) -> np.ndarray:
        """The two parts of circular Gaussians, by Box and Muller: twice as fast as NumPy's own."""
        parts = uniforms([self._rng], 1, (2, *self._shape))[0, 0]
        radius = exponentials(parts[0])
        radius *= power
        np.sqrt(radius, out=radius)
        parts[1] *= 2 * math.pi
        np.cos(parts[1], out=parts[0])
        np.sin(parts[1], out=parts[1])
        parts *= radius
        return parts


class NetworkChannel:
    """Path loss and shadowing of one drop of users in each network, times fading."""

    def __init__(self, scenario: NetworkScenario, streams: Streams) -> None:
        self.positions_m = np.array([drop_in_hexagons(scenario, rng) for rng in streams])
        self.mean_gain = np.array(  # (B, C, 1 + J, C, 1 + K)
            [mean_gains(scenario, *drop) for drop in zip(self.positions_m, streams, strict=True)]
        )
        self._shape = (len(streams), *scenario.gain_shape)
        self._fading = None
        if scenario.fading != "none":
            self._fading = [FirstOrderFading(scenario, rng) for rng in streams]

    def next_gains(self) -> np.ndarray:
        """A new float32 array, (B, N, C, 1 + J, C, 1 + K)."""
        gains = np.empty(self._shape, dtype=np.float32)
        for row, gain in enumerate(gains):  # one at a time, to stay in the processor's cache
            if self._fading is None:
                gain[:] = 1.0
            else:
                self._fading[row].next_power(out=gain)
            gain *= self.mean_gain[row]
        return gains


def _self_interference(links: np.ndarray) -> np.ndarray:
    """A writable view of each base station's link to itself: (..., C)."""
    *_, transmitters, c, receivers = links.shape
    return links.reshape(*links.shape[:-4], -1)[..., :: (transmitters * c + 1) * receivers]
