import shlex
from functools import cache

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from fdmc_agents import make_policy, upper_bound
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import scoring_of
from fdmc_agents.cli import main
from fdmc_agents.policies.shipped import WEIGHTS, shipped_weights
from fdmc_agents.rl import FdmcVecEnv, SharedPolicy, acting
from fdmc_agents.rl.checkpoint import read_checkpoint
from fdmc_agents.training import loop
from fdmc_agents.training.learners import LEARNERS
from fdmc_agents.training.start import REPLACED_DIGESTS
from fdmc_gym import DictObservation, throughput
from fdmc_gym.env import make_env
from helpers import NETWORK, TINY, make

STRONG_AND_FLAT = {"path_loss_exponent": 2.7, "shadowing_db": 10, "delay_spread_s": 3e-8}


@pytest.mark.parametrize("agent", ["ppo", "credit-pg"])
@pytest.mark.parametrize("env_id", ["FDMC-v0", "FDMC-Traffic-v0"])
def test_permuting_users_and_subcarriers_permutes_the_action(agent, env_id, monkeypatch):
    # Error diffusion rounds the subcarriers in their order, so the model is tested without it.
    monkeypatch.setattr(acting, "round_pairs", lambda logits, *_: logits.argmax(axis=2))
    sizes = {"n_subcarriers": 12, "n_downlink": 4, "n_uplink": 5}
    env = DictObservation(
        make(
            env_id,
            **sizes,
            downlink_weight="random",
            uplink_weight="random",
            **({"burst_share": 1, "load_bps_hz": 300} if "Traffic" in env_id else {}),
        )
    )
    observation, _ = env.reset(seed=0)
    i, m, r = (np.random.default_rng(size).permutation(size) for size in sizes.values())
    orders = {
        "downlink_gain": (i, m),
        "uplink_gain": (i, r),
        "cross_gain": (i, r, m),
        "self_interference_gain": (i,),
    }
    shuffled = {
        name: part[np.ix_(*orders.get(name, (m if name.startswith("down") else r,)))]
        for name, part in observation.items()
    }
    policy = make_policy(agent, env)
    plain, moved = (
        env.unwrapped.decode_action(policy.predict(o)[0]) for o in (observation, shuffled)
    )
    for way, order in (("downlink", m), ("uplink", r)):
        power_w = getattr(moved, f"{way}_power_w")
        assert power_w == pytest.approx(getattr(plain, f"{way}_power_w")[i], rel=1e-3)
        on = power_w > 0
        assert on.any()
        assert np.array_equal(
            order[getattr(moved, f"{way}_user")][on], getattr(plain, f"{way}_user")[i][on]
        )


@pytest.mark.parametrize(
    ("agent", "keywords", "least"),
    [
        ("ppo", {}, 0.99),
        ("ppo", STRONG_AND_FLAT, 0.99),
        ("credit-pg", STRONG_AND_FLAT, 0.995),
        ("credit-pg", {}, 0.993),
        ("credit-pg", {"n_subcarriers": 32, "n_downlink": 20, "n_uplink": 5}, 0.98),
        ("credit-pg", {"downlink_weight": "random", "uplink_weight": "random"}, 0.98),
    ],
)
def test_the_shipped_agents_stand_near_the_bound(agent, keywords, least):
    env = make(**keywords)
    policy, earned, bound = make_policy(agent, env), 0, 0
    for episode in range(20):
        observation, _ = env.reset(options={"split": "validation", "episode": episode})
        earned += throughput(env.slot, env.decode_action(policy.predict(observation)[0]))
        bound += upper_bound(env.slot)
    assert earned > least * bound


@cache
def rate_on_validation(name, env_id, episodes):
    env = make(env_id)
    policy = make_policy(name, env)
    scores = [play_policy(env, policy, "validation", e)["score"] for e in range(episodes)]
    return scoring_of(env.scenario.describe()).as_rate(np.mean(scores))


@pytest.mark.parametrize(
    ("agent", "env_id", "episodes", "least"),
    [
        ("credit-pg", "FDMC-Mobile-v0", 2, 1.03),
        ("credit-pg", "FDMC-Traffic-v0", 2, 1.04),
        ("credit-pg", "FDMC-Fair-v0", 2, 0.98),
        ("credit-pg", NETWORK, 2, 1.3),
        ("ppo", "FDMC-Mobile-v0", 10, 1.0),  # its small lead drowns in the spread of two drops
        ("ppo", "FDMC-Traffic-v0", 2, 1.03),
        ("ppo", "FDMC-Fair-v0", 2, 0.98),
        ("ppo", NETWORK, 2, 1.3),
    ],
)
def test_each_scenario_gets_its_own_agent_which_holds_its_own(agent, env_id, episodes, least):
    path = shipped_weights(agent, make(env_id).scenario)
    assert env_id in read_checkpoint("", path.read_bytes()).about["command"]
    ours, sca = (rate_on_validation(name, env_id, episodes) for name in (agent, "sca"))
    assert ours > least * sca


@pytest.mark.parametrize(
    "path",
    [p for p in sorted(WEIGHTS.iterdir()) if "deep" not in p.stem],
    ids=lambda path: path.stem,
)
def test_shipped_weights_are_small_and_their_command_starts_their_run(path, tmp_path, monkeypatch):
    about = read_checkpoint(path.name, path.read_bytes()).about
    assert path.stat().st_size < 1e6
    assert 0 < about["steps"] <= about["settings"]["steps"]

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(loop, "reference_scores", lambda env: {})
    monkeypatch.setattr(loop, "validate", lambda env, policy: 1.0)
    monkeypatch.setattr(loop, "_train_round", lambda *_: None)
    monkeypatch.setattr(loop.LearningCurve, "plot", interrupt)
    fdmc, *words, _ = shlex.split(about["command"])
    main([*words, str(tmp_path)])
    again = read_checkpoint("", (tmp_path / "best.safetensors").read_bytes()).about
    assert fdmc == "fdmc"
    assert again["settings"] == LEARNERS[about["agent"]].Settings.ONCE_UNNAMED | about["settings"]
    for key in ("agent", "seed", "scenario"):
        assert again[key] == about[key]
    # The modem's file was trained in two stages, and the first was never released.
    replaced = REPLACED_DIGESTS | {"credit-pg-modem": "7d1d88685ef6bf92"}
    assert about["start"] in (again["start"], replaced.get(path.stem, again["start"]))


@pytest.mark.parametrize("agent", ["ppo", "credit-pg"])
@pytest.mark.parametrize("demand", ["full-buffer", "traffic"])
def test_in_a_network_without_weights_of_its_own_a_cell_ignores_its_neighbours(agent, demand):
    network = make(NETWORK, demand=demand)
    cell = make_env(network.scenario.cell)
    network.reset(seed=0)
    observation = network.step(np.zeros(network.action_space.shape))[0]
    own_part = observation[:, : cell.observation_space.shape[0]]
    alone = make_policy(agent, cell).predict(own_part)[0]
    assert np.array_equal(make_policy(agent, network).predict(observation)[0], alone)


@pytest.mark.parametrize("network", ["deep", "lean"])
def test_the_policy_class_scores_its_own_draws_alike_and_survives_a_zip(network, tmp_path):
    env = make(**TINY)
    with pytest.raises(ValueError, match="2 or 3 downlink users"):
        PPO(SharedPolicy, env)
    model = PPO(
        SharedPolicy,
        env,
        n_steps=8,
        batch_size=8,
        policy_kwargs={"n_downlink": 2, "network": network},
        seed=0,
    ).learn(8)
    rows = np.array([env.reset(seed=seed)[0] for seed in (0, 1, 0, 2)])
    actions, _, log_prob = model.policy(torch.as_tensor(rows))
    for row in range(4):
        alone = model.policy.evaluate_actions(torch.as_tensor(rows[[row]]), actions[[row]])[1]
        assert alone.item() == pytest.approx(log_prob[row].item(), abs=1e-3)
    model.save(tmp_path / "model")
    for loaded in (PPO.load(tmp_path / "model"), make_policy(tmp_path / "model.zip", env)):
        assert np.array_equal(
            loaded.predict(rows, deterministic=True)[0], model.predict(rows, deterministic=True)[0]
        )


def test_the_vec_env_plays_as_stable_baselines_own_does():
    from stable_baselines3.common.vec_env import DummyVecEnv

    keywords = TINY | {"episode_slots": 2}
    native = FdmcVecEnv("FDMC-Traffic-v0", 3, **keywords)
    dummy = DummyVecEnv([lambda: make("FDMC-Traffic-v0", **keywords)] * 3)
    native.seed(4), dummy.seed(4)
    assert np.array_equal(native.reset(), dummy.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, 3, 28)):
        np.testing.assert_equal(native.step(actions), dummy.step(actions))
