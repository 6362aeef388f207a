"""The gradient of a policy's mean reward without draws, from the moments of its users' rates."""

import numpy as np
import torch

from ...rl.models.rate_rounds import POWER_ROUNDS, Rates
from .credit import UtilityOfRates

EDGES = np.linspace(-3, 3, 25)  # in standard deviations
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
SHARES = np.exp(-(MIDDLES**2) / 2) / np.exp(-(MIDDLES**2) / 2).sum()
FIRST_BLUR, LAST_BLUR = 0.4, 0.012  # of 1 / U bit/s/Hz


def slopes(
    utility: UtilityOfRates, mean: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the mean utility of normal rates (..., rows, U), in their mean and in their spread."""
    rate = mean + np.multiply.outer(EDGES, spread)
    low = np.maximum(rate[:-1], 0)
    high = np.maximum(rate[1:], low + 1e-3 * spread)
    slope = (utility(high) - utility(low)) / (high - low)
    return np.tensordot(SHARES, slope, 1), np.tensordot(SHARES * MIDDLES, slope, 1)


def expected_loss(rounds: list[Rates], utility: UtilityOfRates) -> torch.Tensor:
    """Every round's proposal is judged, and all count alike.

    Early rounds count little of the variance, as if subcarriers could be shared in time, and see a
    blurred utility. That problem is smooth, and the later rounds turn its answer into whole pairs.
    """
    mean, variance = (torch.stack(part) for part in zip(*rounds, strict=True))
    count = len(rounds)
    index = torch.arange(1, count + 1, device=mean.device)[:, None, None]
    blur = (FIRST_BLUR * (1 - index / count) ** 2 + LAST_BLUR) / mean.shape[2]
    spread = ((index / (count - POWER_ROUNDS)).clamp(max=1) ** 2 * variance + blur**2).sqrt()
    moments = (x.numpy(force=True).astype(np.float64) for x in (mean, spread))
    per_mean, per_spread = (torch.as_tensor(x).to(mean) for x in slopes(utility, *moments))
    gain = (per_mean * mean + per_spread * spread).sum(dim=(1, 2))
    magnitude = (per_mean * mean.detach()).sum() / count + 1e-12
    return -gain.mean() / magnitude
