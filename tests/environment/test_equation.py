"""Equation (3) is written once, and everything that scores an allocation runs that one copy."""

import gymnasium as gym
import numpy as np
import pytest

from fdmc_gym import PerSubcarrier, problem, throughput
from fdmc_gym.link.olla import active_links
from helpers import TINY, make, needs_rl, rate_of

LOUD = TINY | {"si_isolation_db": 10, "sinr_gap_db": 2, "evm": 0.05}


def uplink_sinr(slot, allocation, leakage, new_term):
    """Written out as the manual states it, with a new term in the interference."""
    p, q = allocation.downlink_power_w, allocation.uplink_power_w
    gain = slot.uplink_gain[np.arange(len(p)), allocation.uplink_user]
    return gain * q / (1 + slot.self_interference_gain * (p + leakage * p.mean()) + new_term * q)


def true_throughput(slot, allocation, *terms):
    m, r = allocation.downlink_user, allocation.uplink_user
    i, p, q = np.arange(len(m)), allocation.downlink_power_w, allocation.uplink_power_w
    downlink = slot.downlink_gain[i, m] * p / (1 + slot.cross_gain[i, r, m] * q)
    return (rate_of(slot, downlink) + rate_of(slot, uplink_sinr(slot, allocation, *terms))).mean()


@pytest.fixture(params=["as published", "leakage", "a new term"])
def model(request, monkeypatch):
    """An environment at its first slot, and the two terms of `uplink_sinr`."""
    leakage_db = -10 if request.param == "leakage" else None
    new_term = 500.0 if request.param == "a new term" else 0.0
    published = problem.pair_interference

    def with_new_term(f, s, p, q, *leakage):
        at_user, at_station = published(f, s, p, q, *leakage)
        return at_user, at_station + new_term * q

    monkeypatch.setattr(problem, "pair_interference", with_new_term)
    env = make(**LOUD, si_leakage_db=leakage_db)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env, (0.1 if leakage_db else 0.0, new_term)


def test_the_simulator_throughput_and_the_outer_loop_share_one_formula(model):
    env, terms = model
    slot, action = env.slot, env.action_space.sample()
    allocation = env.decode_action(action)
    sinr, value = uplink_sinr(slot, allocation, *terms), true_throughput(slot, allocation, *terms)
    _, reward, _, _, info = env.step(action)
    assert info["uplink_sinr"] == pytest.approx(sinr, rel=1e-12)
    assert reward == pytest.approx(value, rel=1e-12)
    assert throughput(slot, allocation) == pytest.approx(value, rel=1e-12)
    assert active_links(slot, allocation).sinr[len(sinr) :] == pytest.approx(sinr, rel=1e-12)


def test_per_subcarrier_estimates_the_reward_by_that_formula(model):
    env, _ = model
    stepwise = PerSubcarrier(gym.make("FDMC-v0", **LOUD, si_leakage_db=env.scenario.si_leakage_db))
    stepwise.reset(seed=0)
    stepwise.action_space.seed(0)
    infos = [stepwise.step(stepwise.action_space.sample())[4] for _ in range(TINY["n_subcarriers"])]
    estimate = sum(info["added_reward"] for info in infos)
    assert estimate == pytest.approx(infos[-1]["slot_reward"], rel=1e-5)


@needs_rl
def test_pytorch_runs_that_formula(model):
    import torch

    from fdmc_agents.rl import expected_throughput

    env, terms = model
    allocation = env.decode_action(env.action_space.sample())
    chance = torch.zeros(env.slot.cross_gain.shape, dtype=torch.float64)
    chance[range(len(chance)), allocation.uplink_user.copy(), allocation.downlink_user.copy()] = 1
    p, q = torch.tensor(allocation.downlink_power_w), torch.tensor(allocation.uplink_power_w)
    expected = pytest.approx(true_throughput(env.slot, allocation, *terms), rel=1e-12)
    assert expected_throughput(env.slot, chance, p, q).item() == expected
    # The powers of pairs that are never drawn do not leak.
    p_of_pair = p[:, None, None] * chance + 7 * (1 - chance)
    assert expected_throughput(env.slot, chance, p_of_pair, q).item() == expected
