import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from fdmc_gym.vector import FdmcVectorEnv
from helpers import IDS, TINY


@pytest.mark.parametrize("env_id", IDS)
def test_the_native_vector_env_plays_as_single_ones_do(env_id):
    native, sync = (
        gym.make_vec(env_id, 3, vectorization_mode=mode, episode_slots=3, **TINY)
        for mode in (None, "sync")
    )
    assert isinstance(native, FdmcVectorEnv)
    assert np.array_equal(native.reset(seed=7)[0], sync.reset(seed=7)[0])
    native.action_space.seed(0)
    for _ in range(9):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), sync.step(actions)
        for one, other in zip(ours, theirs, strict=True):
            assert np.array_equal(one, other)
        assert our_info.keys() == their_info.keys()
        assert all(np.array_equal(our_info[key], their_info[key]) for key in our_info)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("limit", [2, 5])
def test_each_autoreset_mode_and_time_limit_works_as_gymnasiums(mode, limit):
    keywords = {"episode_slots": 3, "max_episode_steps": limit}
    native = gym.make_vec("FDMC-Small-v0", 2, autoreset_mode=mode.value, **keywords)
    sync = gym.make_vec("FDMC-Small-v0", 2, "sync", {"autoreset_mode": mode}, **keywords)
    assert native.autoreset_mode is native.metadata["autoreset_mode"] is mode
    native.reset(seed=0), sync.reset(seed=0)
    for _ in range(8):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert data_equivalence(ours, sync.step(actions), exact=True)
        if mode is AutoresetMode.DISABLED and ours[3].all():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            assert np.array_equal(
                *(envs.reset(options={"reset_mask": ours[3]})[0] for envs in (native, sync))
            )


def test_each_sub_environment_can_take_its_own_test_episode():
    observations, _ = gym.make_vec("FDMC-Small-v0", 2).reset(
        options={"split": "test", "episode": [4, 9]}
    )
    single, _ = gym.make("FDMC-Small-v0").reset(options={"split": "test", "episode": 9})
    assert np.array_equal(observations[1], single)


def test_call_reaches_each_sub_environment_as_trainers_expect():
    native, sync = (
        gym.make_vec("FDMC-Small-v0", 2, mode, render_mode="rgb_array") for mode in (None, "sync")
    )
    native.reset(seed=0), sync.reset(seed=0)
    assert np.array_equal(native.call("render"), sync.call("render"))
    assert np.array_equal(
        native.get_attr("slot")[1].cross_gain, sync.get_attr("slot")[1].cross_gain
    )


def test_vector_episode_statistics_add_up():
    envs = wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec("FDMC-Small-v0", 2, episode_slots=3)
    )
    envs.reset(seed=0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(3)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_spawned_workers_play_the_same_episodes():
    spawned = gym.make_vec(
        "FDMC-Small-v0", 2, vectorization_mode="async", vector_kwargs={"context": "spawn"}
    )
    native = gym.make_vec("FDMC-Small-v0", 2)
    assert np.array_equal(spawned.reset(seed=1)[0], native.reset(seed=1)[0])
    actions = native.action_space.sample()
    assert np.array_equal(spawned.step(actions)[1], native.step(actions)[1])
    spawned.close()


def test_gymnasiums_wrappers_stack():
    env = wrappers.RecordEpisodeStatistics(gym.make("FDMC-Small-v0", episode_slots=4))
    env = wrappers.FrameStackObservation(wrappers.NormalizeObservation(env), 3)
    env.reset(seed=0)
    *_, (observation, _, _, truncated, info) = (
        env.step(env.action_space.sample()) for _ in range(4)
    )
    assert observation.shape == (3, 134) and truncated and info["episode"]["l"] == 4


@pytest.mark.parametrize("num_envs", [0, 2.5, 10**7])
def test_a_bad_number_of_environments_is_refused(num_envs):
    with pytest.raises((ValueError, TypeError), match="num_envs"):
        FdmcVectorEnv(num_envs)
