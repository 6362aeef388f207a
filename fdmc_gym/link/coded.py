"""Coded blocks: each user sends one in a slot, at one MCS, and it can be lost.

docs/link.md has the model. Arrays are (B, U), and those of links are (2, B, N).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..episodes import Episode, random_streams
from .shannon import BITS_PER_NAT

# Table 5.1.3.1-2 of 3GPP TS 38.214: code rates times 1024, by the bits of a symbol.
_CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
SYMBOL_BITS = np.array([float(bits) for bits, rates in _CODE_RATES.items() for _ in rates])
EFFICIENCY = SYMBOL_BITS * np.concatenate(list(_CODE_RATES.values())) / 1024  # bits a symbol
N_MCS = len(EFFICIENCY)
MODULATIONS, MODULATION_OF_MCS = np.unique(SYMBOL_BITS, return_inverse=True)
OBSERVED_MCS = np.arange(1, N_MCS + 1) / N_MCS
SLOTS_DRAWN = 16  # at a time
FEATURES = ("last_mcs", "ack")


def mcs_of_action(value: np.ndarray) -> np.ndarray:
    """The MCS that a value picks: [-1, 1] is cut into equal bins."""
    return np.minimum((np.add(value, 1, dtype=np.float64) * (N_MCS / 2)).astype(np.intp), N_MCS - 1)


def action_of_mcs(mcs: np.ndarray) -> np.ndarray:
    return ((mcs + 0.5) * (2 / N_MCS) - 1).astype(np.float32)


def check_mcs(mcs: np.ndarray) -> None:
    if (is_wrong := ~np.isin(mcs, range(N_MCS))).any():
        place = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"mcs must hold whole numbers from 0 to {N_MCS - 1}, "
            f"but mcs{place.tolist()} is {mcs[tuple(place)]:g}."
        )


def error_probability(information: Any, dispersion: Any, symbols: Any, efficiency: Any) -> Any:
    """A block's error probability, by the normal approximation for finite blocks.

    The Gaussian tail is doubled, so a block whose `efficiency` is over its mutual `information` is
    always lost. Both are in bits a symbol. `dispersion` is the mean of 1 - (1 + x)^-2 over the
    block's effective SINRs x, and `symbols` is its length.
    """
    from scipy.special import erfc

    sharpness = np.sqrt(symbols / (2 * BITS_PER_NAT**2) / np.maximum(dispersion, 1e-30))
    return np.minimum(erfc((information - efficiency) * sharpness), 1.0)


class Blocks(NamedTuple):
    subcarriers: np.ndarray  # over which each user's block is sent
    error_probability: np.ndarray  # 0 for a user who sends nothing


def blocks_of(
    owner: np.ndarray, is_on: np.ndarray, rate: np.ndarray, mcs: np.ndarray, symbols: float
) -> Blocks:
    """Each user's block, which is sent over all of that user's links.

    `owner` is each link's index into the flattened `mcs`, and `rate` is its log2(1 + x). `symbols`
    is what one subcarrier carries in a slot.
    """
    owner, rate = owner.ravel(), rate.ravel()
    capped = np.minimum(rate, SYMBOL_BITS.take(mcs).take(owner))
    count, information, dispersion = (
        np.bincount(owner, part, mcs.size).reshape(mcs.shape)
        for part in (is_on.ravel(), capped, 1.0 - np.exp2(-2.0 * rate))
    )
    # These are sums and not means: one symbol on each of a block's subcarriers counts as one.
    chance = error_probability(information, dispersion, symbols, EFFICIENCY.take(mcs) * count)
    return Blocks(count, chance * np.sign(count))


class CodedLink:
    """Decides which blocks are lost. Each user has one uniform draw in each slot, used or not, so
    all policies meet the same draws (common random numbers)."""

    def __init__(self, episodes: Sequence[Episode], n_users: int, symbols: float) -> None:
        self._streams, self._symbols = random_streams(episodes, "blocks"), symbols
        self._n_users = n_users
        self._draws_ahead: list[np.ndarray] = []
        self.feedback = [np.zeros((len(episodes), n_users))] * len(FEATURES)

    def send(
        self, owner: np.ndarray, power_w: np.ndarray, rate: np.ndarray, mcs: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The links' rates after losses, and entries for `info`."""
        is_on = np.sign(power_w)
        count, chance = blocks_of(owner, is_on, rate, mcs, self._symbols)
        is_sent = np.sign(count)
        ack = is_sent * (self._draw() >= chance)
        self.feedback = [OBSERVED_MCS.take(mcs) * is_sent, ack]
        delivered = (EFFICIENCY.take(mcs) * ack).take(owner) * is_on
        return delivered, {"block_error_probability": chance, "ack": ack}

    def _draw(self) -> np.ndarray:
        if not self._draws_ahead:
            ahead = [rng.random((SLOTS_DRAWN, self._n_users)) for rng in self._streams]
            self._draws_ahead = list(np.stack(ahead, axis=1))[::-1]
        return self._draws_ahead.pop()
