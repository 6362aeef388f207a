import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, DDPG, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from fdmc_agents import make_policy
from fdmc_gym import DictObservation, MultiDiscreteAction
from helpers import make

ID = "FDMC-Small-v0"
SHORT = {PPO: {"n_steps": 16, "batch_size": 16}, A2C: {}}
OFF_POLICY = {"buffer_size": 64, "learning_starts": 8, "batch_size": 8}


def trained(algorithm, env, policy="MlpPolicy", **options):
    options |= SHORT.get(algorithm, OFF_POLICY)
    return algorithm(policy, env, policy_kwargs={"net_arch": [8]}, seed=0, **options).learn(16)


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


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize(
    "statistics",
    ["run_9_steps_vecnormalize.pkl", "run_vecnormalize_9_steps.pkl", "vec_normalize.pkl"],
)
def test_vec_normalize_statistics_are_needed_and_used(tmp_path, algorithm, statistics):
    normaliser = VecNormalize(DummyVecEnv([lambda: gym.make(ID)]))
    model, path, env = trained(algorithm, normaliser), tmp_path / "run_9_steps.zip", make(ID)
    model.save(path)
    with pytest.raises(ValueError, match="VecNormalize"):
        make_policy(path, env)
    normaliser.save(tmp_path / statistics)
    observation, _ = env.reset(seed=0)
    expected, _ = model.predict(normaliser.normalize_obs(observation), deterministic=True)
    assert np.array_equal(make_policy(path, env).predict(observation)[0], expected)


def test_another_models_statistics_are_not_applied(tmp_path):
    VecNormalize(DummyVecEnv([lambda: gym.make(ID)]), clip_obs=0.1).save(
        tmp_path / "vecnormalize.pkl"
    )
    model, env = trained(PPO, gym.make(ID)), make(ID)
    model.save(tmp_path / "model")
    assert reward_of(make_policy(tmp_path / "model", env), env) == reward_of(model, env)


def test_a_faulty_zip_says_which_fault(tmp_path):
    path = tmp_path / "model.zip"
    trained(A2C, gym.make(ID)).save(path)
    with pytest.raises(ValueError, match="other spaces"):
        make_policy(path, make())
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        make_policy(path, make(ID))
    trained(A2C, gym.wrappers.NormalizeObservation(gym.make(ID))).save(path)
    with pytest.raises(ValueError, match="rescales"):
        make_policy(path, make(ID))
