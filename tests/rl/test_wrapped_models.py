"""A model that trained in wrappers gets its own score, a refusal or a note."""

import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import A2C, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

from fdmc_agents import Entry
from fdmc_agents.rl import FdmcVecEnv
from fdmc_gym import DictObservation, MultiDiscreteAction
from helpers import board, make

ID, CELL = "FDMC-Small-v0", {"episode_slots": 4}
pytestmark = pytest.mark.filterwarnings("error:.*(VecNormalize|cannot be tried|other bounds)")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def new_env():
    return gym.make(ID, **CELL)


def trained(env, algorithm=A2C):
    is_dict = isinstance(env.observation_space, gym.spaces.Dict)
    options = {"buffer_size": 64} if algorithm is SAC else {}
    policy = "MultiInputPolicy" if is_dict else "MlpPolicy"
    return algorithm(policy, env, policy_kwargs={"net_arch": [8]}, seed=0, **options).learn(10)


def earned(model, wrap=lambda env: env):
    inner, normaliser = wrappers.RecordEpisodeStatistics(new_env()), model.get_vec_normalize_env()
    env = wrap(inner)
    (seen, _), is_over = env.reset(options={"split": "test", "episode": 0}), False
    while not is_over:
        seen = normaliser.normalize_obs(seen) if normaliser else seen
        seen, _, _, is_over, _ = env.step(model.predict(seen, deterministic=True)[0])
    return pytest.approx(inner.return_queue[0] / 4)


def row_of(given):
    return board({"mine": given}, ID, CELL, episodes=1, bound=False).rows[0]


class Negated(gym.Wrapper):
    def step(self, action):
        return self.env.step(-action)


class Reversed(MultiDiscreteAction):
    def action(self, action):
        return super().action(action[::-1])


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Locked(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.lock = threading.Lock()


class Scaled(VecEnvWrapper):
    def __init__(self, venv, factor):
        super().__init__(venv)
        self.factor = factor

    def reset(self):
        return self.venv.reset() * self.factor

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen * self.factor, *rest


def centred(env):
    return wrappers.TransformObservation(env, lambda seen: seen - 1, None)


def rooted(env):
    return wrappers.TransformObservation(env, np.sqrt, None)


def sticky(env):
    return wrappers.StickyAction(env, 0.1)


@pytest.mark.parametrize("wrap", [Negated, Reversed, Twice, centred])
def test_a_live_model_is_refused_without_its_wrappers_and_scored_in_them(wrap):
    model = trained(wrap(new_env()))
    with pytest.raises(ValueError, match=r"wrappers that change.*Entry\(model, wrap="):
        row_of(model)
    model.save("model")
    for given in (model, "model.zip"):
        assert row_of(Entry(given, wrap=wrap))["score"] == earned(model, wrap)


@pytest.mark.parametrize(
    "stack",
    [
        lambda: sticky(new_env()),
        lambda: Scaled(FdmcVecEnv(ID, 2, **CELL), 0.5),
        lambda: DummyVecEnv([new_env, lambda: Negated(new_env()), new_env]),
    ],
)
def test_a_rare_change_or_one_in_any_layer_is_seen(stack):
    with pytest.raises(ValueError, match="wrappers that change"):
        row_of(trained(stack()))


@pytest.mark.parametrize(
    "stack",
    [
        lambda: wrappers.NormalizeReward(Monitor(new_env(), "log")),
        lambda: wrappers.TransformAction(new_env(), lambda action: action, None),
        lambda: VecNormalize(Scaled(FdmcVecEnv(ID, 2, **CELL), 1)),
    ],
)
def test_wrappers_that_change_neither_are_let_be_and_left_untouched(stack):
    model, twin = trained(stack()), trained(stack())
    assert row_of(model)["score"] == earned(model)
    action = np.zeros((model.n_envs, *model.action_space.shape))
    np.testing.assert_equal(model.env.step(action)[:2], twin.env.step(action)[:2])


def test_our_wrappers_are_put_back_only_without_a_wrap():
    def ours(env):
        return MultiDiscreteAction(DictObservation(env))

    model = trained(ours(new_env()))
    assert row_of(model)["score"] == row_of(Entry(model, ours))["score"] == earned(model, ours)
    with pytest.raises(ValueError, match=r"MultiDiscrete.*wrap gives Box"):
        row_of(Entry(model, wrap=DictObservation))


def test_wrappers_that_cannot_be_tried_get_a_warning_and_a_note():
    def assert_is_noted(model):
        with pytest.warns(UserWarning, match=r"cannot be tried.*Entry\(model, wrap="):
            assert "Entry(model, wrap=" in row_of(model)["notes"]

    assert_is_noted(trained(Locked(new_env())))
    keywords = CELL | {"path_loss_db": lambda distance_m: 40 + 36 * np.log10(distance_m)}
    model = trained(SubprocVecEnv([lambda: rooted(gym.make(ID, **keywords))], "fork"))
    assert_is_noted(model)
    model.learn(5).env.close()
    assert_is_noted(model)
    assert row_of(Entry(model, wrap=rooted))["score"] == earned(model, rooted)


@pytest.mark.parametrize("algorithm", [A2C, SAC])
@pytest.mark.parametrize("wrap", [centred, rooted])
def test_a_models_own_statistics_come_after_its_wrappers(algorithm, wrap):
    model = trained(VecNormalize(DummyVecEnv([lambda: wrap(new_env())])), algorithm)
    model.save("model")
    with pytest.raises((ValueError, UserWarning), match="VecNormalize"):
        row_of(Entry("model.zip", wrap=wrap))
    model.env.save("vecnormalize.pkl")
    for given in (model, "model.zip"):
        assert row_of(Entry(given, wrap=wrap))["score"] == earned(model, wrap)


def test_a_forgotten_rescaling_is_doubted():
    model = trained(wrappers.RescaleAction(new_env(), 0, 1))
    with pytest.warns(UserWarning, match="other bounds"):
        row_of(Entry(model, wrap=lambda env: env))


def test_a_coded_link_is_played_through_our_wrappers_and_ranked():
    coded = CELL | {"link": "coded"}
    env, plain = MultiDiscreteAction(DictObservation(make(ID, **coded))), make(ID, **coded)
    env.reset(seed=0), plain.reset(seed=0)
    pairs, mcs = np.arange(16) % 3, np.arange(6) * 3
    seen, reward, *_ = env.step(np.r_[pairs, mcs])
    allocation = plain.decode_action(env.action(np.r_[pairs, mcs]))
    assert np.array_equal(allocation.mcs, mcs)
    assert np.array_equal(allocation.downlink_user, pairs[::2])
    flat, expected, *_ = plain.step(plain.encode_action(allocation))
    assert reward == pytest.approx(expected, rel=1e-4) and seen in env.observation_space
    assert np.allclose(np.sort(gym.spaces.flatten(env.observation_space, seen)), np.sort(flat))

    for model in (trained(env), trained(FdmcVecEnv(ID, 2, **coded))):
        wrap = (lambda e: MultiDiscreteAction(DictObservation(e))) if model.n_envs == 1 else None
        policies = {"bare": model, "entry": Entry(model, wrap=wrap or (lambda e: e))}
        one, other = board(policies, ID, coded, episodes=1, bound=False).rows
        assert one["score"] == other["score"] and one["status"] == "ok"
