"""The agents whose weights come with the package."""

from pathlib import Path
from typing import Any

from fdmc_gym.link.shannon import LINK_RANGES
from fdmc_gym.objectives import Energy, MinimumRate, ProportionalFair, Traffic
from fdmc_gym.scenario import Scenario

from .forecasts.linear import MODEL_KEYWORDS
from .rules import Rule

WEIGHTS = Path(__file__).parents[1] / "rl" / "weights"
FILE_FOR_OBJECTIVE = {
    ProportionalFair: "fair",
    Traffic: "traffic",
    MinimumRate: "minimum-rate",
    Energy: "energy",
}


def shipped_weights(agent: str, scenario: Scenario) -> Path:
    """The agent's weights for the most telling trait of the scenario, or else its general ones."""
    if _unlike_modem(agent, scenario) == []:
        return WEIGHTS / f"{agent}-modem.safetensors"
    objective = scenario.objective
    traits = [name for kind, name in FILE_FOR_OBJECTIVE.items() if isinstance(objective, kind)]
    if scenario.cell_axis and isinstance(objective, ProportionalFair):
        traits.insert(0, "network")  # these weights read fairness's features
    if isinstance(objective, MinimumRate) and not scenario.cell_axis:
        traits[:0] = ["outage"] * (not scenario.has_perfect_csi)
        traits[:0] = ["long-term"] * (scenario.window_slots > 1)
    traits += ["mobile"] * (not scenario.has_perfect_csi)
    special = (WEIGHTS / f"{agent}-{trait}.safetensors" for trait in traits)
    return next(filter(Path.exists, special), WEIGHTS / f"{agent}.safetensors")


def shipped_rule(agent: str, scenario: Scenario, seed: int | None) -> Rule:
    from .learned import checkpoint_rule

    return checkpoint_rule(agent, _read(shipped_weights(agent, scenario)), scenario, seed)


def shipped_notes(agent: str, scenario: Scenario) -> list[str]:
    from .learned import training_notes

    checkpoint = _read(shipped_weights(agent, scenario))
    return training_notes(agent, checkpoint, scenario, _unlike_modem(agent, scenario))


def _unlike_modem(agent: str, scenario: Scenario) -> list[str] | None:
    """The keywords that keep the agent's weights for a coded link from playing. Their MCSs have
    learned a range of reports, where an outer loop adapts to any. None if the link is not
    coded, or the agent has no such weights."""
    modem = WEIGHTS / f"{agent}-modem.safetensors"
    if not (scenario.is_coded and modem.exists()):
        return None
    from ..rl.trained_range import unlike_training

    differences = unlike_training(_read(modem), scenario, ["demand", *LINK_RANGES, *MODEL_KEYWORDS])
    return ["objective" if name == "demand" else name for name in differences]


def _read(path: Path) -> Any:
    from ..rl.checkpoint import read_checkpoint

    return read_checkpoint(path.name, path.read_bytes())
