"""A user's function from a Slot to an Allocation, as a policy."""

from collections.abc import Callable

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.problem import Allocation, Slot
from fdmc_gym.scenario import Scenario

from .link_adaptation import with_outer_loop
from .rules import Policy, RowRule, RulePolicy
from .simple import on_own_cell


def solver_policy(scenario: Scenario, solver: Callable[[Slot], Allocation]) -> Policy:
    """It gets the Slot that an agent would see. In a network that is one cell's. On a coded link,
    an allocation without `mcs` gets the outer loop's."""
    rule = with_outer_loop(scenario.cell, lambda plain: OwnSolver(scenario.cell, plain, solver))
    return RulePolicy(scenario, on_own_cell(scenario, rule))


class OwnSolver(RowRule):
    """`plain` is the same cell without codes."""

    def __init__(
        self, cell: Scenario, plain: Scenario, solver: Callable[[Slot], Allocation]
    ) -> None:
        self._observations, self._solver = ObservationCoder(plain), solver
        self._with_mcs, self._without_mcs = ActionCoder(cell), ActionCoder(plain)

    def act(self, observation: np.ndarray, state: None) -> tuple[np.ndarray, None]:
        allocation = self._solver(self._observations.decode(observation))
        has_mcs = getattr(allocation, "mcs", None) is not None
        return (self._with_mcs if has_mcs else self._without_mcs).encode(allocation), None
