"""A learner's settings: their defaults in a scenario, and the checks on a user's own."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, TypeVar

from fdmc_gym import checks
from fdmc_gym.scenario import Scenario

from ..objectives.table import can_plan
from ..rl.models import MODELS
from .optimizers import OPTIMIZERS

S = TypeVar("S", bound="Settings")

CHOICES = {"network": MODELS, "optimizer": tuple(OPTIMIZERS)}
AT_LEAST_TWO = ("draws", "twins", "pair_width", "batch_size")
HIGHEST = {
    "steps": 10**12,
    "width": 4096,
    "pair_width": 256,
    "rounds": 16,
    "other_cells": 1,
    "other_channels": 1,
    "discount": 1,
}


@dataclass(frozen=True)
class Settings:
    steps: int
    round_steps: int

    # What runs of format version 1 had for the settings that their files do not name.
    UNNAMED_IN_VERSION_1: ClassVar[dict[str, Any]] = {}

    @classmethod
    def default(cls: type[S], scenario: Scenario) -> S:
        return cls()  # type: ignore[call-arg]

    def check(self, scenario: Scenario) -> None:
        """Refuse what has no meaning in this scenario."""
        network = getattr(self, "network", None)
        if network == "deep" and scenario.cell_axis:
            raise ValueError("network=deep reads nothing of other cells. Leave that setting out.")
        if getattr(self, "discount", 0) and not (can_plan(scenario) and network == "lean"):
            raise ValueError(
                "discount values the queues that a slot leaves, so it needs "
                'objective="traffic" in a single cell, and the lean model. Set it to 0.'
            )

    def tuned(self: S, tuning: dict[str, Any]) -> S:
        known = asdict(type(self)())  # type: ignore[call-arg]
        for name, value in tuning.items():
            high = HIGHEST.get(checks.choice("setting", name, known), 2**20)
            if name in CHOICES:
                checks.choice(name, value, CHOICES[name])
            elif isinstance(known[name], int):
                checks.integer(name, value, 2 if name in AT_LEAST_TWO else 1, high)
            else:
                checks.number(name, value, 0, high)
        return replace(self, **tuning)
