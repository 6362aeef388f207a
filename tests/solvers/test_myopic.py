import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_agents import make_policy, solve
from fdmc_agents.policies.lookahead import left_after, observed_queue
from fdmc_agents.solvers.concave.solve import sca_myopic
from fdmc_agents.solvers.slot.sca import choose, solve_dual, to_allocation
from fdmc_gym import Slot, throughput
from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.problem import user_rates
from helpers import cell_slot, make, random_slot, wild_slots

SMALL = {"n_subcarriers": 8, "n_downlink": 3, "n_uplink": 3, "episode_slots": 40}
TRAFFIC = {"demand": "traffic", "packet_bits": 200, "buffer_bits": 8000}
SHARES = np.r_[0, 10.0 ** np.arange(-4, -1, 0.5), np.linspace(0.1, 1, 10)]


def random_reward(rng, n_users, kind):
    """A ConcaveUtility, and the same function written out for rates (..., U)."""
    weight, size = rng.uniform(0.2, 1, n_users), 10 ** rng.uniform(-1, 0.7, n_users)
    if kind == "fair":
        return ConcaveUtility.logarithmic(
            weight, 1 / size
        ), lambda r: np.log1p(r / size) @ (weight * size)
    if kind == "traffic":
        return ConcaveUtility.stepped(
            weight[:, None], size[:, None]
        ), lambda r: np.minimum(r, size) @ weight
    return ConcaveUtility.logarithmic(weight, 0 * size), lambda r: r @ weight


def penalty_paid(allocation, penalty_per_w):
    """In bit/s/Hz of the band."""
    uplink = penalty_per_w[np.arange(len(penalty_per_w)), 1 + allocation.uplink_user]
    nats = penalty_per_w[:, 0] * allocation.downlink_power_w + uplink * allocation.uplink_power_w
    return nats.mean() / np.log(2)


def brute_force(slot, reward, penalty_per_w):
    """The best reward less penalty over all pairings and a grid of powers, for two subcarriers."""
    k, j = slot.n_downlink, slot.n_uplink
    p, q = (grid.ravel() for grid in np.meshgrid(SHARES, SHARES))

    def rates_and_penalty(i, m, r):
        p_w, q_w, rates = p * slot.bs_power_w, q * slot.uplink_power_w[r], np.zeros((len(p), k + j))
        rates[:, m] = slot.downlink_gain[i, m] * p_w / (1 + slot.cross_gain[i, r, m] * q_w)
        rates[:, k + r] = slot.uplink_gain[i, r] * q_w / (1 + slot.self_interference_gain[i] * p_w)
        penalty = penalty_per_w[i, 0] * p_w + penalty_per_w[i, 1 + r] * q_w
        return np.log2(1 + rates) / 2, penalty / 2 / np.log(2)

    best = 0.0
    for m0, r0, m1, r1 in itertools.product(range(k), range(j), repeat=2):
        (first, penalty0), (second, penalty1) = (
            rates_and_penalty(0, m0, r0),
            rates_and_penalty(1, m1, r1),
        )
        a, b = np.nonzero((p[:, None] + p <= 1) & ((q[:, None] + q <= 1) | (r0 != r1)))
        best = max(best, (reward(first[a] + second[b]) - penalty0[a] - penalty1[b]).max())
    return best


@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.parametrize("kind", ["full-buffer", "fair", "traffic"])
def test_it_matches_brute_force_on_tiny_slots(kind, penalised):
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        slot, (utility, reward) = random_slot(rng, 2, 2, 2), random_reward(rng, 4, kind)
        penalty_per_w = penalised * 10 ** rng.uniform(-1, 1, (2, 3))
        allocation = sca_myopic(slot, utility, penalty_per_w)
        achieved = reward(user_rates(slot, allocation)) - penalty_paid(allocation, penalty_per_w)
        ratios.append(achieved / brute_force(slot, reward, penalty_per_w))
    assert min(ratios) > 0.92 and np.median(ratios) > 0.999 and np.mean(ratios) > 0.99


def test_a_penalised_link_fills_to_its_own_water_level_and_leaves_the_rest_of_its_budget():
    gain, penalty = np.array([100.0, 50.0, 2.0]), np.array([4.0, 8.0, 3.0])
    slot = Slot(gain[:, None], np.zeros((3, 1)), np.zeros((3, 1, 1)), [0] * 3, [0.5], [0.1], 2, [1])
    allocation = to_allocation(slot, choose(solve_dual(slot, np.column_stack([penalty, penalty]))))
    assert allocation.downlink_power_w == pytest.approx(np.maximum(0.5 / penalty - 1 / gain, 0))


def test_logarithmic_worth_shares_a_flat_band_in_proportion_to_the_weights():
    slot = Slot(
        np.full((40, 2), 4e6),
        np.zeros((40, 1)),
        np.zeros((40, 1, 2)),
        [0] * 40,
        [1, 1],
        [0],
        1,
        [1],
    )
    allocation = sca_myopic(slot, ConcaveUtility.logarithmic([1, 1 / 3, 0], [1e4, 1e4, 1e4]))
    assert np.bincount(allocation.downlink_user).tolist() == [30, 10]


@settings(max_examples=150)
@given(wild_slots(), st.sampled_from(["fair", "traffic"]), st.integers(0, 2**32))
def test_it_is_feasible_and_no_worse_than_sca_on_any_slot(slot, kind, seed):
    k = slot.n_downlink
    utility, reward = random_reward(np.random.default_rng(seed), k + slot.n_uplink, kind)
    slot = replace(slot, downlink_weight=utility.slope[:k, 0], uplink_weight=utility.slope[k:, 0])
    allocation = sca_myopic(slot, utility)
    assert throughput(slot, allocation) >= 0
    assert reward(user_rates(slot, allocation)) >= 0.98 * reward(user_rates(slot, solve(slot)))


def test_light_traffic_is_sent_whole():
    backlog = np.tile([0.1, 0.0], 10)
    for seed in range(5):
        slot = cell_slot(seed)
        allocation = sca_myopic(slot, ConcaveUtility.stepped(np.ones((20, 1)), backlog[:, None]))
        assert (user_rates(slot, allocation) >= backlog).all()


@pytest.mark.parametrize("demand", ["full-buffer", "fair", "traffic"])
def test_the_worth_read_from_an_observation_is_the_reward_up_to_a_factor(demand):
    env = make(demand=demand, downlink_weight="random", uplink_weight="random", **SMALL)
    observation, _ = env.reset(seed=1)
    rates, policy = np.random.default_rng(0).exponential(2, (5, 6)), make_policy("greedy", env)
    for _ in range(20):
        utility = env.scenario.objective.slot_utility(
            env.scenario, ObservationCoder(env.scenario).split(observation)[1]
        )
        rewards = env.demand.utility(rates[:, None]).sum(axis=(1, 2))
        values = np.array([utility.of(rate) for rate in rates])
        assert values * rewards[0] == pytest.approx(rewards * values[0], rel=2e-3)
        observation = env.step(policy.predict(observation)[0])[0]


def mean_return(name, env, episodes=4):
    policy, total = make_policy(name, env), 0.0
    for seed in range(episodes):
        (observation, _), state = env.reset(seed=seed), None
        for _ in range(env.scenario.episode_slots):
            action, state = policy.predict(observation, state)
            observation, reward, *_ = env.step(action)
            total += reward
    return total / episodes


@pytest.mark.parametrize(
    ("better", "worse", "keywords"),
    [
        ("sca-myopic", "sca", {"demand": "fair"}),
        ("sca-myopic", "sca", TRAFFIC),
        ("sca-lookahead", "sca-myopic", TRAFFIC),
        ("sca-lookahead", "sca-myopic", TRAFFIC | {"deadline_slots": 3}),
        ("sca-lookahead", "sca-mean", TRAFFIC | {"report_error_db": -10}),
    ],
)
def test_aiming_at_the_right_reward_pays(better, worse, keywords):
    env = make(**SMALL | keywords)
    assert mean_return(better, env) > mean_return(worse, env)


@pytest.mark.parametrize("keywords", [TRAFFIC | {"deadline_slots": 1}, {"demand": "fair"}])
def test_where_nothing_can_wait_looking_ahead_changes_nothing(keywords):
    env = make(**SMALL | keywords)
    assert mean_return("sca-lookahead", env, 1) == pytest.approx(
        mean_return("sca-myopic", env, 1), rel=1e-3
    )


def test_the_queues_are_followed_by_age_from_the_observations_alone():
    env = make(load_bps_hz=12, **SMALL | TRAFFIC)
    policy, coder = make_policy("sca-lookahead", env), ObservationCoder(env.scenario)
    bits_per_rate = env.scenario.bandwidth_hz * env.scenario.slot_duration_s
    (observation, _), state, ages_seen = env.reset(seed=0), None, 0
    for _ in range(39):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        ((plan, rate),) = state
        queue = observed_queue(coder.split(observation)[1], left_after(plan.queue, rate))
        assert queue * bits_per_rate == pytest.approx(env.demand.queue_bits[0], abs=0.1)
        ages_seen = max(ages_seen, (queue > 0).sum(axis=1).max())
    assert ages_seen > 4


def test_a_new_episode_starts_afresh_in_its_own_row_of_a_batch():
    env = make(load_bps_hz=12, report_delay_slots=1, speed_kmh=30, **SMALL | TRAFFIC)
    policy = make_policy("sca-lookahead", env)
    (observation, _), state = env.reset(seed=0), None
    for _ in range(10):
        actions, state = policy.predict(np.array([observation] * 2), state)
        observation = env.step(actions[0])[0]
    first = env.reset(seed=1)[0]
    actions, state = policy.predict(np.array([observation, first]), state, np.array([False, True]))
    assert (actions[1] == policy.predict(first)[0]).all()
    assert [plan.slots_played for _, (plan, _) in state] == [10, 0]
