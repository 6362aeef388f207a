"""Notices from lost blocks that a user's channel is weaker than the reports say.

The reports cannot show that once their error drowns the channel. So each user's true gains are
taken to be the forecast's times an offset, which is 1 at first and may jump at any time. This is a
hidden Markov model on a grid of offsets, and each acknowledgement updates it by Bayes' rule. While
blocks are lost as often as forecast, it changes nothing.
"""

import numpy as np
from scipy.special import ndtr

OFFSETS = np.log(10) / 10 * -np.arange(0, 45, 1.5)  # in nats, from 0 dB down
JUMP_CHANCE = 1e-3  # in a slot, to any offset
SHARED_CHANCE = 0.02  # in a slot, to another user's, since the cause is often common to all
LEAST_CHANCE = 0.02  # of either answer, whatever the forecast said
# The offset in use is the highest that has this chance or more of not being too low. It errs high,
# because a loss shows that it is too high, and nothing shows quickly that it is too low.
OPTIMISM = 0.3


def first_chances(n_users: int) -> np.ndarray:
    """Of each offset: (U, offsets)."""
    return np.tile(OFFSETS == 0, (n_users, 1)).astype(float)


def offsets_in_use(chances: np.ndarray) -> np.ndarray:
    """To add to each user's log gains: (U,)."""
    return OFFSETS[(chances.cumsum(axis=1) >= OPTIMISM).argmax(axis=1)]


def after_answers(
    chances: np.ndarray, z_score: np.ndarray, z_per_nat: np.ndarray, ack: np.ndarray
) -> np.ndarray:
    """Each block was forecast to get through by `z_score` standard deviations, under the offsets in
    use, and by `z_per_nat` more for each nat of gain. That is 0 for a user who sent nothing."""
    shift = OFFSETS - offsets_in_use(chances)[:, None]
    z_at_offset = z_score[:, None] + z_per_nat[:, None] * shift
    likelihood = ndtr(np.where(ack, 1, -1)[:, None] * z_at_offset)
    chances = chances * likelihood.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    chances /= chances.sum(axis=1, keepdims=True)
    jumped = JUMP_CHANCE / len(OFFSETS) + SHARED_CHANCE * chances.mean(axis=0)
    return (1 - JUMP_CHANCE - SHARED_CHANCE) * chances + jumped
