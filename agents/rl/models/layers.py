"""Layers on nodes, (2, width, M, B, N), which run in PyTorch to learn and in NumPy to act."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_gym.sizes import Sizes

from .proposal import library_of

Array = Any  # NumPy's or PyTorch's
LEAST_LOG_CHANCE = -40.0  # under which products would be subnormal numbers, which are slow


def node_layer(inputs: int, outputs: int, gain: float = 1.0) -> nn.Module:
    layer = nn.Module()
    layer.weight = nn.Parameter(torch.randn(2, outputs, inputs) * gain * inputs**-0.5)
    layer.bias = nn.Parameter(torch.zeros(2, outputs, 1))
    return layer


def numpy_weights(model: nn.Module) -> dict[str, np.ndarray]:
    return {name: value.numpy(force=True) for name, value in model.named_parameters()}


def relu(values: Array) -> Array:
    """NumPy has vector code for a clip on both sides, and none for a maximum with a number."""
    return values.relu() if isinstance(values, Tensor) else values.clip(0.0, np.inf, out=values)


def detached(values: Array) -> Array:
    return values.detach() if isinstance(values, Tensor) else values


class NodePass:
    """A forward pass in the library of its weights."""

    def __init__(self, weights: Mapping[str, Array], sizes: Sizes) -> None:
        self._weights, self._sizes = weights, sizes
        self._xp = library_of(weights["embed.weight"])

    def _linear(self, name: str, inputs: Array) -> Array:
        """A layer for each direction, on (2, inputs, ...), or (1, inputs, ...) if they share it."""
        outputs = self._weights[name + ".weight"] @ inputs.reshape(*inputs.shape[:2], -1)
        outputs += self._weights[name + ".bias"]
        return outputs.reshape(2, -1, *inputs.shape[2:])

    def _by_pair(self, values: Array) -> tuple[Array, Array]:
        """From (2, ..., M, B, N) to views that broadcast to (..., J + 1, K + 1, B, N)."""
        (_, k, j), (downlink, uplink) = self._sizes, values
        return downlink[..., None, -1 - k :, :, :], uplink[..., -1 - j :, None, :, :]

    def _by_node(self, downlink: Array, uplink: Array) -> Array:
        """Each user's sum over its partners: from two of (J + 1, K + 1, B, N) to (2, M, B, N)."""
        _, k, j = self._sizes
        shape = (2, max(k, j) + 1, *downlink.shape[2:])
        sums = downlink.new_zeros(shape) if self._xp is torch else np.zeros(shape, np.float32)
        sums[0, -1 - k :], sums[1, -1 - j :] = downlink.sum(0), uplink.sum(1)
        return sums

    def _odds(self, logits: Array) -> Array:
        """Of each pair against its subcarrier's likeliest."""
        best = self._xp.amax(detached(logits), (0, 1))
        return self._xp.exp((logits - best).clip(LEAST_LOG_CHANCE, 0.0))
