"""`averaging_slots` and max-min in the environment, against the definitions."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

from fdmc_gym import DictObservation, PerSubcarrier, Utility, parallel_env
from helpers import NETWORK, TINY, make

WEIGHT = np.array([1, 0.5, 0.25, 0, 0.75])
CELL = TINY | {"episode_slots": 6, "downlink_weight": WEIGHT[:2], "uplink_weight": WEIGHT[2:]}
# Each objective's keywords, its value of the rates, and its price on power.
OBJECTIVES = {
    "minimum-rate": (
        {"objective": "minimum-rate", "minimum_rate_bps_hz": 1.0},
        lambda rate: WEIGHT @ (rate - 10 * np.maximum(1 - rate, 0)),
        0.0,
    ),
    "utility": (
        {"objective": Utility(lambda rate: np.log(rate + 0.1), power_price=0.3)},
        lambda rate: WEIGHT @ np.log(rate + 0.1),
        0.3,
    ),
    "max-min": (
        {"objective": "max-min"},
        lambda rate: min(rate[WEIGHT > 0] / WEIGHT[WEIGHT > 0]),
        0,
    ),
}


def random_steps(env):
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample() / 3) for _ in range(env.scenario.episode_slots)]


def rates_of(steps):
    return np.array([np.r_[info["downlink_rate"], info["uplink_rate"]] for *_, info in steps])


@pytest.mark.parametrize("averaging_slots", [1, 2, 3, "episode"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_each_reward_is_the_increase_of_the_windows_value(name, averaging_slots):
    keywords, value, power_price = OBJECTIVES[name]
    steps = random_steps(make(**CELL, **keywords, averaging_slots=averaging_slots))
    rates, window = rates_of(steps), 6 if averaging_slots == "episode" else averaging_slots
    for t, (_, reward, _, _, info) in enumerate(steps):
        before = rates[t - t % window : t].sum(axis=0) / window
        after = before + rates[t] / window
        power_w = info["bs_power_w"] + info["uplink_power_w"].sum()
        increase = value(0 * after) + window * (value(after) - value(before))
        assert reward == pytest.approx(increase - power_price * power_w)
        slots_judged = window * (t % window == window - 1)
        if window > 1:
            assert info["window_value"] == pytest.approx(slots_judged * value(after))
        if name == "minimum-rate":
            assert info["cost"] == pytest.approx(slots_judged * np.maximum(1 - after, 0).sum())


def test_the_features_are_fairs_and_start_again_with_each_window():
    fair = random_steps(make(**CELL, objective="fair"))
    env = make(**CELL, objective="minimum-rate", averaging_slots=3)
    for t, (observation, *_) in enumerate(steps := random_steps(env)):
        weight, average_rate, progress = observation[-15:].reshape(3, 5)
        served = (t + 1) % 3
        mean_rate = rates_of(steps)[t + 1 - served : t + 1].sum(axis=0) / max(served, 1)
        assert env.observation_space.contains(observation) and (weight == WEIGHT).all()
        assert average_rate == pytest.approx(np.log1p(5 * mean_rate))
        assert progress == pytest.approx(served / 3)
    assert steps[1][0][-10:-5] == pytest.approx(fair[1][0][-10:-5])
    assert "uplink_progress" in DictObservation(env).reset(seed=0)[0]


def test_windows_of_one_slot_change_nothing():
    plain = make("FDMC-QoS-v0", **TINY, episode_slots=1)
    for averaging_slots in (1, "episode"):
        env = make("FDMC-QoS-v0", **TINY, episode_slots=1, averaging_slots=averaging_slots)
        np.testing.assert_equal(random_steps(env), random_steps(plain))
    assert "averaging_slots" not in plain.scenario.describe()


def test_the_ids_window_stays_with_every_objective_that_takes_one():
    windows = [
        make("FDMC-LongTerm-v0", objective=objective, episode_slots=8).scenario.window_slots
        for objective in ("minimum-rate", "max-min", Utility(np.sqrt), "fair", "energy")
    ]
    assert windows == [8, 8, 8, 1, 1]
    env = make("FDMC-LongTerm-v0", episode_slots=2)
    np.testing.assert_equal(random_steps(pickle.loads(pickle.dumps(env))), random_steps(env))


@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_vector_environment_plays_as_single_ones(name):
    keywords = CELL | OBJECTIVES[name][0] | {"averaging_slots": 2, "link": "coded"}
    rows, env = gym.make_vec("FDMC-Mobile-v0", 3, **keywords), make("FDMC-Mobile-v0", **keywords)
    rows.reset(seed=0), env.reset(seed=2), rows.action_space.seed(0)
    for _ in range(6):
        actions = rows.action_space.sample() / 3
        observations, rewards, _, _, infos = rows.step(actions)
        observation, reward, _, _, info = env.step(actions[2])
        assert observations[2] == pytest.approx(observation) and rewards[2] == pytest.approx(reward)
        assert infos["window_value"][2] == pytest.approx(info["window_value"])


def test_a_utility_whose_rewards_cancel_gets_a_warning():
    def alpha_fair(alpha):
        utility = Utility(lambda rate: (rate + 1e-3) ** (1 - alpha) / (1 - alpha))
        return make(**TINY, episode_slots=20, objective=utility, averaging_slots="episode")

    with pytest.warns(RuntimeWarning, match="dwarfs"):
        random_steps(alpha_fair(7))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        random_steps(alpha_fair(2))


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        ("FDMC-QoS-v0", {"averaging_slots": 7}, "must divide episode_slots=50"),
        ("FDMC-QoS-v0", {"averaging_slots": 0}, "must be from 1"),
        ("FDMC-QoS-v0", {"averaging_slots": 2.5}, "whole number"),
        ("FDMC-QoS-v0", {"averaging_slots": "episodes"}, "Did you mean 'episode'"),
        ("FDMC-v0", {"averaging_slots": 5}, "no effect on 'full-buffer'"),
        ("FDMC-Energy-v0", {"averaging_slots": "episode"}, "no effect on 'energy'"),
        ("FDMC-v0", {"averaging_slots": 5, "objective": lambda info: 0}, "no effect"),
        ("FDMC-v0", {"objective": "max-min", "downlink_weight": 0, "uplink_weight": 0}, "above 0"),
        (NETWORK, {"objective": "minimum-rate", "averaging_slots": 5}, "not apply to a network"),
        (NETWORK, {"objective": "max-min"}, "not apply to a network"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(env_id, keywords, message):
    for build in (gym.make, parallel_env if env_id == NETWORK else gym.make_vec):
        with pytest.raises((ValueError, TypeError), match=message):
            build(env_id, **keywords)


def test_per_subcarrier_refuses_max_min():
    with pytest.raises(ValueError, match="max-min is no such sum"):
        PerSubcarrier(gym.make("FDMC-Small-v0", objective="max-min"))


def test_a_time_limit_inside_a_window_is_refused(monkeypatch):
    spec = gym.spec("FDMC-QoS-v0")
    limited = type(spec)("Limited-v0", spec.entry_point, kwargs=spec.kwargs, max_episode_steps=7)
    monkeypatch.setitem(gym.registry, limited.id, limited)
    for build in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match="ends inside a window of 5"):
            build("FDMC-QoS-v0", averaging_slots=5, max_episode_steps=7)
        for limit in (10, 51, -1):
            build("FDMC-QoS-v0", averaging_slots=5, max_episode_steps=limit)
    with pytest.raises(ValueError, match="ends inside a window of 5"):
        gym.make("Limited-v0", averaging_slots=5)
