"""Fit the coefficients of sca-lookahead on validation episodes, by policy iteration.

With every later allocation held, one more bit in a queue stays there until that queue drops
something, which costs the bit's whole worth, or until the queue is emptied, which costs the
user's weight in that slot. Each round plays, and regresses that cost on the features.
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from fdmc_agents.objectives.queue_cost import COEFFICIENTS, Outlook, features, utility_of_sending
from fdmc_agents.policies.lookahead import Lookahead, outlook_of
from fdmc_agents.policies.rules import RulePolicy
from fdmc_agents.solvers.concave.solve import allocation_and_weights
from fdmc_gym.problem import user_rates

VARIANTS: tuple[dict[str, Any], ...] = (
    *[{}] * 4,
    {"n_subcarriers": 16, "n_downlink": 4, "n_uplink": 4, "buffer_bits": 8000},
    {"load_bps_hz": 4},
    {"load_bps_hz": 9},
    {"deadline_slots": 3},
    {"deadline_slots": 5, "buffer_bits": 200_000},
    {"deadline_slots": 25, "buffer_bits": 200_000, "load_bps_hz": 7},
    {"burst_share": 0.5, "burst_slots": 10, "buffer_bits": 20_000},
    {"buffer_bits": 10_000},
    {"burst_share": 0.8, "load_bps_hz": 7},
    {"downlink_weight": "random", "uplink_weight": "random"},
)
EMPTY = 0.03  # of a backlog: rounding to whole subcarriers leaves about this much
Sample = tuple[Outlook, np.ndarray, np.ndarray]


class Recording(Lookahead):
    def __init__(self, scenario: Any, coefficients: dict[str, float]) -> None:
        super().__init__(scenario)
        self.coefficients = coefficients
        self.slots: list[Sample] = []  # with rates and weights

    def act(self, observation: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        slot = self._observations.decode(observation)
        users = self._observations.split(observation)[1]
        outlook, plan = outlook_of(self._scenario, slot, users, *state)
        utility = utility_of_sending(outlook, self.coefficients)
        allocation, weight = allocation_and_weights(slot, utility)
        rate = user_rates(slot, allocation)
        self.slots.append((outlook, rate, weight))
        return self._actions.encode(allocation), (plan, rate)


def play(episode: int, coefficients: dict[str, float]) -> list[Sample]:
    """Each slot, its rates, and what a bit left in each queue went on to cost."""
    env: Any = gym.make("fdmc_gym:FDMC-Traffic-v0", **VARIANTS[episode % len(VARIANTS)]).unwrapped
    rule = Recording(env.scenario, coefficients)
    policy, state, dropped = RulePolicy(env.scenario, rule), None, [0]
    observation, _ = env.reset(options={"split": "validation", "episode": episode})
    for _ in range(env.scenario.episode_slots):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        dropped.append(info["dropped_bits"])

    samples, cost = [], np.ones(env.scenario.sizes.n_users)  # the episode's end drops everything
    for slot in reversed(range(len(rule.slots))):
        outlook, rate, weight = rule.slots[slot]
        cost = np.where(dropped[slot + 1] - dropped[slot] > 1, 1.0, cost)
        samples.append((outlook, rate, cost))
        backlog = outlook.queue.sum(axis=1)
        emptied = (rate > (1 - EMPTY) * backlog) & (outlook.priority > 0)
        cost = np.where(emptied, np.minimum(weight / np.maximum(outlook.priority, 1e-300), 1), cost)
    return samples[1:]


def fit(samples: list[Sample]) -> dict[str, float]:
    """Logistic regression, on the queues that had a choice."""
    rows, costs = [], []
    for outlook, rate, cost in samples:
        chose = (outlook.queue[:, 1:].sum(axis=1) > 0) & (rate >= outlook.queue[:, 0] * (1 - EMPTY))
        named = features(outlook, rate[:, None])
        rows.append(np.hstack(np.broadcast_arrays(*(named[name] for name in COEFFICIENTS)))[chose])
        costs.append(cost[chose])
    x, y = np.concatenate(rows), np.concatenate(costs)

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        z = x @ coefficients
        return np.mean(np.logaddexp(0, z) - y * z), (expit(z) - y) @ x / len(y)

    coefficients = minimize(loss, np.zeros(x.shape[1]), jac=True, tol=1e-7).x
    return dict(zip(COEFFICIENTS, coefficients.round(2).tolist(), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--episodes", type=int, default=70, help="in each round")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    if arguments.tiny:
        arguments.rounds, arguments.episodes = 1, 1
    coefficients = COEFFICIENTS
    for number in range(1, arguments.rounds + 1):
        episodes = range(number * 1200, number * 1200 + arguments.episodes)
        coefficients = fit([s for e in episodes for s in play(e, coefficients)])
        print(f"round {number}: {coefficients}", flush=True)
