"""PettingZoo and Stable-Baselines3 see the network that Gymnasium sees."""

import copy
import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_parallel_state
from pettingzoo.test.state_test import test_state as check_state
from pettingzoo.test.state_test import test_state_space as check_state_space
from pettingzoo.utils import parallel_to_aec

from fdmc_gym import DictObservation, MultiDiscreteAction, parallel_env
from fdmc_gym.objectives import OBJECTIVES
from helpers import NETWORK, ROOT, TINY, make, needs_rl, run

SHORT = TINY | {"episode_slots": 3, "reward": "own"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords", [{"episode_slots": 5}, TINY | {"episode_slots": 3, "n_cells": 1}]
)
def test_pettingzoos_api_seed_and_state_tests(keywords):
    parallel_api_test(parallel_env(NETWORK, **keywords), num_cycles=10)
    parallel_seed_test(lambda: parallel_env(NETWORK, **keywords), num_cycles=10)
    in_turns = parallel_to_aec(parallel_env(NETWORK, **keywords))
    check_state_space(in_turns)
    check_state(in_turns, num_cycles=10)
    check_parallel_state(parallel_env(NETWORK, **keywords))


def test_the_agents_play_the_rows_of_the_gymnasium_environment():
    agents, env = parallel_env(**SHORT), make(NETWORK, **SHORT)
    assert np.array_equal(list(agents.reset(seed=2)[0].values()), env.reset(seed=2)[0])
    assert agents.agents == [f"cell_{cell}" for cell in range(7)]
    while agents.agents:
        action = env.action_space.sample()
        backwards = dict(zip(agents.agents[::-1], action[::-1], strict=True))
        observations, rewards, terminated, truncated, infos = agents.step(backwards)
        observation, _, _, done, info = env.step(action)
        assert np.array_equal(list(observations.values()), observation)
        assert np.array_equal(agents.state(), observation.ravel())
        assert list(rewards.values()) == info["cell_reward"].tolist()
        assert np.array_equal(infos["cell_5"]["uplink_rate"], info["uplink_rate"][5])
        assert set(terminated.values()) == {False} and set(truncated.values()) == {done}
    assert done


def test_parallel_env_takes_the_keywords_of_gym_make():
    agents = parallel_env(f"fdmc_gym:{NETWORK}", max_episode_steps=1, split="test", **SHORT)
    expected = make(NETWORK, **SHORT).reset(options={"split": "test"})[0]
    assert np.array_equal(agents.reset()[0]["cell_0"], expected[0])
    agents.step({agent: agents.action_space(agent).sample() for agent in agents.agents})
    assert not agents.agents
    with pytest.raises(gym.error.ResetNeeded):
        agents.step({})


def test_mistakes_with_agents_are_named():
    with pytest.raises(ValueError, match="single cell"):
        parallel_env("FDMC-v0")
    agents = parallel_env(**SHORT)
    with pytest.raises(ValueError, match="Did you mean 'split'"):
        agents.reset(options={"spilt": "test"})
    agents.reset(seed=0)
    actions = {agent: agents.action_space(agent).sample() for agent in agents.agents}
    for bad, message in (
        ({"cell_0": actions["cell_0"]}, "lacks cell_1"),
        (actions | {"cell_7": 0}, "Unknown agent 'cell_7'"),
        (actions | {"cell_2": np.zeros(3)}, "action of cell_2"),
        (list(actions.values()), "dict by agent"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            agents.step(bad)


@needs_rl
def test_stable_baselines_gets_a_row_for_each_cell_of_each_network():
    from fdmc_agents.rl import FdmcVecEnv

    rows = FdmcVecEnv(NETWORK, 2, **SHORT)
    envs = gym.make_vec(NETWORK, 2, autoreset_mode="SameStep", **SHORT)
    rows.seed(4)
    assert np.array_equal(rows.reset(), np.vstack(envs.reset(seed=4)[0]))
    assert rows.num_envs == 14 and rows.action_space.shape == envs.action_space.shape[2:]
    for _ in range(6):
        actions = envs.action_space.sample()
        observations, rewards, dones, infos = rows.step(np.vstack(actions))
        expected, _, _, truncated, info = envs.step(actions)
        assert np.array_equal(observations, np.vstack(expected))
        assert rewards == pytest.approx(info.get("final_info", info)["cell_reward"].ravel())
        assert np.array_equal(dones, truncated.repeat(7))
    assert infos[9]["TimeLimit.truncated"]
    assert np.array_equal(infos[9]["terminal_observation"], info["final_obs"][1][2])

    rows.set_options([{"split": "test", "episode": episode} for episode in (3, 8)])
    expected = envs.reset(options={"split": "test", "episode": [3, 8]})[0]
    assert np.array_equal(rows.reset(), np.vstack(expected))


@pytest.mark.slow
@needs_rl
def test_the_example_trains_one_policy_and_ranks_it(tmp_path):
    example = ROOT / "examples" / "train_network.py"
    result = run([sys.executable, example, "--steps", 224, "--episodes", 1], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stdout.split("rank")[1].splitlines()[1].split()[1] == "sca-priced"
    assert "my ppo" in result.stdout and (tmp_path / "runs" / "network-ppo.zip").exists()


def sampled(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


def test_pickled_copies_draw_their_own_episodes_and_deep_copies_go_on_alike():
    env = parallel_env(**SHORT)
    env.reset(seed=0)
    copies = [*(pickle.loads(pickle.dumps(env)) for _ in range(3)), copy.deepcopy(env), env]
    actions = sampled(env)
    assert len({own.step(actions)[1]["cell_0"] for own in copies}) == 1
    starts = [own.reset()[0]["cell_0"].tobytes() for own in copies]
    assert len(set(starts)) == 4 and starts[-1] == starts[-2]


def test_copies_in_an_evaluation_split_are_told_that_they_play_the_same():
    stored = pickle.dumps(parallel_env(split="validation", **SHORT))
    with pytest.warns(UserWarning, match="same slots"):
        pickle.loads(stored).reset()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pickle.loads(stored).reset(options={"episode": 3})


@pytest.mark.parametrize(
    "objective", [*sorted({*OBJECTIVES} - {"max-min"}), lambda info: info["bs_power_w"]]
)
def test_the_infos_of_reset_have_a_steps_keys_and_hide_nothing_of_the_last_step(objective):
    def forms(info):
        return {key: (np.shape(value), np.asarray(value).dtype) for key, value in info.items()}

    env = parallel_env(objective=objective, **SHORT)
    infos = [env.reset(seed=0)[1]["cell_1"]]
    while env.agents:
        infos.append(env.step(sampled(env))[4]["cell_1"])
    assert all(forms(info) == forms(infos[0]) for info in infos)
    assert not any(np.any(value) for value in infos[0].values())
    assert [info["TimeLimit.truncated"] for info in infos] == [False, False, False, True]
    np.testing.assert_equal(infos[-1] | env.reset()[1]["cell_1"], infos[-1])  # as SuperSuit does
    assert not env.reset()[1]["cell_1"]["TimeLimit.truncated"]


def test_our_wrappers_act_for_each_agent_as_they_do_for_each_row():
    agents, env = (
        MultiDiscreteAction(DictObservation(own))
        for own in (parallel_env(**SHORT), make(NETWORK, **SHORT))
    )
    parallel_api_test(agents, num_cycles=4)
    agents = pickle.loads(pickle.dumps(agents))
    agents.reset(seed=1), env.reset(seed=1)
    actions = sampled(agents)
    seen, rewards, *_ = agents.step(actions)
    rows, *_, info = env.step(list(actions.values()))
    assert list(rewards.values()) == info["cell_reward"].tolist()
    assert seen["cell_2"] in agents.observation_space("cell_2")
    np.testing.assert_equal(seen["cell_2"], {key: part[2] for key, part in rows.items()})


@needs_rl
def test_the_scenario_of_every_view_is_fixed():
    from fdmc_agents.rl import FdmcVecEnv

    for env in (parallel_env(**SHORT), FdmcVecEnv(NETWORK, **SHORT)):
        with pytest.raises(AttributeError, match="scenario is fixed"):
            env.scenario = env.scenario
