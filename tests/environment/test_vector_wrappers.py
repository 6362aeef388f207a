"""Our wrappers on the native vector environments, against the same wrappers on single ones."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from fdmc_gym import DictObservation, MultiDiscreteAction, PerSubcarrier, Utility, parallel_env
from helpers import BRIEF_CELL, CELL_IDS, NETWORK, TINY, needs_rl

CELL = TINY | {"episode_slots": 2}
STEPS = TINY["n_subcarriers"] * CELL["episode_slots"]  # in an episode of PerSubcarrier
CONTINUOUS = partial(PerSubcarrier, action="continuous", candidates=2)


def dict_and_pairs(env):
    return DictObservation(MultiDiscreteAction(env))


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or np.asarray(theirs).dtype == object:
        for own, other in zip(ours, theirs, strict=True):
            assert_same(own, other)
    else:
        np.testing.assert_array_equal(ours, theirs)


def assert_plays_as_single_environments(env_id, wrap, mode="NextStep", **keywords):
    keywords = CELL | keywords
    native = wrap(gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords))
    singles = SyncVectorEnv([lambda: wrap(gym.make(env_id, **keywords))] * 3, autoreset_mode=mode)
    assert isinstance(native, VectorEnv)
    assert native.single_observation_space == singles.single_observation_space
    assert native.action_space == singles.action_space
    assert_same(native.reset(seed=5), singles.reset(seed=5))
    native.action_space.seed(0)
    for _ in range(2 * STEPS + 2):
        actions = native.action_space.sample()
        step = native.step(actions)
        assert_same(step, singles.step(actions))
        assert step[0] in native.observation_space
        if mode == "Disabled" and step[3].all():
            assert_same(native.reset(), singles.reset())


@pytest.mark.parametrize("wrap", [PerSubcarrier, CONTINUOUS])
@pytest.mark.parametrize("env_id", CELL_IDS)
def test_per_subcarrier_plays_the_episodes_of_single_environments(env_id, wrap):
    assert_plays_as_single_environments(env_id, wrap)


@pytest.mark.parametrize(
    "keywords",
    [
        {"objective": Utility(np.log1p, power_price=0.5), "downlink_weight": "random"},
        {"objective": "traffic", "link": "coded", "report_delay_slots": 1},
        {"n_subcarriers": 1, "n_downlink": 1, "n_uplink": 1},
    ],
)
def test_per_subcarrier_does_so_far_from_the_defaults(keywords):
    assert_plays_as_single_environments("FDMC-v0", PerSubcarrier, **keywords)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(
    ("env_id", "wrap"),
    [
        ("FDMC-QoS-v0", PerSubcarrier),
        ("FDMC-Modem-v0", PerSubcarrier),
        ("FDMC-Modem-v0", dict_and_pairs),
        (NETWORK, dict_and_pairs),
    ],
)
def test_each_wrapper_follows_the_autoreset_mode(env_id, wrap, mode):
    assert_plays_as_single_environments(env_id, wrap, mode)


def test_wrappers_underneath_see_whole_slots_and_episodes():
    envs = PerSubcarrier(RecordEpisodeStatistics(gym.make_vec("FDMC-v0", 2, **CELL)))
    envs.reset(seed=0)
    for _ in range(2):
        infos = [envs.step([0, 1])[4] for _ in range(STEPS)]
        earned = sum(info.get("slot_reward", 0) for info in infos)
        np.testing.assert_allclose(infos[-1]["episode"]["r"], earned)
        assert infos[-1]["episode"]["l"].tolist() == [2, 2]
        envs.step([0, 1])  # the reset


@pytest.mark.parametrize(
    ("wrap", "actions", "message"),
    [
        (PerSubcarrier, [0], r"shape \(2,\)"),
        (PerSubcarrier, [0, 28], "from 0 to 27"),
        (PerSubcarrier, [-1, 0], "from 0 to 27"),
        (PerSubcarrier, [0.5, 1], "whole number"),
        (CONTINUOUS, np.zeros(6), r"shape \(2, 6\)"),
        (CONTINUOUS, np.full((2, 6), np.nan), "NaN"),
        (MultiDiscreteAction, np.zeros(8), r"shape \(2, 8\)"),
        (MultiDiscreteAction, np.full((2, 8), 3), "alternate"),
    ],
)
def test_bad_actions_are_refused_and_move_nothing_on(wrap, actions, message):
    envs = wrap(gym.make_vec("FDMC-v0", 2, autoreset_mode="Disabled", **CELL))
    good = envs.action_space.sample()
    with pytest.raises(ResetNeeded):
        envs.step(good)
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    with pytest.raises((TypeError, ValueError), match=message):
        envs.step(actions)
    assert_same(envs.step(good), twin.step(good))


@pytest.mark.parametrize("wrap", [DictObservation, MultiDiscreteAction, PerSubcarrier])
def test_another_vector_environment_or_a_second_wrapping_is_refused(wrap):
    with pytest.raises(TypeError, match=f"wrappers=.{wrap.__name__}"):
        wrap(gym.make_vec("FDMC-v0", 2, "sync", **CELL))
    with pytest.raises(ValueError, match=r"before wrappers|Apply it first"):
        wrap(wrap(gym.make_vec("FDMC-v0", 2, **CELL)))


@pytest.mark.parametrize("env_id", ["FDMC-Traffic-v0", "FDMC-Modem-v0", NETWORK])
def test_split_observation_gives_dict_observations_parts_with_any_leading_axes(env_id):
    flat, named = gym.make(env_id, **CELL), DictObservation(gym.make(env_id, **CELL))
    batch = np.array([[flat.reset(seed=3 * a + b)[0] for b in range(3)] for a in range(2)])
    expected = named.reset(seed=5)[0]
    for env in (flat, gym.make_vec(env_id, 2, **CELL)):
        split = env.unwrapped.split_observation
        assert_same({name: part[1, 2] for name, part in split(batch).items()}, expected)
        assert_same(split(batch[1, 2].tolist()), expected)
        assert all(len(part) == 0 for part in split(batch[:0]).values())
        with pytest.raises(ValueError, match=rf"shape \(\.\.\., {batch.shape[-1]}\)"):
            split(batch[..., :-1])


@needs_rl
def test_split_observation_passes_gradients():
    import torch

    env = gym.make(NETWORK, **CELL)
    observation = env.reset(seed=0)[0]
    batch = torch.tensor(observation, requires_grad=True)
    parts = env.unwrapped.split_observation(batch)
    in_numpy = env.unwrapped.split_observation(observation)
    assert_same({name: part.detach().numpy() for name, part in parts.items()}, in_numpy)
    sum(part.sum() for part in parts.values()).backward()
    assert (batch.grad == 1).all()  # each number is in exactly one part


@needs_rl
@pytest.mark.parametrize("wrap", [PerSubcarrier, CONTINUOUS, dict_and_pairs])
def test_the_vec_env_plays_as_stable_baselines_own_does(wrap):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from fdmc_agents.rl import FdmcVecEnv

    native = FdmcVecEnv("FDMC-QoS-v0", 3, wrap=wrap, **CELL)
    singles = DummyVecEnv([lambda: wrap(gym.make("FDMC-QoS-v0", **CELL))] * 3)
    assert native.observation_space == singles.observation_space
    assert native.action_space == singles.action_space
    for envs in (native, singles):
        envs.seed(5)
    assert_same(native.reset(), singles.reset())
    for _ in range(2 * STEPS + 2):
        actions = np.array([native.action_space.sample() for _ in range(3)])
        assert_same(native.step(actions), singles.step(actions))


@needs_rl
def test_in_the_vec_env_each_cell_of_a_network_plays_as_its_agent_does():
    from fdmc_agents.rl import FdmcVecEnv

    rows = FdmcVecEnv(NETWORK, 2, wrap=PerSubcarrier, **BRIEF_CELL)
    second, rng = PerSubcarrier(parallel_env(**BRIEF_CELL)), np.random.default_rng(0)
    rows.seed(5)
    assert_same(rows.reset()[7:], list(second.reset(seed=6)[0].values()))
    for _ in range(STEPS):
        actions = rng.integers(rows.action_space.n, size=14)
        seen, rewards, _, infos = rows.step(actions)
        theirs = second.step(dict(zip(second.agents, actions[7:], strict=True)))
        assert_same(seen[7:], list(theirs[0].values()))
        assert_same(rewards[7:], np.float32(list(theirs[1].values())))
        assert infos[9].get("slot_reward") == theirs[4]["cell_2"].get("slot_reward")


@needs_rl
@pytest.mark.parametrize("wrap", ["PerSubcarrier", lambda env: None])
def test_a_wrap_that_gives_no_vector_environment_is_refused(wrap):
    from fdmc_agents.rl import FdmcVecEnv

    with pytest.raises(TypeError, match="make_vec_env"):
        FdmcVecEnv("FDMC-v0", 2, wrap=wrap, **CELL)
