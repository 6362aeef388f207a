"""What acknowledgements tell of the channel. They are one slot old, where reports may be older.

A block that got through had more information than its code needed, so its subcarriers were likely
better than forecast, and still are. This is assumed-density filtering: each answer shifts and
narrows a normal law of the user's forecast errors, in units of their spread.
"""

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.special import log_ndtr

from ...solvers.coded.solve import Expectation, GainLaw

MOST_EXPLAINED = 0.9  # of an error's variance
SURE = 3.0  # standard deviations; the normal law is not trusted beyond them


class Acknowledgements:
    """One episode's memory is two arrays, by the age of a block: the covariance of the errors with
    its information (U, N, ages), and its lead, shift and narrowing (3, U, ages)."""

    def __init__(self, persistence: np.ndarray) -> None:
        self._persistence = persistence

    def forget(self, n_users: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        ages = len(self._persistence)
        return np.zeros((n_users, n, ages)), np.zeros((3, n_users, ages))

    def read(
        self, law: GainLaw, covariance: np.ndarray, answers: np.ndarray, ack: np.ndarray
    ) -> tuple[GainLaw, np.ndarray]:
        """The law given these answers (U,) and the earlier ones, and the new `answers`."""
        lead, shift, narrowing = answers = answers.copy()
        sign, newest = np.where(ack, 1, -1), lead[:, 0].clip(-SURE, SURE)
        shift[:, 0] = sign * np.exp(-(newest**2) / 2 - log_ndtr(sign * newest)) / np.sqrt(2 * np.pi)
        narrowing[:, 0] = shift[:, 0] * (shift[:, 0] + newest)

        present = covariance * self._persistence
        explained = present * np.sqrt(narrowing)[:, None]
        share = (explained**2).sum(axis=2, keepdims=True)
        explained *= np.sqrt(MOST_EXPLAINED / np.maximum(share, MOST_EXPLAINED))
        left = np.sqrt(1 - np.minimum(share, MOST_EXPLAINED))
        log_gain, spread, own = law.log_gain.copy(), law.spread.copy(), slice(len(ack))
        log_gain[:, own] += spread[:, own] * np.einsum("una,ua->nu", present, shift)
        spread[:, own] *= left[..., 0].T
        factors = np.concatenate([np.ones_like(left), explained], axis=2) / left
        return GainLaw(log_gain, spread, law.correlation, factors), answers

    def note(
        self, law: GainLaw, covariance: np.ndarray, answers: np.ndarray, sent: Expectation
    ) -> tuple[np.ndarray, np.ndarray]:
        """The memory, with the blocks that were sent under the law that `read` gave."""
        assert law.factors is not None
        scale, explained = law.factors[..., 0], law.factors[..., 1:]
        newest = matmul_toeplitz(
            law.correlation, (sent.sensitivity * scale).T, check_finite=False
        ).T
        overlap = np.einsum("una,un->ua", explained, sent.sensitivity)
        newest -= np.einsum("una,ua->un", explained, overlap) / scale
        covariance, answers = np.roll(covariance, 1, axis=2), np.roll(answers, 1, axis=2)
        covariance[..., 0], answers[0, :, 0] = newest, sent.lead
        return covariance, answers
