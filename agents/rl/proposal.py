"""What a shared model makes of a batch of observations."""

from typing import NamedTuple

import torch
from torch import Tensor

LOGIT_SCALE = 4.0
MAX_LOG_SHARE = 4.0  # an unbounded power drifts until it overflows


class Proposal(NamedTuple):
    """Pair c is uplink user c // (K + 1) and downlink user c % (K + 1). The last is nobody."""

    logits: Tensor  # (B, N, pairs)
    raw_power: Tensor  # (B, N, pairs, 2)
    summary: Tensor  # of the whole slot, for a critic: (B, 2 * width)
    least_log_share: float = -MAX_LOG_SHARE

    def log_shares(self, pair: Tensor) -> Tensor:
        """The log of the equal shares of power for pairs (B, N, draws): (B, N, draws, 2)."""
        return self.bounded(self.raw_power.gather(2, pair[..., None].expand(*pair.shape, 2)))

    def bounded(self, raw_power: Tensor) -> Tensor:
        limit = torch.where(raw_power < 0, -self.least_log_share, MAX_LOG_SHARE)
        return limit * torch.tanh(raw_power / limit)
