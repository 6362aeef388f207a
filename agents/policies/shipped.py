"""The agents whose weights come with the package."""

from pathlib import Path
from typing import Any

from fdmc_gym.link.shannon import LINK_RANGES
from fdmc_gym.scenario import Scenario

from .forecasts.linear import MODEL_KEYWORDS
from .rules import Rule

WEIGHTS = Path(__file__).parents[1] / "rl" / "weights"


def shipped_weights(agent: str, scenario: Scenario) -> Path:
    """The agent's weights for the most telling trait of the scenario, or else its general ones."""
    objective, modem = scenario.objective, WEIGHTS / f"{agent}-modem.safetensors"
    if scenario.is_coded and modem.exists():
        # Its MCSs have learned one error of the reports. An outer loop adapts to any.
        keywords = ["demand", *LINK_RANGES, *MODEL_KEYWORDS]
        if not _read(modem).differences(scenario, keywords):
            return modem
    reads_fairness = "average_rate" in objective.features  # as the weights for a network do
    traits = ["network"] * bool(scenario.cell_axis and reads_fairness) + [objective.name]
    traits += ["mobile"] * (not scenario.has_perfect_csi)
    special = (WEIGHTS / f"{agent}-{trait}.safetensors" for trait in traits)
    return next(filter(Path.exists, special), WEIGHTS / f"{agent}.safetensors")


def shipped_rule(agent: str, scenario: Scenario, seed: int | None) -> Rule:
    from .learned import checkpoint_rule

    return checkpoint_rule(agent, _read(shipped_weights(agent, scenario)), scenario, seed)


def shipped_notes(agent: str, scenario: Scenario) -> list[str]:
    from .learned import training_notes

    return training_notes(agent, _read(shipped_weights(agent, scenario)), scenario)


def _read(path: Path) -> Any:
    from ..rl.checkpoint import read_checkpoint

    return read_checkpoint(path.name, path.read_bytes())
