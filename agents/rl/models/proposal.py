"""What a shared model makes of a batch of observations."""

from typing import Any, NamedTuple

import numpy as np
import torch

LOGIT_SCALE = 4.0
MAX_LOG_SHARE = 4.0  # an unbounded power drifts until it overflows


def library_of(array: Any) -> Any:
    return torch if isinstance(array, torch.Tensor) else np


class Proposal(NamedTuple):
    """Pair c is uplink user c // (K + 1) and downlink user c % (K + 1). The last is nobody.

    It holds PyTorch's tensors or NumPy's arrays.
    """

    logits: Any  # (B, N, pairs)
    raw_power: Any  # (B, N, pairs, 2)
    summary: Any  # of the whole slot, for a critic: (B, 2 * width)
    least_log_share: float | None = -MAX_LOG_SHARE  # None if the raw powers are final
    inputs: Any = None  # the lean model's, from which the MCS is picked

    def log_shares(self, pair: Any) -> Any:
        """The log of the equal shares of power for pairs (B, N, draws): (B, N, draws, 2)."""
        take = torch.take_along_dim if isinstance(pair, torch.Tensor) else np.take_along_axis
        return self.bounded(take(self.raw_power, pair[..., None], 2))

    def bounded(self, raw_power: Any) -> Any:
        if self.least_log_share is None:
            return raw_power
        xp = library_of(raw_power)
        limit = xp.where(raw_power < 0, -self.least_log_share, MAX_LOG_SHARE)
        return limit * xp.tanh(raw_power / limit)
