"""`sca-expected`: the subcarriers, powers and MCSs with the most expected utility.

Each slot goes from the reports to the law of the present gains (forecasts/), from the objective to
this slot's utility (lookahead.py), and from both to an allocation (solvers/expected/).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.link.coded import FEATURES, N_MCS
from fdmc_gym.link.olla import chance_of_success, choose_mcs, read_feedback
from fdmc_gym.problem import MAX_GAIN
from fdmc_gym.scenario import Scenario

from ..solvers.expected.model import GainLaw
from ..solvers.expected.solve import Expectation, best_expectation, equivalent_gains
from .duplex import DuplexMode
from .forecasts.acknowledgements import PastBlocks
from .forecasts.gain_law import LAGS, fit_of
from .forecasts.law_forecaster import Belief, LawForecaster
from .forecasts.offsets import after_answers, first_chances, offsets_in_use
from .lookahead import lookahead_rule, make_planner
from .network.central import check_is_own
from .rules import Policy, RowRule, Rule, RulePolicy


def expected_rule(scenario: Scenario) -> Rule:
    """With exact reports on Shannon's link nothing is uncertain, and it is `sca-lookahead`."""
    if scenario.has_perfect_csi and not scenario.is_coded:
        return lookahead_rule(scenario)
    return ExpectedUtility(scenario)


class Feedback(NamedTuple):
    """What a coded link's acknowledgements have shown so far."""

    blocks: PastBlocks
    offset_chances: np.ndarray
    z_per_nat: np.ndarray  # of the newest blocks, as `after_answers` takes it


class History(NamedTuple):
    """Of one episode, after a slot. A part is None if it is not needed, or not there yet."""

    belief: Belief | None
    feedback: Feedback | None = None
    plan: Any = None  # of its `Planner`
    rate: np.ndarray | None = None  # each user's, as it was expected
    variation: np.ndarray | None = None  # of each user's rate, when it last had one


class ExpectedUtility(RowRule):
    def __init__(self, scenario: Scenario, mode: DuplexMode | None = None) -> None:
        self._scenario, self._forecaster, self._mode = scenario, LawForecaster(scenario), mode
        self._plan = make_planner(scenario, mode)
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)

    def first_state(self) -> History:
        (n, k, j), belief = self._scenario.sizes, self._forecaster.first_state()
        if belief is None or not self._scenario.is_coded:
            return History(belief)
        blocks = PastBlocks.none(k + j, n, LAGS)
        return History(belief, Feedback(blocks, first_chances(k + j), np.zeros(k + j)))

    def act(self, observation: np.ndarray, past: History) -> tuple[np.ndarray, History]:
        scenario, users = self._scenario, self._observations.split(observation)[1]
        belief, feedback, plan, rate, variation = past
        law, belief = self.forecast(observation, belief)
        if scenario.is_coded:
            _, ack = read_feedback(users[-len(FEATURES) :].ravel())
            rate = None if rate is None else rate * ack
            if belief and feedback:
                law, feedback = _given_answers(law, feedback, ack, fit_of(belief.model).persistence)

        gains = np.minimum(equivalent_gains(scenario, law), MAX_GAIN)
        slot = self._observations.slot(gains, users[0])
        utility, plan = self._plan(slot, users, plan, rate)
        if self._mode:
            slot, law = self._mode.restrict_slot(slot), self._mode.restrict_law(law)
        if variation is None:
            variation = np.zeros(users.shape[1])
            if not scenario.is_coded:  # a first solution shows how much the rates will vary
                variation = _variation(best_expectation(scenario, law, slot, utility, variation))
        sent = best_expectation(scenario, law, slot, utility, variation)
        allocation = self._mode.enforce(slot, sent.allocation) if self._mode else sent.allocation

        return self._actions.encode(allocation), History(
            belief,
            feedback and _with_blocks(feedback, law, sent),
            plan,
            None if plan is None else sent.rate,
            None if scenario.is_coded else _variation(sent, variation),
        )

    def forecast(self, observation: np.ndarray, belief: Belief | None) -> tuple[GainLaw, Any]:
        return self._forecaster.act(observation, belief)


def _variation(sent: Expectation, before: np.ndarray | None = None) -> np.ndarray:
    """A user who has no rate keeps its earlier variation, or else gets a typical one."""
    is_served = sent.rate > 0
    if before is None:
        before = np.median(sent.variation[is_served]) if is_served.any() else np.zeros(())
    return np.where(is_served, sent.variation, before)


def _given_answers(
    law: GainLaw, feedback: Feedback, ack: np.ndarray, persistence: np.ndarray
) -> tuple[GainLaw, Feedback]:
    blocks = feedback.blocks.answered(ack)
    chances = after_answers(feedback.offset_chances, blocks.z_score, feedback.z_per_nat, ack)
    law = blocks.corrected(law, persistence)
    law.log_gain[:, : len(ack)] += offsets_in_use(chances)
    return law, Feedback(blocks, chances, feedback.z_per_nat)


def _with_blocks(feedback: Feedback, law: GainLaw, sent: Expectation) -> Feedback:
    assert sent.sensitivity is not None
    own_spread = law.spread[:, : len(sent.rate)].T
    z_per_nat = (sent.sensitivity / np.maximum(own_spread, 1e-9)).sum(axis=1)
    return Feedback(feedback.blocks.with_blocks(law, sent), feedback.offset_chances, z_per_nat)


def genie_policy(env: FdmcEnv) -> Policy:
    return RulePolicy(env.scenario, Genie(env))


class Genie:
    """`sca-expected`'s allocations, with each MCS chosen on the true SINR of a live environment.

    The allocator is shown what its own MCSs would most likely have met, so it learns no more than
    usual. The state is that feedback, and then the allocator's.
    """

    def __init__(self, env: FdmcEnv) -> None:
        self._env, self._allocator = env, ExpectedUtility(env.scenario)

    def first_state(self) -> tuple[None, Any]:
        return None, self._allocator.first_state()

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        check_is_own(self._env, observations)
        (observation,), ((feedback, own),) = observations, states
        if feedback is not None:
            observation = np.concatenate([observation[: -len(feedback)], feedback])
        action, own = self._allocator.act(observation, own)
        allocation: Any = self._env.decode_action(action)
        truth = self._env.slot, allocation, 0.0, self._env.scenario.symbols_per_slot
        ack = chance_of_success(*truth)[np.arange(len(allocation.mcs)), allocation.mcs] > 0.5
        feedback = np.concatenate([(allocation.mcs + 1) / N_MCS, ack], dtype=np.float32)
        action = self._env.encode_action(replace(allocation, mcs=choose_mcs(*truth)))
        return [action], [
            (None if self._env.scenario.has_perfect_csi and own.plan is None else feedback, own)
        ]
