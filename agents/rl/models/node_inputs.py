"""What the lean model reads of an observation, for each user on each subcarrier.

The two directions lie side by side, downlink first, each with M = max(K, J) + 1 places. The last
is "nobody". It and the unused places at the front have zeros for all that is a user's own.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.link.shannon import RateCurve
from fdmc_gym.sizes import Sizes

CELL_CHANNELS = 11
CHANNELS_PER_MAP = 3
LEAST_SPREAD = 1e-3  # of a user's coded gains: 0.02 dB


class Reading(NamedTuple):
    """What a model reads besides the gains and the weights."""

    n_features: int  # of each user, from the objective and the link
    n_maps: int = 0  # after those: a value for each receiver, N x (1 + K), and each transmitter
    n_link_maps: int = 0  # last: a value for each user on each subcarrier, U x N
    coded: RateCurve | None = None  # of a coded link, on which the model picks the MCSs too

    @property
    def n_channels(self) -> int:
        return CELL_CHANNELS + self.n_features + CHANNELS_PER_MAP * self.n_maps + self.n_link_maps


class NodeInputs(NamedTuple):
    channels: np.ndarray  # (2, channels, M, B, N)
    weight: np.ndarray  # (2, M, B, N)
    cross_gain: np.ndarray  # (J + 1, K + 1, B, N)
    gain: np.ndarray  # (2, M, B, N)
    self_interference: np.ndarray  # (B, N)


def read_nodes(observations: np.ndarray, sizes: Sizes, reading: Reading) -> NodeInputs:
    n, k, j = sizes
    batch, n_observed = observations.shape
    index, constants, scale, shift = _layout(sizes, reading, n_observed)
    values = np.concatenate([constants.repeat(batch, 0), observations], axis=1, dtype=np.float32)
    values = np.ascontiguousarray(values.take(index, axis=1).reshape(batch, -1, n).swapaxes(0, 1))
    cross_gain = values[: (j + 1) * (k + 1)].reshape(j + 1, k + 1, batch, n)
    copied = values[(j + 1) * (k + 1) :].reshape(2, -1, max(k, j) + 1, batch, n)

    gain, weight = copied[:, 0], copied[:, 1]
    weight = weight / np.maximum(weight.max(axis=(0, 1)), 1e-30)
    weighted = gain * weight
    best = weighted.max(axis=1, keepdims=True)
    deviation = gain - gain.sum(axis=3, keepdims=True) / n
    # On a nearly flat channel, nothing else tells a user's subcarriers apart.
    contrast = deviation / (abs(deviation).sum(axis=3, keepdims=True) / n + LEAST_SPREAD)
    log_weight = np.log(weight + 0.01)
    derived = [gain, weight, log_weight, weighted, weighted - best, best, deviation, contrast]
    channels = np.empty((2, reading.n_channels, *gain.shape[1:]), np.float32)
    for place, channel in enumerate(derived):
        channels[:, place] = channel
    channels[:, len(derived) :] = copied[:, 2:]
    channels *= scale
    channels += shift
    return NodeInputs(channels, weight, cross_gain, gain, copied[0, 3, 0])


def fair_load(sizes: Sizes) -> float:
    """The subcarriers over which an uplink budget is observed."""
    return max(1.0, sizes.n_subcarriers / sizes.n_uplink)


@lru_cache(maxsize=32)
def _layout(sizes: Sizes, reading: Reading, n_observed: int) -> tuple[np.ndarray, ...]:
    """Where each value lies once the constants are put before the observation, the constants,
    and what brings each channel to about unit size."""
    n, k, j = sizes
    constants = [0.0, 1.0, 1 / math.sqrt(fair_load(sizes))]
    lengths = [sizes.n_gains, (1 + reading.n_features) * (k + j)]
    lengths += [n * (1 + k), n * (1 + j)] * reading.n_maps + [n * (k + j)] * reading.n_link_maps
    gains, users, *maps = np.split(len(constants) + np.arange(sum(lengths)), np.cumsum(lengths))
    # Maps count from the end, since the objective may show features that this model does not read.
    maps = [places + n_observed - sum(lengths) for places in maps[:-1]]
    maps, link_maps = maps[: 2 * reading.n_maps], maps[2 * reading.n_maps :]
    downlink, uplink, cross, self_interference = sizes.unpack(gains.reshape(n, -1))

    per_user = [(row[:k, None], row[k:, None]) for row in users.reshape(-1, k + j)]
    is_here = (1, 1)  # the place of the constant 1
    own: list[Any] = [(downlink.T, uplink.T), per_user[0], is_here, *per_user[1:]]
    for receiver, transmitter in zip(maps[0::2], maps[1::2], strict=True):
        receiver, transmitter = receiver.reshape(n, -1).T, transmitter.reshape(n, -1).T
        own += [  # at the link's two ends, and at the base station's other side
            (receiver[1:], receiver[0]),
            (transmitter[0], transmitter[1:]),
            (receiver[0], transmitter[0]),
        ]
    own += [np.split(places.reshape(-1, n), [k]) for places in link_maps]
    nodes = np.zeros((2, len(own), max(k, j) + 1, n), dtype=np.int64)
    for channel, places in enumerate(own):
        nodes[0, channel, -1 - k : -1], nodes[1, channel, -1 - j : -1] = places
    for shared in (self_interference, 2):  # 2 is the place of the fair load's constant
        nodes = np.insert(nodes, 2, np.broadcast_to(shared, nodes[:, 0].shape), axis=1)
    pairs = np.pad(cross.transpose(1, 2, 0), ((0, 1), (0, 1), (0, 0)))

    scaling = [(2, -3), (2, -1), (0.5, 1), (2, -2), (3, 0), (1, -2), (3, 0), (0.5, 0)]
    scaling += [(1, 0), (3, -2), (1, 0)]
    scaling += [(1, 0)] * reading.n_features + [(3, -1)] * (CHANNELS_PER_MAP * reading.n_maps)
    scaling += [(1, 0)] * reading.n_link_maps
    return (
        np.concatenate([pairs.ravel(), nodes.ravel()]),
        np.array([constants], np.float32),
        *np.array(scaling, np.float32).T.reshape(2, -1, 1, 1, 1),
    )
