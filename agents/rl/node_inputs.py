"""What the lean model reads of an observation, for each user on each subcarrier.

The two directions lie side by side, downlink first, each with M = max(K, J) + 1 places. The last
is "nobody". It and the unused places at the front have zeros for all that is a user's own.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fdmc_gym.sizes import Sizes

CELL_CHANNELS = 11
CHANNELS_PER_MAP = 3
LEAST_SPREAD = 1e-3  # of a user's coded gains: 0.02 dB


class Reading(NamedTuple):
    """What a model reads besides the gains and the weights."""

    n_features: int  # of each user, from the objective
    n_maps: int = 0  # after those: a value for each receiver, N x (1 + K), and each transmitter

    @property
    def n_channels(self) -> int:
        return CELL_CHANNELS + self.n_features + CHANNELS_PER_MAP * self.n_maps


class NodeInputs(NamedTuple):
    channels: Tensor  # (2, channels, M, B, N)
    weight: Tensor  # (2, M, B, N)
    cross_gain: Tensor  # (J + 1, K + 1, B, N)


def read_nodes(observations: Tensor, sizes: Sizes, reading: Reading) -> NodeInputs:
    n, k, j = sizes
    batch, n_observed = observations.shape
    index, constants, scale, shift = _layout(sizes, reading, n_observed, observations.device)
    values = torch.cat([constants.expand(batch, -1), observations], dim=1).index_select(1, index)
    values = values.view(batch, -1, n).transpose(0, 1).contiguous()
    cross_gain = values[: (j + 1) * (k + 1)].view(j + 1, k + 1, batch, n)
    copied = values[(j + 1) * (k + 1) :].view(2, -1, max(k, j) + 1, batch, n)

    gain, weight = copied[:, 0], copied[:, 1]
    weight = weight / weight.amax(dim=(0, 1)).clamp_(min=1e-30)
    weighted = gain * weight
    best = weighted.amax(dim=1, keepdim=True).expand_as(gain)
    deviation = gain - gain.mean(dim=3, keepdim=True)
    # On a nearly flat channel, nothing else tells a user's subcarriers apart.
    contrast = deviation / deviation.abs().mean(dim=3, keepdim=True).add_(LEAST_SPREAD)
    log_weight = (weight + 0.01).log_()
    derived = [gain, weight, log_weight, weighted, weighted - best, best, deviation, contrast]
    channels = torch.cat([torch.stack(derived, dim=1), copied[:, 2:]], dim=1)
    return NodeInputs(torch.addcmul(shift, channels, scale), weight, cross_gain)


def fair_load(sizes: Sizes) -> float:
    """The subcarriers over which an uplink budget is observed."""
    return max(1.0, sizes.n_subcarriers / sizes.n_uplink)


@lru_cache(maxsize=32)
@torch.inference_mode(False)
def _layout(
    sizes: Sizes, reading: Reading, n_observed: int, device: torch.device
) -> tuple[Tensor, ...]:
    """Where each value lies once the constants are put before the observation, the constants,
    and what brings each channel to about unit size."""
    n, k, j = sizes
    constants = [0.0, 1.0, 1 / math.sqrt(fair_load(sizes))]
    lengths = [sizes.n_gains, (1 + reading.n_features) * (k + j)]
    lengths += [n * (1 + k), n * (1 + j)] * reading.n_maps
    gains, users, *maps = np.split(len(constants) + np.arange(sum(lengths)), np.cumsum(lengths))
    # Maps count from the end, since the objective may show features that this model does not read.
    maps = [places + n_observed - sum(lengths) for places in maps]
    downlink, uplink, cross, self_interference = sizes.unpack(gains.reshape(n, -1))

    per_user = [(row[:k, None], row[k:, None]) for row in users.reshape(-1, k + j)]
    own = [(downlink.T, uplink.T), per_user[0], (1, 1), *per_user[1:]]  # (1, 1): a user is here
    for receiver, transmitter in zip(maps[0::2], maps[1::2], strict=False):
        receiver, transmitter = receiver.reshape(n, -1).T, transmitter.reshape(n, -1).T
        own += [  # at the link's two ends, and at the base station's other side
            (receiver[1:], receiver[0]),
            (transmitter[0], transmitter[1:]),
            (receiver[0], transmitter[0]),
        ]
    nodes = np.zeros((2, len(own), max(k, j) + 1, n), dtype=np.int64)
    for channel, places in enumerate(own):
        nodes[0, channel, -1 - k : -1], nodes[1, channel, -1 - j : -1] = places
    for shared in (self_interference, 2):  # 2 is the place of the fair load's constant
        nodes = np.insert(nodes, 2, np.broadcast_to(shared, nodes[:, 0].shape), axis=1)
    pairs = np.pad(cross.transpose(1, 2, 0), ((0, 1), (0, 1), (0, 0)))

    scaling = [(2, -3), (2, -1), (0.5, 1), (2, -2), (3, 0), (1, -2), (3, 0), (0.5, 0)]
    scaling += [(1, 0), (3, -2), (1, 0)]
    scaling += [(1, 0)] * reading.n_features + [(3, -1)] * (CHANNELS_PER_MAP * reading.n_maps)
    return (
        torch.tensor(np.concatenate([pairs.ravel(), nodes.ravel()]), device=device),
        torch.tensor(constants, device=device),
        *torch.tensor(scaling, device=device).T.reshape(2, -1, 1, 1, 1),
    )
