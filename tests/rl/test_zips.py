import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, TQC, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from fdmc_agents import make_policy
from fdmc_agents.rl import FdmcVecEnv, SharedPolicy
from fdmc_gym import DictObservation, MultiDiscreteAction
from helpers import NETWORK, TINY, board, make

ID = "FDMC-Small-v0"
SHORT = dict.fromkeys((PPO, TRPO, RecurrentPPO), {"n_steps": 16, "batch_size": 16})  # noqa: RUF024
SHORT |= {A2C: {}, ARS: {"n_delta": 1, "zero_policy": False}}
pytestmark = pytest.mark.filterwarnings("error:.*(VecNormalize|may change|taken to know)")
OFF_POLICY = {"buffer_size": 64, "learning_starts": 8, "batch_size": 8}


def trained(algorithm, env, policy="MlpPolicy", seed=0, steps=16, callback=None, **options):
    options |= SHORT.get(algorithm, OFF_POLICY)
    model = algorithm(policy, env, policy_kwargs={"net_arch": [8]}, seed=seed, **options)
    return model.learn(steps, callback)


def vectorised(**keywords):
    return DummyVecEnv([lambda: gym.make(ID, **keywords)])


def normalised(algorithm=PPO, **options):
    return trained(algorithm, VecNormalize(vectorised()), **options)


def assert_acts_as(model, name, normaliser=None):
    env = make(ID)
    observation, _ = env.reset(seed=0)
    seen = normaliser.normalize_obs(observation) if normaliser else observation
    action, _ = make_policy(name, env).predict(observation)
    assert np.array_equal(action, model.predict(seen, deterministic=True)[0])


def saved_again(model, path):
    model.save(path)
    type(model).load(path, env=model.env).save(path)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reward_of(policy, env):
    observation, _ = env.reset(seed=9)
    return env.step(policy.predict(observation, deterministic=True)[0])[1]


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PPO, {}),
        (PPO, {"use_sde": True}),
        (A2C, {}),
        (SAC, {}),
        (SAC, {"use_sde": True}),
        (TD3, {}),
        (DDPG, {}),
        (ARS, {}),
        (TQC, {}),
        (TRPO, {}),
        (RecurrentPPO, {"policy": "MlpLstmPolicy"}),
    ],
)
def test_a_zip_of_any_algorithm_acts_as_its_model_did(tmp_path, algorithm, options):
    model = trained(algorithm, gym.make(ID), **options)
    model.save(tmp_path / "model")
    env = make(ID)
    assert reward_of(make_policy(tmp_path / "model", env), env) == reward_of(model, env)


def test_our_wrappers_are_put_back(tmp_path):
    wrapped = MultiDiscreteAction(DictObservation(gym.make(ID)))
    model = trained(PPO, wrapped, "MultiInputPolicy")
    model.save(tmp_path / "model")
    for env in (make(ID), wrapped):
        assert reward_of(make_policy(tmp_path / "model.zip", env), env) == reward_of(model, wrapped)


def test_a_masked_model_loads_with_a_warning():
    env = MultiDiscreteAction(gym.make(ID))
    env.action_masks = lambda: np.ones(env.action_space.nvec.sum(), bool)
    model = MaskablePPO("MlpPolicy", env, **SHORT[PPO]).learn(16)
    model.save("model")
    with pytest.warns(UserWarning, match="without action masks"):
        assert reward_of(make_policy("model", make(ID)), make(ID)) == reward_of(model, env)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize(
    "file", ["model_vecnormalize.pkl", "vec_normalize.pkl", f"{ID}/vecnormalize.pkl"]
)
def test_statistics_are_needed_found_and_used(algorithm, file):
    model = normalised(algorithm)
    model.save("model")
    for name in ("model", "model.zip+none"):
        with pytest.raises(ValueError, match="VecNormalize"):
            make_policy(name, make(ID))
    Path(ID).mkdir()
    model.env.save(file)
    assert_acts_as(model, "model", model.env)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_each_checkpoint_takes_its_own_statistics(algorithm):
    callback = CheckpointCallback(10, ".", "run", save_vecnormalize=True)
    normalised(algorithm, steps=32, callback=callback).env.save("vecnormalize.pkl")
    for steps in (10, 30):
        own = VecNormalize.load(f"run_vecnormalize_{steps}_steps.pkl", vectorised())
        assert_acts_as(algorithm.load(f"run_{steps}_steps"), f"run_{steps}_steps", own)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("steps", [16, 64])
def test_another_runs_statistics_are_refused_or_passed_over(algorithm, steps):
    model = normalised(algorithm, steps=64)
    model.save("model")
    normalised(algorithm, seed=1, steps=steps).env.save("model_vecnormalize.pkl")
    with pytest.raises(ValueError, match="are not those"):
        make_policy("model", make(ID))
    model.env.save("vecnormalize.pkl")
    assert_acts_as(model, "model", model.env)


def test_later_statistics_load_with_a_warning_and_the_user_chooses_among_several():
    model = normalised()
    model.save("best_model")
    best = PPO.load("best_model")
    model.learn(32, reset_num_timesteps=False).env.save("vecnormalize.pkl")
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert_acts_as(best, "best_model", model.env)
    model.learn(16, reset_num_timesteps=False).env.save("vec_normalize.pkl")
    with pytest.raises(ValueError, match="Several files"):
        make_policy("best_model", make(ID))
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert_acts_as(best, "best_model.zip+vec_normalize.pkl", model.env)


def test_a_model_that_was_saved_again_is_still_told_from_a_plain_one():
    model, plain = normalised(), trained(PPO, gym.make(ID))
    saved_again(model, "model")
    saved_again(plain, "plain")
    with pytest.raises(ValueError, match="VecNormalize"):
        make_policy("model", make(ID))
    model.env.save("vecnormalize.pkl")
    assert_acts_as(plain, "plain")
    with pytest.raises(ValueError, match="without VecNormalize"):
        make_policy("plain.zip+vecnormalize.pkl", make(ID))
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert_acts_as(model, "model", model.env)


def test_an_off_policy_model_that_was_saved_again_is_never_taken_on_trust():
    model = normalised(SAC)
    saved_again(model, "model")
    with pytest.warns(UserWarning, match="does not show"):
        assert_acts_as(model, "model")
    assert_acts_as(model, "model.zip+none")
    model.env.save("vecnormalize.pkl")
    assert_acts_as(model, "model", model.env)


def test_ars_needs_its_statistics_though_it_keeps_only_its_first_observation():
    model = normalised(ARS)
    model.save("model")
    with pytest.raises(ValueError, match="VecNormalize"):
        make_policy("model", make(ID))
    model.env.save("vecnormalize.pkl")
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert_acts_as(model, "model", model.env)


def test_scaled_rewards_need_no_statistics():
    model = trained(PPO, VecNormalize(vectorised(), norm_obs=False))
    model.save("model")
    assert_acts_as(model, "model")
    saved_again(model, "model")
    model.env.save("vecnormalize.pkl")
    with pytest.warns(UserWarning, match="only its rewards"):
        assert_acts_as(model, "model")


@pytest.mark.parametrize(
    ("stack", "cause"),
    [
        (lambda: gym.wrappers.NormalizeObservation(gym.make(ID)), "rescales observations"),
        (lambda: gym.wrappers.RescaleAction(gym.make(ID), 0, 1), "RescaleAction"),
        (lambda: VecFrameStack(vectorised(), 3), "stacks 3"),
        (lambda: gym.wrappers.FrameStackObservation(gym.make(ID), 2), "stacks 2"),
        (lambda: gym.wrappers.FlattenObservation(DictObservation(gym.make(ID))), "reorders"),
        (lambda: gym.make(ID, demand="fair"), 'other spaces.*objective="fair"'),
        (lambda: gym.make(ID, n_subcarriers=16), r"other spaces.*\(8 x 3 x 3\)"),
    ],
)
def test_other_spaces_are_refused_with_their_cause(stack, cause):
    model = trained(A2C, stack())
    model.save("model")
    for given in ("model.zip", model):
        with pytest.raises(ValueError, match=cause):
            board({"mine": given}, ID, {})


def test_swapped_users_are_refused_where_that_shows_and_doubted_where_not():
    swapped = make(**TINY | {"n_downlink": 3, "n_uplink": 2})
    PPO(SharedPolicy, make(**TINY), policy_kwargs={"n_downlink": 2}).save("shared")
    with pytest.raises(ValueError, match="2 downlink and 3 uplink"):
        make_policy("shared.zip+none", swapped)
    model = trained(A2C, make(**TINY))
    model.save("flat")
    with pytest.warns(UserWarning, match="taken to know"):
        make_policy("flat", swapped)
    with pytest.raises(ValueError, match="2 downlink and 3 uplink"):
        board({"mine": model}, keywords=swapped.scenario.keywords())


def test_a_cut_zip_is_called_truncated():
    trained(A2C, gym.make(ID)).save("model")
    Path("model.zip").write_bytes(Path("model.zip").read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        make_policy("model", make(ID))


def test_make_policy_heeds_the_wrappers_of_its_env():
    model = normalised()
    model.save("model")
    model.env.save("vecnormalize.pkl")
    model.env.training = False
    policy, observation = make_policy("model", model.env), model.env.reset()
    assert np.array_equal(*(p.predict(observation, deterministic=True)[0] for p in (policy, model)))
    with pytest.raises(ValueError, match="normalised already"):
        make_policy("model", make(ID)).predict(observation)
    with pytest.raises(ValueError, match="are not those"):
        make_policy("model", VecNormalize(vectorised()))
    for name in ("model", "sca"):
        with pytest.raises(ValueError, match="rescales actions"):
            make_policy(name, gym.wrappers.RescaleAction(gym.make(ID), 0, 1))
    with pytest.warns(UserWarning, match="TransformObservation may change"):
        make_policy("sca", gym.wrappers.TransformObservation(gym.make(ID), np.sqrt, None))


def test_a_live_model_and_its_zip_score_as_their_own_stack_does():
    model, env, rewards = normalised(), make(ID, episode_slots=2), []
    for episode in range(3):
        observation, _ = env.reset(options={"split": "test", "episode": episode})
        for _ in range(2):
            action, _ = model.predict(model.env.normalize_obs(observation), deterministic=True)
            observation, reward, *_ = env.step(action)
            rewards.append(reward)
    model.save("model")
    model.env.save("vecnormalize.pkl")
    rows = board({"live": model, "zip": "model.zip"}, ID, {"episode_slots": 2}, jobs=2).rows
    assert [row["score"] for row in rows] == pytest.approx([np.mean(rewards)] * 2)
    assert "from its env" in rows[0]["notes"] and "from vecnormalize.pkl" in rows[1]["notes"]

    hidden = trained(A2C, gym.wrappers.TransformObservation(gym.make(ID), np.sqrt, None))
    for given, cause in ((PPO.load("model"), "VecNormalize"), (hidden, "TransformObservation")):
        with pytest.raises(ValueError, match=cause):
            board({"mine": given}, ID, {})


def test_a_model_of_one_cell_acts_in_each_cell_of_a_network():
    cell = {"n_subcarriers": 2, "n_downlink": 2, "n_uplink": 2, "episode_slots": 1}
    model, env = trained(A2C, FdmcVecEnv(NETWORK, **cell)), make(NETWORK, **cell)
    model.save("model")
    observation, _ = env.reset(options={"split": "test", "episode": 0})
    expected = env.step(model.predict(observation, deterministic=True)[0])[1]
    rows = board({"live": model, "zip": "model.zip"}, NETWORK, cell, episodes=1, bound=False).rows
    assert [row["score"] for row in rows] == pytest.approx([expected] * 2, rel=1e-4)
    assert reward_of(make_policy("model", env), env) == reward_of(model, env)


def test_equal_weights_in_other_networks_are_scored_apart():
    models = {
        kind.__name__: PPO("MlpPolicy", make(ID), policy_kwargs={"activation_fn": kind}, seed=0)
        for kind in (torch.nn.Tanh, torch.nn.ReLU)
    }
    one, other = board(models, ID, {"episode_slots": 1}).rows
    assert one["score"] != other["score"]


def test_a_zip_without_pytorch_weights_as_sbx_writes_is_told_to_come_as_a_live_model():
    trained(A2C, gym.make(ID)).save("whole")
    with zipfile.ZipFile("whole.zip") as whole, zipfile.ZipFile("sbx.zip", "w") as without:
        without.writestr("data", whole.read("data"))
    with pytest.raises(ValueError, match=r"SBX.*live model"):
        make_policy("sbx.zip", make(ID))
