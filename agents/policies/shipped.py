"""The agents whose weights come with the package."""

from pathlib import Path

from fdmc_gym.scenario import Scenario

from .rules import Rule

WEIGHTS = Path(__file__).parents[1] / "rl" / "weights"


def shipped_weights(agent: str, scenario: Scenario) -> Path:
    """The agent's weights for the most telling trait of the scenario, or else its general ones."""
    objective = scenario.objective
    reads_fairness = "average_rate" in objective.features  # as the weights for a network do
    traits = ["network"] * bool(scenario.cell_axis and reads_fairness) + [objective.name]
    traits += ["mobile"] * (not scenario.has_perfect_csi)
    special = (WEIGHTS / f"{agent}-{trait}.safetensors" for trait in traits)
    return next(filter(Path.exists, special), WEIGHTS / f"{agent}.safetensors")


def shipped_rule(agent: str, scenario: Scenario, seed: int | None) -> Rule:
    from ..rl.checkpoint import read_checkpoint
    from .learned import checkpoint_rule

    checkpoint = read_checkpoint(agent, shipped_weights(agent, scenario).read_bytes())
    return checkpoint_rule(agent, checkpoint, scenario, seed)
