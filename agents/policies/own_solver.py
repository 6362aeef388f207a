"""A user's function from a Slot to an Allocation, as a policy."""

from collections.abc import Callable

from fdmc_gym.problem import Allocation, Slot
from fdmc_gym.scenario import Scenario

from .rules import Policy, RulePolicy, Solving, on_own_cell


def solver_policy(scenario: Scenario, solver: Callable[[Slot], Allocation]) -> Policy:
    """It gets the Slot that an agent would see. In a network that is one cell's."""
    return RulePolicy(scenario, on_own_cell(scenario, Solving(scenario.cell, solver)))
