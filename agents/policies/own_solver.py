"""A user's function from a Slot to an Allocation, as a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.problem import Allocation, Slot
from fdmc_gym.scenario import Scenario

from .link_adaptation import with_outer_loop
from .rules import Policy, Rule, RulePolicy, on_own_cell


def solver_policy(scenario: Scenario, solver: Callable[[Slot], Allocation]) -> Policy:
    """It gets the Slot that an agent would see. In a network that is one cell's. On a coded link,
    an allocation without `mcs` gets the outer loop's."""
    as_scored = ActionCoder(scenario.cell)

    def make_rule(cell: Scenario) -> Rule:
        coder, without_mcs = ObservationCoder(cell), ActionCoder(cell)

        def encode(allocation: Allocation) -> np.ndarray:
            has_mcs = getattr(allocation, "mcs", None) is not None
            return (as_scored if has_mcs else without_mcs).encode(allocation)

        def rule(observations: np.ndarray, *_: Any, **__: Any) -> tuple[Any, None]:
            actions = [encode(solver(coder.decode(row))) for row in observations]
            return actions if scenario.is_coded else np.array(actions), None

        return rule

    return RulePolicy(scenario, on_own_cell(scenario, with_outer_loop(scenario.cell, make_rule)))
