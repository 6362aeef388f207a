"""A learner's settings: their defaults in a scenario, and the checks on a user's own."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, TypeVar

from fdmc_gym import checks
from fdmc_gym.scenario import Scenario

from ..objectives.table import can_plan
from ..rl.models import MODELS, UNNAMED_SHAPE
from .optimizers import OPTIMIZERS

S = TypeVar("S", bound="Settings")

CHOICES = {"network": MODELS, "optimizer": tuple(OPTIMIZERS)}
LOWEST = {
    "draws": 2,
    "twins": 2,
    "pair_width": 2,
    "batch_size": 2,
    "power_range": 1,
    "forecast_updates": 0,
    "rate_rounds": 0,
    "condition_rank": 0,
}
HIGHEST = {
    "steps": 10**12,
    "width": 4096,
    "pair_width": 256,
    "rounds": 16,
    "rate_rounds": 64,
    "other_cells": 1,
    "other_channels": 1,
    "other_conditions": 1,
    "condition_rank": 64,
    "discount": 1,
    "power_range": 40,
}


@dataclass(frozen=True)
class Settings:
    steps: int
    round_steps: int

    # What older runs had for the settings that their files do not name.
    ONCE_UNNAMED: ClassVar[dict[str, Any]] = {}

    @classmethod
    def default(cls: type[S], scenario: Scenario) -> S:
        return cls()  # type: ignore[call-arg]

    def check(self, scenario: Scenario) -> None:
        """Refuse what has no meaning in this scenario."""

    def tuned(self: S, tuning: dict[str, Any]) -> S:
        known = asdict(type(self)())  # type: ignore[call-arg]
        for name, value in tuning.items():
            high = HIGHEST.get(checks.choice("setting", name, known), 2**20)
            if name in CHOICES:
                checks.choice(name, value, CHOICES[name])
            elif isinstance(known[name], int):
                checks.integer(name, value, LOWEST.get(name, 1), high)
            else:
                checks.number(name, value, LOWEST.get(name, 0), high)
        return replace(self, **tuning)


@dataclass(frozen=True)
class SharedModelSettings(Settings):
    other_channels: float = 0.55  # the share of drops with another kind of channel
    other_conditions: float = 0.0  # the share with other budgets, loads, speeds and reports
    discount: float = 0.0
    optimizer: str = "soap"
    network: str = "lean"
    width: int = 24
    pair_width: int = 12
    rounds: int = 3
    power_range: float = 4.0  # a link can ask for as little as exp(-power_range) equal shares

    ONCE_UNNAMED: ClassVar[dict[str, Any]] = UNNAMED_SHAPE | {
        "other_channels": 0.0,
        "other_conditions": 0.0,
        "discount": 0.0,
        "optimizer": "adam",
    }

    @classmethod
    def default(cls: type[S], scenario: Scenario) -> S:
        saves_power = scenario.objective.power_cost.per_w > 0
        return cls(power_range=10.0 if saves_power else 4.0)  # type: ignore[call-arg]

    def check(self, scenario: Scenario) -> None:
        if scenario.objective.is_opaque:
            raise ValueError(
                "credit-pg and ppo score many actions on one slot, which a plain function does "
                "not allow. Write the objective as a Utility, or train ppo-mlp or sac-mlp."
            )
        if not scenario.objective.is_separable:
            raise ValueError(
                "credit-pg and ppo credit each link with what it adds to a sum over the users, and "
                f"{scenario.objective.name} is no such sum. Train ppo-mlp or sac-mlp."
            )
        if self.network == "deep" and scenario.cell_axis:
            raise ValueError("network=deep reads nothing of other cells. Leave that setting out.")
        if self.network == "deep" and (scenario.is_coded or self.power_range != 4):
            raise ValueError(
                "network=deep picks no MCS, and its power_range is 4. Leave that setting out."
            )
        if self.discount and not (plans(scenario) and self.network == "lean"):
            raise ValueError(
                'discount values the queues that a slot leaves, so it needs objective="traffic" '
                "in a single cell, a link that is not coded, and the lean model. Set it to 0."
            )


def plans(scenario: Scenario) -> bool:
    """Whether the learners have a value for what a slot leaves behind."""
    return can_plan(scenario) and not scenario.is_coded
