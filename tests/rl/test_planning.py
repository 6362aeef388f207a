"""The learned values against closed forms, and what agents keep from slot to slot."""

import numpy as np
import pytest
import torch

from fdmc_agents import make_policy
from fdmc_agents.objectives.queue_cost import steady_need
from fdmc_agents.rl.memory import make_memory
from fdmc_agents.training.values import BitValue, UserValue
from fdmc_gym.episodes import Episode
from fdmc_gym.simulator.cell import Simulator
from helpers import NETWORK, TINY, make

STEADY = {"burst_share": 1, "load_bps_hz": 10, "packet_bits": 10, "deadline_slots": 3}


def teach(value, rate_of, slots):
    """The last outlook, after last_steps in which 64 draws get `rate_of()` and nothing is sent."""
    scenario = make("FDMC-Traffic-v0", **TINY, **STEADY, episode_slots=10_000).scenario
    simulator, memory = Simulator(scenario, 2), make_memory(scenario, "lean", scenario.features)
    simulator.reset([Episode("train", 0, number) for number in range(2)])
    last_step, silence = None, np.full((2, simulator.actions.size), -1.0)
    for _ in range(slots):
        observations = simulator.step(silence)[0]
        outlook = value.look(simulator, memory.recall(observations, memory.blank(2)))
        last_step = value.learn(last_step, outlook, rate_of(outlook))
    return outlook, simulator


def test_a_bits_value_is_its_discounted_chance_of_being_sent():
    torch.manual_seed(0)
    rng = np.random.default_rng(0)

    def all_or_nothing(outlook):  # but the first draw stops at any age, to teach them all
        rate = 1e3 * (rng.random((64, 2, 5)) < 0.4)
        rate[0] = rng.random((2, 5)) * outlook.ends[-1]
        return rate

    outlook, simulator = teach(BitValue(0.9), all_or_nothing, 300)
    in_one_slot = 0.9 * 0.4
    expected = [0, in_one_slot, in_one_slot + 0.9 * 0.6 * in_one_slot]
    assert outlook.later.mean(axis=(1, 2)) == pytest.approx(expected, abs=0.03)

    rate = rng.uniform(0, 8, (50, 2, 5))
    starts = outlook.ends - np.diff(outlook.ends, axis=0, prepend=0)
    sent = rate[:, None].clip(starts, outlook.ends) - starts
    assert outlook.utility(rate) == pytest.approx((sent * (1 - outlook.later)).sum(axis=1))
    assert sent.sum(axis=1) == pytest.approx(simulator.users.utility(rate))


def test_the_steady_need_is_the_least_rate_that_meets_every_deadline():
    def misses(queue, rate):  # oldest first; the bits of age a have a more slots
        return (queue.cumsum() > rate * np.arange(1, len(queue) + 1) + 1e-12).any()

    queue = np.random.default_rng(0).exponential(size=(6, 1, 4))
    ends = queue.cumsum(axis=0)
    need = steady_need(ends.T, (ends - queue / 2).T, np.arange(6).clip(1)).T
    for age, user in np.ndindex(5, 4):
        left = queue[1:, 0, user] * np.heaviside(np.arange(5) - age, 0.5)
        assert not misses(left, need[1 + age, 0, user])
        assert misses(left, 0.999 * need[1 + age, 0, user])


def test_a_users_value_is_its_discounted_deliveries():
    torch.manual_seed(0)
    rate = np.full((2, 2, 5), 0.5)
    outlook, _ = teach(UserValue(0.6), lambda _: rate, 300)
    assert outlook.utility(rate) == pytest.approx(rate / (1 - 0.6), rel=0.05)


@pytest.mark.parametrize("agent", ["credit-pg", "ppo"])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (NETWORK, {}),
        ("FDMC-Traffic-v0", TINY | STEADY),
        ("FDMC-Traffic-v0", TINY | STEADY | {"report_delay_slots": 1, "speed_kmh": 3}),
    ],
)
def test_an_agents_memory_counts_and_ends_with_the_episode(agent, env_id, keywords):
    env = make(env_id, **keywords)
    policy, state = make_policy(agent, env), None
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    afresh = policy.predict(observation)[0]
    assert np.array_equal(policy.predict(observation, state, episode_start=True)[0], afresh)
    assert not np.array_equal(policy.predict(observation, state)[0], afresh)
    with pytest.warns(UserWarning, match="unless its state comes back"):
        for _ in range(5):
            policy.predict(observation)


@pytest.mark.parametrize("agent", ["credit-pg", "ppo"])
@pytest.mark.parametrize("n_cells", [7, 19])
def test_a_cell_acts_on_its_own_observations_alone(agent, n_cells):
    env = make(NETWORK, n_cells=n_cells)
    policy, state, own_state = make_policy(agent, env), None, None
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        action, state = policy.predict(observation, state)
        own, own_state = policy.predict(observation[2], own_state)
        assert own == pytest.approx(action[2], abs=1e-3)
        observation = env.step(action)[0]
