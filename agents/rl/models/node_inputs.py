"""The inputs of the lean model: an observation, rearranged into channels for each node.

A **node** is one user on one subcarrier. A **channel** is one number that every node has, as in a
convolutional network. An array of nodes is (2, M, B, N):

    2   the direction, downlink first
    M   max(K, J) + 1 places for users. The last is "nobody", and the K or J before it are users.
        Any places at the front are padding.
    B   the batch
    N   the subcarriers

"Nobody" and the padding read zero for all that belongs to a user. Gains stay on the observation's
logarithmic scale.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.link.shannon import RateCurve
from fdmc_gym.sizes import Sizes


class Scaling(NamedTuple):
    """The model reads scale * value + shift, which is of about unit size."""

    scale: float = 1.0
    shift: float = 0.0


# The channels come in the order of these two tables, then the users' features, then the maps.
# Trained weights depend on that order and on the scalings.
COMPUTED_CHANNELS = {
    "gain": Scaling(2, -3),  # of the node's own link
    "weight": Scaling(2, -1),  # over the cell's largest
    "log_weight": Scaling(0.5, 1),
    "weighted_gain": Scaling(2, -2),
    "gap_to_best": Scaling(3, 0),  # the weighted gain less the best
    "best": Scaling(1, -2),  # the largest weighted gain in this direction on this subcarrier
    "deviation": Scaling(3, 0),  # the gain less its mean over the band
    "contrast": Scaling(0.5, 0),  # the deviation over its mean absolute value
}
COPIED_CHANNELS = {
    "inverse_root_load": Scaling(),  # 1 / sqrt(fair_load), which tells the model the cell's shape
    "self_interference": Scaling(3, -2),
    "is_user": Scaling(),
}
MAP_SCALING = Scaling(3, -1)
CHANNELS_PER_MAP = 3  # see `_map_channels`
LEAST_DEVIATION = 1e-3  # 0.02 dB. It keeps the contrast finite on a flat channel.

# These three constants are put before each observation, so that they can be copied like the rest.
ZERO_AT, ONE_AT, INVERSE_ROOT_LOAD_AT = CONSTANTS_AT = range(3)


class Reading(NamedTuple):
    """What a model reads after the gains and the weights, in the observation's order.

    A **map** has a value for each receiver, (N, 1 + K), and then one for each transmitter,
    (N, 1 + J), with the base station first. A network's interference and prices are one map.
    """

    n_features: int  # each is (U,), from the objective, the link or the agent's memory
    n_maps: int = 0
    n_link_maps: int = 0  # each is (U, N)
    coded: RateCurve | None = None  # of a coded link, on which the model picks the MCSs too

    @property
    def scalings(self) -> list[Scaling]:
        """One for each channel."""
        return [
            *COMPUTED_CHANNELS.values(),
            *COPIED_CHANNELS.values(),
            *[Scaling()] * self.n_features,
            *[MAP_SCALING] * (CHANNELS_PER_MAP * self.n_maps),
            *[Scaling()] * self.n_link_maps,
        ]

    @property
    def n_channels(self) -> int:
        return len(self.scalings)


class NodeInputs(NamedTuple):
    """Only `channels` is scaled. The rest is for the formulas that the models apply themselves."""

    channels: np.ndarray  # (2, channels, M, B, N)
    weight: np.ndarray  # (2, M, B, N)
    cross_gain: np.ndarray  # (J + 1, K + 1, B, N), with zeros for "nobody"
    gain: np.ndarray  # (2, M, B, N)
    self_interference: np.ndarray  # (B, N)


def fair_load(sizes: Sizes) -> float:
    """The subcarriers that an uplink user has if all have equally many, and at least one."""
    return max(1.0, sizes.n_subcarriers / sizes.n_uplink)


def read_nodes(observations: np.ndarray, sizes: Sizes, reading: Reading) -> NodeInputs:
    """From observations (B, D), with any memory's values behind them."""
    n, k, j = sizes
    batch, n_observed = observations.shape
    layout = _layout(sizes, reading, n_observed)

    # One `take` does all the rearranging, which is much quicker than many slices.
    values = np.concatenate([layout.constants.repeat(batch, 0), observations], 1, dtype=np.float32)
    values = values.take(layout.positions, axis=1).reshape(batch, -1, n)
    values = np.ascontiguousarray(values.swapaxes(0, 1))  # (pairs + rows of nodes, B, N)
    n_pairs = (j + 1) * (k + 1)
    cross_gain = values[:n_pairs].reshape(j + 1, k + 1, batch, n)
    nodes = values[n_pairs:].reshape(2, -1, max(k, j) + 1, batch, n)
    gain, weight, copied = nodes[:, 0], nodes[:, 1], nodes[:, 2:]

    computed = _computed_channels(gain, weight)
    channels = np.empty((2, len(layout.scale), *gain.shape[1:]), np.float32)
    for place, name in enumerate(COMPUTED_CHANNELS):
        channels[:, place] = computed[name]
    channels[:, len(COMPUTED_CHANNELS) :] = copied
    channels *= layout.scale
    channels += layout.shift
    # It is the same for every node of a subcarrier, so the first will do.
    self_interference = copied[0, list(COPIED_CHANNELS).index("self_interference"), 0]
    return NodeInputs(channels, computed["weight"], cross_gain, gain, self_interference)


def _computed_channels(gain: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    direction_axis, user_axis, band_axis = 0, 1, 3
    n = gain.shape[band_axis]
    weight = weight / np.maximum(weight.max(axis=(direction_axis, user_axis)), 1e-30)
    weighted_gain = gain * weight
    best = weighted_gain.max(axis=user_axis, keepdims=True)
    deviation = gain - gain.sum(axis=band_axis, keepdims=True) / n
    mean_deviation = abs(deviation).sum(axis=band_axis, keepdims=True) / n
    return {
        "gain": gain,
        "weight": weight,
        "log_weight": np.log(weight + 0.01),
        "weighted_gain": weighted_gain,
        "gap_to_best": weighted_gain - best,
        "best": best,
        "deviation": deviation,
        # On a nearly flat channel, nothing else tells a user's subcarriers apart.
        "contrast": deviation / (mean_deviation + LEAST_DEVIATION),
    }


class _Layout(NamedTuple):
    constants: np.ndarray  # (1, 3)
    # Into the constants and the observation: first the cross gains, (J + 1, K + 1, N), and then
    # (2, rows, M, N), whose rows are the gain, the weight and each channel that is not computed.
    positions: np.ndarray
    scale: np.ndarray  # (channels, 1, 1, 1)
    shift: np.ndarray


@lru_cache(maxsize=32)
def _layout(sizes: Sizes, reading: Reading, n_observed: int) -> _Layout:
    """Works out where each value lies, by rearranging the values' positions in place of them."""
    n, k, j = sizes
    positions = len(CONSTANTS_AT) + np.arange(n_observed)
    gains, positions = np.split(positions, [sizes.n_gains])
    downlink_gain, uplink_gain, cross_gain, self_interference = sizes.unpack(gains.reshape(n, -1))
    weight, *features = positions[: (1 + reading.n_features) * (k + j)].reshape(-1, k + j, 1)
    # Maps count from the end, since the objective may show features that this model does not read.
    map_size, link_map_size = n * (1 + k) + n * (1 + j), (k + j) * n
    link_maps_start = len(positions) - reading.n_link_maps * link_map_size
    maps_start = link_maps_start - reading.n_maps * map_size
    maps = positions[maps_start:link_maps_start].reshape(-1, map_size)
    link_maps = positions[link_maps_start:].reshape(-1, k + j, n)

    copied = {
        "inverse_root_load": np.full((2, max(k, j) + 1, n), INVERSE_ROOT_LOAD_AT),
        "self_interference": np.full((2, max(k, j) + 1, n), self_interference),
        "is_user": _at_users(sizes, ONE_AT, ONE_AT),
    }
    rows = [
        _at_users(sizes, downlink_gain.T, uplink_gain.T),
        _at_users(sizes, weight[:k], weight[k:]),
        *(copied[name] for name in COPIED_CHANNELS),
        *(_at_users(sizes, feature[:k], feature[k:]) for feature in features),
        *(channel for one_map in maps for channel in _map_channels(sizes, one_map)),
        *(_at_users(sizes, link_map[:k], link_map[k:]) for link_map in link_maps),
    ]
    pairs = np.full((j + 1, k + 1, n), ZERO_AT)
    pairs[:j, :k] = np.moveaxis(cross_gain, 0, -1)  # from (N, J, K)

    scale, shift = np.array(reading.scalings, np.float32).T.reshape(2, -1, 1, 1, 1)
    return _Layout(
        constants=np.array([[0.0, 1.0, 1 / math.sqrt(fair_load(sizes))]], np.float32),
        positions=np.concatenate([pairs.ravel(), np.stack(rows, axis=1).ravel()]),
        scale=scale,
        shift=shift,
    )


def _map_channels(sizes: Sizes, positions: np.ndarray) -> list[np.ndarray]:
    """A map's values at a link's receiver, at its transmitter, and at the end of the subcarrier's
    other link that is the base station."""
    n, k, _ = sizes
    receivers, transmitters = (part.reshape(n, -1).T for part in np.split(positions, [n * (1 + k)]))
    bs_receiver, downlink_users = receivers[0], receivers[1:]
    bs_transmitter, uplink_users = transmitters[0], transmitters[1:]
    return [
        _at_users(sizes, downlink=downlink_users, uplink=bs_receiver),
        _at_users(sizes, downlink=bs_transmitter, uplink=uplink_users),
        _at_users(sizes, downlink=bs_receiver, uplink=bs_transmitter),
    ]


def _at_users(sizes: Sizes, downlink: Any, uplink: Any) -> np.ndarray:
    """Positions for all nodes, (2, M, N), from ones that broadcast to (K, N) and (J, N)."""
    n, k, j = sizes
    nodes = np.full((2, max(k, j) + 1, n), ZERO_AT)
    nodes[0, -1 - k : -1] = downlink
    nodes[1, -1 - j : -1] = uplink
    return nodes
