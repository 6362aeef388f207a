"""The shared networks by name, and what each reads in a scenario."""

from torch import nn

from fdmc_gym import checks
from fdmc_gym.demand import DEMANDS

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


def reading_of(demand: str, among_cells: bool) -> Reading:
    """Among other cells, the observation has one map and the agent's memory adds two."""
    return Reading(len(DEMANDS[demand].features), 3 if among_cells else 0)
