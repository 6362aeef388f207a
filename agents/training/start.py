"""A warm start: a learner's model begins as a checkpoint's."""

import hashlib

from torch import nn
from torch.nn.functional import pad

from fdmc_gym import checks
from fdmc_gym.scenario import Scenario

from ..policies.shipped import WEIGHTS
from ..rl.checkpoint import Checkpoint, read_checkpoint
from .folder import BEST_NAME
from .settings import Settings

SHAPE = ("network", "width", "pair_width", "rounds")


def read_start(name: str) -> Checkpoint:
    """`name` is a shipped file's, without its ending, or a checkpoint or folder of a run."""
    shipped = {path.stem: path for path in sorted(WEIGHTS.glob("*.safetensors"))}
    path = shipped.get(name, checks.path("start", name))
    try:
        content = (path / BEST_NAME if path.is_dir() else path).read_bytes()
    except OSError:
        advice = "A checkpoint or a folder from `fdmc train` works too."
        raise ValueError(f"{checks.unknown_name('start', name, shipped)} {advice}") from None
    return read_checkpoint(name, content)


def digest(checkpoint: Checkpoint) -> str:
    tensors = (checkpoint.tensors[name].numpy().tobytes() for name in sorted(checkpoint.tensors))
    return hashlib.sha256(b"".join(tensors)).hexdigest()[:16]


def check_start(start: Checkpoint, agent: str, scenario: Scenario, settings: Settings) -> None:
    """The new model must read all that the old one did, in the same places."""
    about = start.about
    if about["agent"] != agent or not hasattr(settings, "network"):
        raise ValueError(
            f"--start is for credit-pg and ppo, from the same agent's weights. "
            f"These are of {about['agent']}, and the agent is {agent}."
        )
    shape = {name: about["settings"].get(name, "deep") for name in SHAPE}
    if any(getattr(settings, name) != value for name, value in shape.items()):
        flags = " ".join(f"{name}={value}" for name, value in shape.items())
        raise ValueError(f"The start has another network. Add --tune {flags}.")
    is_alike = isinstance(scenario.objective, start.objective)
    is_alike &= start.is_for_networks == bool(scenario.cell_axis)
    has_room = shape["network"] == "lean" and not start.is_for_networks
    if not (is_alike or (has_room and not start.objective.features)):
        place = "a network" if start.is_for_networks else "one cell"
        raise ValueError(
            f"The start is for the objective {start.objective.name} in {place}, and does not fit "
            f"this scenario. Try --start {agent}."
        )


def load_start(network: nn.Module, start: Checkpoint) -> None:
    """Inputs that the checkpoint did not read begin with no effect."""
    tensors = dict(start.tensors)
    try:
        if (first := tensors.get("embed.weight")) is not None:
            added = network.get_parameter("embed.weight").shape[-1] - first.shape[-1]
            tensors["embed.weight"] = pad(first, (0, added))
        network.load_state_dict(tensors)
    except RuntimeError as error:
        raise ValueError("The start is damaged: its weights do not fit its settings.") from error
