"""How a rule that knows nothing of codes plays a coded link."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.link.coded import action_of_mcs
from fdmc_gym.link.olla import ON_FORECASTS, OuterLoop, choose_mcs
from fdmc_gym.scenario import Scenario

from .forecasts.linear import Forecaster
from .rules import Rule
from .simple import on_estimates


def with_outer_loop(
    scenario: Scenario,
    make_rule: Callable[[Scenario], Rule],
    loop: OuterLoop | None = None,
    shows_estimates: bool = False,
) -> Rule:
    """The rule that `make_rule` makes for the same cell without codes, with each user's MCS from
    an outer loop. A link that is not coded gets no loop.

    The loop works on forecast gains. The rule sees those too only with `shows_estimates`.
    """
    if not scenario.is_coded:
        rule = make_rule(scenario)
        return on_estimates(scenario, rule) if shows_estimates else rule
    loop = loop or ON_FORECASTS.suited_to(scenario)
    return LinkAdapting(scenario, make_rule(uncoded(scenario)), loop, shows_estimates)


def uncoded(scenario: Scenario) -> Scenario:
    return replace(scenario, link="shannon")


class LinkAdapting:
    """Adds the MCSs to each action that lacks them.

    Its state is the users' margins, the forecaster's state and the rule's own.
    """

    def __init__(
        self, scenario: Scenario, rule: Rule, loop: OuterLoop, shows_estimates: bool
    ) -> None:
        self._rule, self._loop = rule, loop
        self._shows_estimates, self._symbols = shows_estimates, scenario.symbols_per_slot
        plain = uncoded(scenario)
        self._observations, self._actions = ObservationCoder(plain), ActionCoder(plain)
        self._forecaster = None if scenario.has_perfect_csi else Forecaster(plain)

    def first_state(self) -> tuple[None, Any, Any]:
        reports = self._forecaster.first_state() if self._forecaster else None
        return None, reports, self._rule.first_state()

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        last_margins_db, windows, own = zip(*states, strict=True)
        reports, feedback = np.split(observations, [self._observations.size], axis=1)
        margins_db: list[Any] = list(map(self._loop.margins, last_margins_db, feedback))

        estimates, next_windows = reports, list(windows)
        if self._forecaster:
            estimates, next_windows[:] = self._forecaster.step(reports, windows)
        shown = np.asarray(estimates) if self._shows_estimates else reports
        actions, next_own = self._rule.step(shown, own, deterministic)

        coded = list(map(self._with_mcs, actions, estimates, margins_db))
        if not self._loop.step_db:  # margins that never move need no memory
            margins_db = [None] * len(margins_db)
        return coded, list(zip(margins_db, next_windows, next_own, strict=True))

    def _with_mcs(self, action: np.ndarray, estimate: np.ndarray, margin_db: Any) -> np.ndarray:
        if len(action) > self._actions.size:
            return action
        slot, allocation = self._observations.decode(estimate), self._actions.decode(action)
        mcs = choose_mcs(slot, allocation, margin_db, self._symbols)
        return np.concatenate([action, action_of_mcs(mcs)])
