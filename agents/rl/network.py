"""The shared networks by name."""

from torch import nn

from fdmc_gym import checks

from .deep_network import DeepNetwork
from .lean_network import LeanNetwork
from .node_inputs import Reading

NETWORKS = ("lean", "deep")


def make_network(
    name: str, reading: Reading, width: int, pair_width: int, rounds: int
) -> nn.Module:
    """`network(observations, sizes)` gives a `Proposal`."""
    if checks.choice("network", name, NETWORKS) == "lean":
        return LeanNetwork(reading, width, pair_width, rounds)
    if reading.n_maps:
        raise ValueError("The deep network reads nothing of other cells. Use the lean one.")
    return DeepNetwork(reading.n_features, width, pair_width, rounds)
