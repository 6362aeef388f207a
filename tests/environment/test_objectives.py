"""Each objective's reward against its definition, from `info` alone."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import make_policy
from fdmc_gym import Utility, parallel_env
from fdmc_gym.objectives import OBJECTIVES, Objective
from helpers import NETWORK, TINY, make

WEIGHTS = {"downlink_weight": [1, 0.5], "uplink_weight": [0.25, 0, 0.8]}
C = np.array([1, 0.5, 0.25, 0, 0.8])
MINIMA = np.array([0.1, 3, 0.5, 1, 0])


def rates(info):
    return np.concatenate([info["downlink_rate"], info["uplink_rate"]], axis=-1)


def power(info):
    return info["bs_power_w"] + info["uplink_power_w"].sum(axis=-1)


def worst_uplink(info):
    return info["uplink_rate"].min() - info["bs_power_w"]


CASES = {
    "minimum rates": (
        {"objective": "minimum-rate", "minimum_rate_bps_hz": MINIMA, "shortfall_penalty": 3},
        lambda info: (rates(info) - 3 * np.maximum(MINIMA - rates(info), 0)) @ C,
    ),
    "energy": (
        {"objective": "energy", "static_power_w": 2, "amplifier_efficiency": 0.5},
        lambda info: rates(info) @ C / (2 + 2 * power(info)),
    ),
    "utility": (
        {"objective": Utility(np.sqrt, power_price=0.5)},
        lambda info: np.sqrt(rates(info)) @ C - 0.5 * power(info),
    ),
    "function": (
        {"objective": worst_uplink},
        lambda info: info["uplink_rate"].min(axis=-1) - info["bs_power_w"],
    ),
}
each_case = pytest.mark.parametrize(("keywords", "definition"), CASES.values(), ids=CASES)


def steps(env, count=3):
    observation, _ = env.reset(seed=1)
    rng = np.random.default_rng(0)
    return observation, [env.step(rng.uniform(-1, 1, env.action_space.shape)) for _ in range(count)]


@each_case
def test_the_reward_is_as_defined_and_the_observation_as_with_full_buffers(keywords, definition):
    first, played = steps(make(**TINY, **WEIGHTS, **keywords))
    plain_first, plain = steps(make(**TINY, **WEIGHTS))
    assert np.array_equal(first, plain_first)
    for (observation, reward, *_, info), other in zip(played, plain, strict=True):
        assert reward == pytest.approx(definition(info), rel=1e-12)
        assert np.array_equal(observation, other[0])


@each_case
def test_each_row_of_a_vector_environment_gets_its_own_reward(keywords, definition):
    for _, rewards, *_, infos in steps(gym.make_vec("FDMC-v0", 5, **TINY, **WEIGHTS, **keywords))[
        1
    ]:
        assert rewards == pytest.approx(definition(infos), rel=1e-12)


@each_case
def test_each_cell_of_a_network_gets_its_own_reward(keywords, definition):
    for _, reward, *_, info in steps(make(NETWORK, **TINY, **WEIGHTS, **keywords, reward="own"))[1]:
        assert info["cell_reward"] == pytest.approx(definition(info), rel=1e-12)
        assert reward == pytest.approx(definition(info).mean())


@each_case
def test_a_victims_weight_is_the_slope_of_its_cells_reward(keywords, definition):
    env = make(NETWORK, **TINY, **WEIGHTS, **keywords)
    info = steps(env, 1)[1][0][4]
    slopes = env.demand.slopes(rates(info), info)
    for cell, user in np.argwhere(rates(info) > 1e-4):
        lower = rates(info)
        lower[cell, user] *= 1 - 1e-6
        changed = info | {"downlink_rate": lower[:, :2], "uplink_rate": lower[:, 2:]}
        slope = (definition(info) - definition(changed))[cell] / (1e-6 * rates(info)[cell, user])
        assert slopes[cell, user] == pytest.approx(slope, rel=1e-3, abs=1e-4)


@each_case
def test_a_copy_plays_on_alike(keywords, definition):
    env = make(**TINY, **keywords)
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert {twin.step(action)[1] for twin in copies} == {env.step(action)[1]}


def test_the_cost_is_the_unweighted_shortfall():
    for *_, info in steps(make(**TINY, **WEIGHTS, **CASES["minimum rates"][0]))[1]:
        assert info["cost"] == pytest.approx(np.maximum(MINIMA - rates(info), 0).sum())
    cells = parallel_env(**TINY, objective="minimum-rate")
    cells.reset(seed=0)
    silence = {agent: cells.action_space(agent).low for agent in cells.agents}
    assert cells.step(silence)[4]["cell_3"]["cost"] == pytest.approx(5 * 0.2)


def test_a_function_cannot_change_what_the_step_returns():
    def meddling(info):
        info["downlink_rate"][:] = -1
        info.clear()
        return 1

    assert (steps(make(**TINY, objective=meddling), 1)[1][0][4]["downlink_rate"] >= 0).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda info: np.nan, "one finite number"),
        (lambda info: info["uplink_rate"], "one finite number"),
        (lambda info: None, "one finite number"),
        (lambda info: info["rate"], "downlink_rate, uplink_rate"),
        (np.sqrt, r"Utility\(function\)"),
    ],
)
def test_a_function_that_gives_no_reward_is_named(function, message):
    with pytest.raises(ValueError, match=message):
        steps(make(**TINY, objective=function))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"static_power_w": 2}, 'objective="energy"'),
        ({"objective": "energy", "shortfall_penalty": 1}, 'objective="minimum-rate"'),
        ({"objective": "minimum-rate", "minimum_rate_bps_hz": [1, 2]}, "each of 5 users"),
        ({"objective": "fair", "demand": "traffic"}, "older name"),
        ({"objective": Utility}, "Utility.np.sqrt"),
        ({"objective": None}, "objective"),
    ],
)
def test_keywords_that_do_not_fit_the_objective_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**TINY, **keywords)


def test_demand_is_the_older_name():
    assert make(demand="traffic", load_bps_hz=3).scenario == (
        make("FDMC-QoS-v0", objective="traffic", load_bps_hz=3).scenario
    )


def test_a_new_objective_needs_only_its_utility(monkeypatch):
    class Capped(Objective):
        name = "capped"

        def utility(self, rate):
            return np.minimum(rate, 1)

    monkeypatch.setitem(OBJECTIVES, "capped", Capped)
    env, rewards = make("FDMC-Small-v0", objective="capped"), {}
    for name in ("sca", "sca-myopic"):
        observation, _ = env.reset(seed=0)
        rewards[name] = env.step(make_policy(name, env).predict(observation)[0])[1]
    assert 1.1 * rewards["sca"] < rewards["sca-myopic"] <= 6
