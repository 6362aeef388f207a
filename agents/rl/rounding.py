"""From a model's chances to one pair for each subcarrier, without a random draw.

Training draws the pairs, so on a flat channel a model learns to share the band by its chances. The
likeliest pair would then be the same everywhere, and the other users would starve. So this rounds
by error diffusion: a user who has had less than its chances so far is favoured on the next one.
"""

import numpy as np

from fdmc_gym.sizes import Sizes

DECIDED = 0.9  # a subcarrier whose likeliest pair has this chance just takes it, which saves time


def round_pairs(logits: np.ndarray, sizes: Sizes, diffusion: float) -> np.ndarray:
    """From (B, N, pairs) to (B, N). `diffusion` is the logit for each subcarrier that is owed."""
    pair = logits.argmax(axis=2)
    if not diffusion:
        return pair
    odds = np.exp((logits - logits.max(axis=2, keepdims=True)).clip(-30, 0))
    total, by_users = odds.sum(axis=2), (-1, sizes.n_uplink + 1, sizes.n_downlink + 1)
    for row, is_open in enumerate(total > 1 / DECIDED):
        chance = (odds[row, is_open] / total[row, is_open, None]).reshape(by_users)
        # For each pair, what is due to its two users up to each subcarrier, before any is given.
        due = chance.sum(axis=1, keepdims=True) + chance.sum(axis=2, keepdims=True)
        scores = logits[row, is_open].reshape(by_users) + diffusion * (due.cumsum(axis=0) - due)
        given = np.zeros(by_users[1:], scores.dtype)
        for i, score in zip(np.flatnonzero(is_open), scores, strict=True):
            pair[row, i] = best = (score - given).argmax()
            r, m = divmod(best, by_users[2])
            given[r] += diffusion
            given[:, m] += diffusion
    return pair
