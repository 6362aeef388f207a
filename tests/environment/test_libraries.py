"""What other libraries take for granted in an environment."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import IDS, TINY, make, needs_rl

SMALL = "FDMC-Small-v0"
either_kind = pytest.mark.parametrize(
    "build",
    [lambda **given: gym.make(SMALL, **given), lambda **given: gym.make_vec(SMALL, 2, **given)],
    ids=["single", "vector"],
)


@either_kind
def test_an_unknown_keyword_is_refused_in_the_words_that_torchrl_looks_for(build):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        build(frameskip=1)


@pytest.mark.parametrize("env_id", IDS)
def test_every_info_has_a_dtype_and_a_shape(env_id):
    env = make(env_id, **TINY)
    env.reset(seed=0)
    info = env.step(env.action_space.sample())[4]
    assert info and all(isinstance(value, np.ndarray | np.generic) for value in info.values())


@either_kind
def test_a_generator_that_is_set_seeds_the_next_episodes(build):
    def episodes(seed, seed_before=None):
        env = build()
        if seed_before is not None:
            env.reset(seed=seed_before)
        env.np_random = np.random.default_rng(seed)
        return np.array([env.reset()[0] for _ in range(2)])

    assert np.array_equal(episodes(1), episodes(1))
    assert np.array_equal(episodes(1), episodes(1, seed_before=7))
    assert not np.array_equal(episodes(1), episodes(2))
    assert not np.array_equal(*episodes(1))


def starts(split, count):
    env = make(SMALL)
    return [env.reset(options={"split": split, "episode": n})[0] for n in range(count)]


@pytest.mark.parametrize("split", ["validation", "test"])
def test_plain_resets_stay_in_the_split(split):
    env, envs = gym.make(SMALL, split=split), gym.make_vec(SMALL, 2, split=split)
    assert np.array_equal([env.reset(seed=seed)[0] for seed in (5, None, None)], starts(split, 3))
    assert np.array_equal([*envs.reset(seed=5)[0], *envs.reset()[0]], starts(split, 4))
    in_training = env.reset(seed=0, options={"split": "train"})[0]
    assert np.array_equal(in_training, make(SMALL).reset(seed=0)[0])
    assert np.array_equal(gym.make(env.spec).reset()[0], starts(split, 1)[0])


def test_other_vectorisers_are_told_that_their_rows_repeat_an_evaluation_episode():
    with pytest.warns(UserWarning, match="same slots.*evaluation episode.*spread=True"):
        gym.make_vec(SMALL, 2, "sync", split="test").reset(seed=0)
    with pytest.raises(TypeError, match="native vector environment"):
        gym.make_vec(SMALL, 2, "sync", spread=True)


@either_kind
def test_a_misspelt_split_is_refused(build):
    with pytest.raises(ValueError, match="Did you mean 'validation'"):
        build(split="valid")


@needs_rl
@pytest.mark.filterwarnings("ignore:Training and eval env")
@pytest.mark.parametrize("n_envs", [None, 2])
def test_stable_baselines_evaluates_on_the_split_throughout(n_envs):
    from stable_baselines3 import PPO
    from stable_baselines3.common.callbacks import EvalCallback
    from stable_baselines3.common.evaluation import evaluate_policy

    from fdmc_agents.rl import FdmcVecEnv

    def held_out():
        keywords = {"split": "validation", "episode_slots": 2}
        return FdmcVecEnv(SMALL, n_envs, **keywords) if n_envs else gym.make(SMALL, **keywords)

    def by_hand(episode):
        env = make(SMALL, episode_slots=2)
        observation, _ = env.reset(options={"split": "validation", "episode": episode})
        total = 0.0
        for _ in range(2):
            observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
            total += reward
        return total

    model = PPO("MlpPolicy", SMALL, n_steps=2, batch_size=2, learning_rate=0, seed=0)
    expected = [by_hand(episode) for episode in range(4)]
    returns, _ = evaluate_policy(model, held_out(), 4, return_episode_rewards=True, warn=False)
    assert returns == pytest.approx(expected, rel=1e-4)
    callback = EvalCallback(held_out(), n_eval_episodes=4, eval_freq=2, verbose=0, warn=False)
    model.learn(2, callback)
    assert callback.last_mean_reward == pytest.approx(np.mean(expected), rel=1e-4)
