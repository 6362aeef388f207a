"""Shannon's rate, with an SINR gap and the ceiling that an error vector magnitude (EVM) sets.

docs/link.md has the model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

BITS_PER_NAT = 1 / math.log(2)
LINK_RANGES = {"sinr_gap_db": (0.0, 30.0), "evm": (0.0, 1.0)}


def effective_sinr(signal: Any, noise: Any, distortion: Any) -> Any:
    """The x of log(1 + x), for a signal that is already divided by the gap.

    NumPy, PyTorch and Numba all run this.
    """
    return signal / (noise + distortion * signal)


def loss_slope(signal: Any, noise: Any, distortion: Any) -> Any:
    """The nats that such a link loses for one more unit of noise or interference."""
    floor = noise + distortion * signal
    return signal / (floor + signal) / floor


class RateCurve(NamedTuple):
    """From the SINR s of equation (3) to the rate log2(1 + s / (gap (1 + evm^2 s)))."""

    gap: float = 1.0  # as a ratio
    distortion: float = 0.0  # the gap times evm^2, so that x stays under 1 / distortion

    @classmethod
    def of(cls, sinr_gap_db: float, evm: float) -> "RateCurve":
        gap = 10 ** (sinr_gap_db / 10)
        return cls(gap, gap * evm**2)

    def effective(self, sinr: Any) -> Any:
        return sinr if self == SHANNON else effective_sinr(sinr / self.gap, 1.0, self.distortion)

    def rate(self, sinr: Any) -> Any:
        """In bit/s/Hz of one subcarrier, for a NumPy array or a PyTorch tensor."""
        x = self.effective(sinr)
        return (x.log1p() if hasattr(x, "log1p") else np.log1p(x)) * BITS_PER_NAT

    def loss_slope(self, signal: Any, noise: Any) -> Any:
        return loss_slope(signal / self.gap, noise, self.distortion)


SHANNON = RateCurve()
