"""A warm start: a learner's model begins as a checkpoint's."""

import hashlib

from torch import nn
from torch.nn.functional import pad

from fdmc_gym import checks
from fdmc_gym.scenario import Scenario

from ..policies.shipped import WEIGHTS
from ..rl.checkpoint import Checkpoint, read_checkpoint
from ..rl.memory import Memory, memory_class
from ..rl.models import shape_of
from .folder import BEST_NAME
from .settings import Settings

OPTIONAL_PARTS = ("forecast.", "mcs.", "rates.", "conditioning.")
# The digests of shipped files that have since been trained anew. A run that resumes needs only its
# own weights, so one that began from such a file goes on under the same name.
REPLACED_DIGESTS = {
    "credit-pg-energy": "1c8f9f48517e0715",
    "credit-pg-fair": "b828394349bc18ed",
    "credit-pg-minimum-rate": "4a18c42edd4fad58",
    "credit-pg-mobile": "3013aabc9e3e2c35",
    "credit-pg-modem": "351f4f15534b35c4",
    "credit-pg-network": "dd371c2f55cce9ad",
    "credit-pg-traffic": "31d2f20578617ba2",
}


def read_start(name: str, settings: Settings) -> Checkpoint:
    """`name` is a shipped file's, without its ending, or a checkpoint or folder of a run.

    A shipped name that is there for both models gives the one that the settings ask for.
    """
    shipped = {path.stem: path for path in sorted(WEIGHTS.glob("*.safetensors"))}
    path = shipped.get(name, checks.path("start", name))
    path = shipped.get(f"{name}-{getattr(settings, 'network', '')}", path)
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
    shape = shape_of(about["settings"])
    del shape["power_range"]  # it has no weights
    if any(getattr(settings, name) != value for name, value in shape.items()):
        flags = " ".join(f"{name}={value}" for name, value in shape.items())
        raise ValueError(f"The start has another network. Add --tune {flags}.")
    lean = shape["network"] == "lean"
    had_windows = start.objective_features != start.objective.features
    was = _inputs(start.objective_features, start.is_for_networks, start.is_coded, had_windows)
    traits = bool(scenario.cell_axis), scenario.is_coded, scenario.window_slots > 1
    now = _inputs(scenario.objective_features, *traits)
    if was != (now[: len(was)] if lean else now):
        place = "a network" if start.is_for_networks else "one cell"
        place += " with averaging_slots" * had_windows
        raise ValueError(
            f"The start is for the objective {start.objective.name} in {place}"
            f"{' with a coded link' * start.is_coded}, and does not fit this scenario. "
            f"Try --start {agent}."
        )


def _inputs(features: tuple[str, ...], *traits: bool) -> tuple[str, ...]:
    """What a model reads besides the gains and weights, in the order of its channels."""
    memory = memory_class("lean", features, *traits)
    return features + (() if memory is Memory else (memory.__name__,))


def load_start(network: nn.Module, start: Checkpoint) -> None:
    """Inputs that the checkpoint did not read begin with no effect. An optional part, such as
    a forecast, is taken over where both have it in one shape."""
    fresh = network.state_dict()
    tensors = {name: value for name, value in fresh.items() if name.startswith(OPTIONAL_PARTS)}
    for name, value in start.tensors.items():
        fits = name in fresh and fresh[name].shape == value.shape
        if fits or not name.startswith(OPTIONAL_PARTS):
            tensors[name] = value
    try:
        if (first := tensors.get("embed.weight")) is not None:
            added = fresh["embed.weight"].shape[-1] - first.shape[-1]
            tensors["embed.weight"] = pad(first, (0, added))
        network.load_state_dict(tensors)
    except (KeyError, RuntimeError) as error:
        raise ValueError("The start is damaged: its weights do not fit its settings.") from error
