"""The cell's sizes, their limits, and how a subcarrier's gains are packed into one row."""

from typing import Any, NamedTuple

import numpy as np

MAX_SUBCARRIERS = 32_768
MAX_USERS = 1_024  # each way
MAX_GAINS_PER_SLOT = 2**26

GAIN_NAMES = ("downlink_gain", "uplink_gain", "cross_gain", "self_interference_gain")


class Sizes(NamedTuple):
    """N, K and J. Packed gains have shape (..., N, L), with rows [H, G, F, S]."""

    n_subcarriers: int
    n_downlink: int
    n_uplink: int

    @property
    def n_users(self) -> int:
        """U: arrays over all users hold the downlink users first."""
        return self.n_downlink + self.n_uplink

    @property
    def n_links(self) -> int:
        """L."""
        return self.n_users + self.n_uplink * self.n_downlink + 1

    @property
    def n_gains(self) -> int:
        return self.n_subcarriers * self.n_links

    def unpack(self, rows: Any) -> tuple[Any, Any, Any, Any]:
        """Views of H (..., K), G (..., J), F (..., J, K) and S (...), in NumPy or PyTorch."""
        k, j = self.n_downlink, self.n_uplink
        cross = rows[..., k + j : -1].reshape(*rows.shape[:-1], j, k)
        return rows[..., :k], rows[..., k : k + j], cross, rows[..., -1]


def pack(
    downlink: np.ndarray, uplink: np.ndarray, cross: np.ndarray, self_interference: np.ndarray
) -> np.ndarray:
    """The inverse of `Sizes.unpack`, as float32."""
    parts = [downlink, uplink, cross.reshape(*cross.shape[:-2], -1), self_interference[..., None]]
    return np.concatenate(parts, axis=-1, dtype=np.float32)
