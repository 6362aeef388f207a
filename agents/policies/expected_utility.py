"""`sca-expected`: the subcarriers, powers and MCSs that the forecast's law makes worth most."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.link.coded import EFFICIENCY, FEATURES, N_MCS
from fdmc_gym.link.olla import chance_of_success, choose_mcs, links_of, read_feedback
from fdmc_gym.objectives.traffic import read_queues
from fdmc_gym.scenario import Scenario

from ..objectives.queue_cost import Outlook, utility_of_sending
from ..objectives.table import can_plan
from ..solvers.coded.solve import GainLaw, maximise_expected_reward
from ..solvers.concave.reward import maximise_reward
from .forecasts.acknowledgements import Acknowledgements
from .forecasts.gain_law import LawForecaster, PastReports
from .lookahead import left_after, observed_queue
from .network.central import check_is_own
from .rules import Policy, RowRule, RulePolicy

CAUTION = 0.4  # spreads, by which the search's start lowers the users' own gains


class History(NamedTuple):
    """Of one episode, after a slot."""

    played: int  # slots
    subcarriers: np.ndarray  # of each user's block, (U,)
    queue: np.ndarray  # before it was sent, as in `Outlook`; it has no ages without traffic
    covariance: np.ndarray  # these two are `Acknowledgements`'
    answers: np.ndarray
    reports: PastReports | None = None


class ExpectedUtility(RowRule):
    """It starts from `sca-myopic`'s allocation, and with traffic from `sca-lookahead`'s."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._forecaster = scenario, LawForecaster(scenario)
        self._acknowledgements = Acknowledgements(self._forecaster.persistence)
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)
        n, n_users = scenario.n_subcarriers, scenario.sizes.n_users
        traffic: Any = scenario.objective
        queue = np.zeros((n_users, traffic.deadline_slots if can_plan(scenario) else 0))
        nothing_heard = self._acknowledgements.forget(n_users, n)
        self._first = History(0, np.zeros(n_users), queue, *nothing_heard)

    def act(self, observation: np.ndarray, past: History | None) -> tuple[np.ndarray, Any]:
        past = past or self._first
        law, reports = self._forecaster.act(observation, past.reports)
        action, past = self._act(self._observations.split(observation)[1], law, past)
        needs_past = reports is not None or past.queue.size
        return action, past._replace(reports=reports) if needs_past else None

    def _act(self, users: np.ndarray, law: GainLaw, memory: History) -> tuple[np.ndarray, History]:
        scenario, n_users, queue = self._scenario, users.shape[1], memory.queue
        last_mcs, ack = read_feedback(users[-len(FEATURES) :].ravel())
        law, answers = self._acknowledgements.read(law, memory.covariance, memory.answers, ack)
        log_gain = law.log_gain.copy()
        log_gain[:, :n_users] -= CAUTION * law.spread[:, :n_users]
        slot = self._observations.slot(np.exp(log_gain), users[0])

        if queue.size:
            delivered = ack * EFFICIENCY[last_mcs] * memory.subcarriers / scenario.n_subcarriers
            queue = observed_queue(users, left_after(queue, delivered))
            slots_left = scenario.episode_slots - 1 - int(memory.played)
            outlook = Outlook(scenario, slot, read_queues(users)[0], queue, slots_left)
            utility = utility_of_sending(outlook)
        else:
            utility = scenario.objective.slot_utility(scenario, users)
        cost = scenario.objective.power_cost
        start = maximise_reward(slot, utility, cost)
        sent = maximise_expected_reward(scenario, law, utility, cost, start)
        return self._actions.encode(sent.allocation), History(
            (memory.played + 1) % scenario.episode_slots,
            np.bincount(links_of(slot, sent.allocation).user, minlength=n_users),
            queue,
            *self._acknowledgements.note(law, memory.covariance, answers, sent),
        )


def genie_policy(env: FdmcEnv) -> Policy:
    return RulePolicy(env.scenario, Genie(env))


class Genie:
    """`sca-expected`'s allocations, with each MCS chosen on the true SINR of a live environment.

    The allocator is told what its own MCSs would most likely have met, so it learns no more than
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
        return [action], [(None if own is None else feedback, own)]
