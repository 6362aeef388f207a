"""The shared models by name."""

from torch import nn

from fdmc_gym import checks

from .lean_model import LeanModel
from .legacy_deep_model import DeepModel
from .node_inputs import Reading

MODELS = ("lean", "deep")


def make_model(name: str, reading: Reading, width: int, pair_width: int, rounds: int) -> nn.Module:
    """`model(observations, sizes)` gives a `Proposal`."""
    if checks.choice("network", name, MODELS) == "lean":
        return LeanModel(reading, width, pair_width, rounds)
    if reading.n_maps:
        raise ValueError("The deep model reads nothing of other cells. Use the lean one.")
    return DeepModel(reading.n_features, width, pair_width, rounds)
