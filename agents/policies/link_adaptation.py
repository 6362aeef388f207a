"""How a rule that knows nothing of codes plays a coded link."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.link.coded import action_of_mcs
from fdmc_gym.link.olla import ON_FORECASTS, OuterLoop, choose_mcs
from fdmc_gym.scenario import Scenario

from .forecasts.linear import Forecaster, State
from .rules import Rule, StateReminder, on_estimates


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

    Its state is the margins (B, U), then any forecaster's two arrays, and then the rule's own.
    """

    def __init__(
        self, scenario: Scenario, rule: Rule, loop: OuterLoop, shows_estimates: bool
    ) -> None:
        self._rule, self._loop = rule, loop
        self._shows_estimates, self._symbols = shows_estimates, scenario.symbols_per_slot
        plain = uncoded(scenario)
        self._observations, self._actions = ObservationCoder(plain), ActionCoder(plain)
        self._forecaster = None if scenario.has_perfect_csi else Forecaster(plain)
        self._reminder = StateReminder("This policy", "forgets its margins and past reports")

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        reports, feedback = np.split(observations, [self._observations.size], axis=1)
        margin_db, estimates = None, reports
        if state is not None:
            margin_db = np.where(episode_start[:, None], self._loop.first_margin_db, state[0])
        margin_db = self._loop.margins(margin_db, feedback)

        window: State = ()
        if self._forecaster:
            estimates, window = self._forecaster.update(
                reports, state and state[1:3], episode_start
            )
        own = state and (state[1 + len(window) :] or None)
        shown = estimates if self._shows_estimates else reports
        actions, own = self._rule(shown, own, episode_start, deterministic)

        if self._forecaster and len(actions[0]) == self._actions.size:
            self._reminder.notice(state, episode_start)
        coded = list(map(self._with_mcs, actions, estimates, margin_db))
        return np.array(coded), (margin_db, *window, *(own or ()))

    def _with_mcs(self, action: np.ndarray, estimate: np.ndarray, margin_db: Any) -> np.ndarray:
        if len(action) > self._actions.size:
            return action
        slot, allocation = self._observations.decode(estimate), self._actions.decode(action)
        mcs = choose_mcs(slot, allocation, margin_db, self._symbols)
        return np.concatenate([action, action_of_mcs(mcs)])
