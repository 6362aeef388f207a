"""What acknowledgements say about the channel. They are one slot old, where reports may be older.

A block that got through had more information than its code needed, so its subcarriers were likely
better than forecast, and still are. This is assumed-density filtering: each answer shifts and
narrows a normal law of the user's forecast errors, in units of their spread.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.special import log_ndtr

from ...solvers.expected.model import GainLaw
from ...solvers.expected.solve import Expectation

MOST_EXPLAINED = 0.9  # of an error's variance
LARGEST_Z_SCORE = 3.0  # the normal law is not trusted beyond it


class PastBlocks(NamedTuple):
    """Each user's last few blocks, the newest first. A block's margin is its information over what
    its code needed, in standard deviations."""

    covariance: np.ndarray  # of the margin with the forecast's errors, (U, N, ages)
    z_score: np.ndarray  # the newest block's expected margin, (U,)
    shift: np.ndarray  # of the margin's mean, by the block's answer, (U, ages)
    narrowing: np.ndarray  # the share of its variance that the answer removed, (U, ages)

    @classmethod
    def none(cls, n_users: int, n_subcarriers: int, ages: int) -> "PastBlocks":
        shift, narrowing = np.zeros((2, n_users, ages))
        return cls(np.zeros((n_users, n_subcarriers, ages)), np.zeros(n_users), shift, narrowing)

    def answered(self, ack: np.ndarray) -> "PastBlocks":
        """An answer gives the margin's sign, so these are the moments of a truncated normal."""
        sign, z = np.where(ack, 1, -1), self.z_score.clip(-LARGEST_Z_SCORE, LARGEST_Z_SCORE)
        shift, narrowing = self.shift.copy(), self.narrowing.copy()
        shift[:, 0] = sign * np.exp(-(z**2) / 2 - log_ndtr(sign * z)) / np.sqrt(2 * np.pi)
        narrowing[:, 0] = shift[:, 0] * (shift[:, 0] + z)
        return self._replace(shift=shift, narrowing=narrowing)

    def corrected(self, law: GainLaw, persistence: np.ndarray) -> GainLaw:
        """The law given the answers. `persistence` is the errors' correlation at each age."""
        present = self.covariance * persistence
        explained = present * np.sqrt(self.narrowing)[:, None]
        share = (explained**2).sum(axis=2, keepdims=True)
        explained *= np.sqrt(MOST_EXPLAINED / np.maximum(share, MOST_EXPLAINED))
        left = np.sqrt(1 - np.minimum(share, MOST_EXPLAINED))
        log_gain, spread, own = law.log_gain.copy(), law.spread.copy(), slice(len(self.shift))
        log_gain[:, own] += spread[:, own] * np.einsum("una,ua->nu", present, self.shift)
        spread[:, own] *= left[..., 0].T
        factors = np.concatenate([np.ones_like(left), explained], axis=2) / left
        return GainLaw(log_gain, spread, law.correlation, factors)

    def with_blocks(self, law: GainLaw, sent: Expectation) -> "PastBlocks":
        """One slot later, with the blocks that were sent under the `corrected` law."""
        assert law.factors is not None and sent.sensitivity is not None and sent.z_score is not None
        scale, explained = law.factors[..., 0], law.factors[..., 1:]
        newest = matmul_toeplitz(
            law.correlation, (sent.sensitivity * scale).T, check_finite=False
        ).T
        overlap = np.einsum("una,un->ua", explained, sent.sensitivity)
        newest -= np.einsum("una,ua->un", explained, overlap) / scale
        covariance, shift, narrowing = (
            np.roll(part, 1, axis=-1) for part in (self.covariance, self.shift, self.narrowing)
        )
        covariance[..., 0] = newest
        return PastBlocks(covariance, sent.z_score, shift, narrowing)
