import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from pettingzoo import ParallelEnv
from pettingzoo.test import parallel_api_test

from fdmc_gym import (
    DictObservation,
    MultiDiscreteAction,
    PerSubcarrier,
    Utility,
    parallel_env,
    throughput,
)
from fdmc_gym.link.olla import ON_REPORTS, choose_mcs
from fdmc_gym.network.encoding import observation_coder
from helpers import BRIEF_CELL, CELL_IDS, NETWORK, ROOT, needs_rl, run

N = BRIEF_CELL["n_subcarriers"]
both_actions = pytest.mark.parametrize("action", ["discrete", "continuous"])


class Spy(gym.Wrapper):
    """Keeps what the view was shown, and what it played."""

    def reset(self, **arguments):
        self.next, info = self.env.reset(**arguments)
        return self.next, info

    def step(self, action):
        self.seen, self.played = self.next, self.unwrapped.decode_action(action)
        self.next, *rest = self.env.step(action)
        return self.next, *rest


def view(env_id="FDMC-v0", action="discrete", keywords=(), **options):
    return PerSubcarrier(Spy(gym.make(env_id, **BRIEF_CELL | dict(keywords))), action, **options)


def random_slots(env, seed=0):
    """What was added in each slot of an episode, and its last info."""
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for slot in range(env.unwrapped.scenario.episode_slots):
        steps = [env.step(env.action_space.sample()) for _ in range(N)]
        assert all(step[0] in env.observation_space and -1 <= step[1] <= 3 for step in steps)
        assert ["slot_reward" in step[4] for step in steps] == [False] * (N - 1) + [True]
        assert sum(step[3] for step in steps) == (slot + 1 == BRIEF_CELL["episode_slots"])
        yield sum(step[4]["added_reward"] for step in steps), steps[-1][4]


@both_actions
@pytest.mark.parametrize("env_id", CELL_IDS)
def test_every_id_passes_the_checker_and_plays_its_own_episode(env_id, action):
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(PerSubcarrier(gym.make(env_id, **BRIEF_CELL), action), skip_render_check=True)
    env, plain = view(env_id, action), gym.make(env_id, **BRIEF_CELL)
    plain.reset(seed=0)
    for _, info in random_slots(env):
        replayed = plain.step(plain.unwrapped.encode_action(env.env.played))[1]
        assert info["slot_reward"] == pytest.approx(replayed, rel=1e-4)


@both_actions
@pytest.mark.parametrize(
    ("keywords", "of_silence", "tolerance"),
    [
        ({}, 0, 1e-5),
        ({"downlink_weight": "random", "sinr_gap_db": 3, "evm": 0.1}, 0, 1e-5),
        ({"bs_power_dbm": -np.inf, "uplink_power_dbm": [10, -np.inf, 20]}, 0, 1e-5),
        ({"objective": "energy"}, 0, 1e-5),
        ({"objective": "minimum-rate"}, -5 * 0.2 * 10, 1e-5),
        ({"objective": "traffic", "load_bps_hz": 20}, 0, 2e-3),
        ({"objective": "traffic", "load_bps_hz": 0}, 0, 0),
        ({"objective": Utility(np.log1p, power_price=0.5)}, 0, 2e-2),
    ],
)
def test_what_the_steps_add_is_the_slots_reward(keywords, of_silence, tolerance, action):
    for added, info in random_slots(view("FDMC-v0", action, keywords)):
        assert added == pytest.approx(info["slot_reward"] - of_silence, rel=tolerance)


def test_under_fairness_it_is_that_reward_times_a_factor_that_no_action_moves():
    factors = []
    for actions in ([0, 1, 2, 3], [27, 5, 18, 9]):
        env = view("FDMC-Fair-v0")
        env.reset(seed=1)
        infos = [env.step(action)[4] for action in [0, 4, 13, 2, *actions]][N:]
        factors.append(sum(info["added_reward"] for info in infos) / infos[-1]["slot_reward"])
    assert factors[0] == pytest.approx(factors[1], rel=1e-4)


def test_a_cost_is_zero_within_a_slot_and_the_environments_own_at_its_end():
    env = view("FDMC-QoS-v0")
    env.reset(seed=0)
    costs = [env.step(env.action_space.n - 1)[4]["cost"] for _ in range(2 * N)]
    assert costs == pytest.approx([0, 0, 0, 5 * 0.2] * 2)  # in silence, all five miss 0.2

    network = PerSubcarrier(parallel_env(**BRIEF_CELL, objective="minimum-rate"))
    network.reset(seed=0)
    silence = dict.fromkeys(network.agents, network.action_space("cell_0").n - 1)
    costs = [network.step(silence)[4]["cell_3"]["cost"] for _ in range(N)]
    assert costs == pytest.approx([0, 0, 0, 5 * 0.2])

    unconstrained = view()
    unconstrained.reset(seed=0)
    assert not any("cost" in unconstrained.step(0)[4] for _ in range(N))


def test_stale_reports_are_all_that_it_knows():
    env = view("FDMC-Mobile-v0")
    for added, info in random_slots(env):
        reported = env.unwrapped.decode_observation(env.env.seen)
        assert added == pytest.approx(throughput(reported, env.env.played), rel=1e-5)
        assert added != pytest.approx(info["slot_reward"], rel=1e-3)


def test_the_observation_and_reward_of_one_subcarrier_in_closed_form():
    env = view(keywords={"n_subcarriers": 1}, candidates=2)
    observation, _ = env.reset(seed=4)
    slot = env.unwrapped.slot
    p, q = slot.bs_power_w, slot.uplink_power_w[0]
    m, r = np.argsort(-slot.downlink_gain[0]), np.argsort(-slot.uplink_gain[0])[:2]
    snr = np.r_[slot.downlink_gain[0, m] * p, slot.uplink_gain[0, r] * q]
    inr = np.r_[(slot.cross_gain[0][r][:, m].T * q).ravel(), slot.self_interference_gain * p]
    gain = np.log1p(snr) / np.log1p(snr.max())
    expected = np.r_[gain, gain / 2, np.zeros(8), np.log1p(snr) / 5, np.log1p(inr) / 5, 0]
    np.testing.assert_allclose(observation, expected, rtol=1e-4, atol=1e-6)

    # The second downlink candidate at the third level, with the first uplink candidate.
    reward = env.step((1 * 3 + 2) * 3 + 0)[1]
    nats = np.log1p(snr[1] / 4 / (1 + inr[2])) + np.log1p(snr[2] / (1 + inr[4] / 4))
    assert reward == pytest.approx(nats / np.log1p(snr.max()), rel=1e-4)


def test_a_lone_uplink_adds_its_gain_less_its_dilution():
    env = view(candidates=1, keywords={"n_uplink": 1})
    observation, _ = env.reset(seed=0)
    for _ in range(N):
        last, (observation, reward, *_) = observation, env.step(3 * 2)
    assert last[5] > 0
    assert reward == pytest.approx(last[1] - last[5], abs=1e-5)


def test_budgets_are_shared_in_proportion_to_the_levels_only_when_overspent():
    env = view(candidates=1, keywords={"n_uplink": 1})
    bs_w, uplink_w = env.unwrapped.scenario.budgets_w
    for actions, downlink_share, uplink_share in [
        ([0, 0, 0, 0], [1 / 4] * 4, [1 / 4] * 4),
        ([1, 2, 6, 3], [4 / 6, 1 / 6, 0, 1 / 6], [0, 1 / 2, 1 / 2, 0]),
        ([3, 5, 7, 7], [1 / 4, 1 / 16, 0, 0], [0] * 4),
    ]:
        env.reset(seed=0)
        for action in actions:
            env.step(action)
        played = env.env.played
        np.testing.assert_allclose(played.downlink_power_w / bs_w, downlink_share, rtol=1e-5)
        np.testing.assert_allclose(played.uplink_power_w / uplink_w, uplink_share, rtol=1e-5)


@pytest.mark.parametrize(
    ("power", "balance", "downlink", "uplink"),
    [
        (1, 0, 1, 1),
        (0, 0, 1 / 8, 1 / 8),
        (7, -0.5, 1, 0),
        (1, 0.25, 1 / 8, 1),
        (1, 0.75, 0, 1 / 8),
        (1, -1, 0, 0),
        (-0.95, 0, 0, 0),
    ],
)
def test_a_continuous_action_is_scores_a_power_and_a_balance(power, balance, downlink, uplink):
    env = view(action="continuous", keywords={"n_subcarriers": 1}, downlink_levels=[1])
    env.reset(seed=0)
    slot = env.unwrapped.slot
    env.step([-0.5, 0.5, 0, 0.1, 0.2, power, balance])
    played = env.env.played
    assert played.downlink_user == slot.downlink_gain.argmin()
    assert played.uplink_user == slot.uplink_gain.argmin()
    assert played.downlink_power_w[0] / slot.bs_power_w == pytest.approx(downlink, rel=1e-5)
    assert played.uplink_power_w[0] / slot.uplink_power_w[0] == pytest.approx(uplink, rel=1e-5)


@pytest.mark.parametrize(("candidates", "counts"), [(1, (1, 1)), (3, (2, 3)), (50, (2, 3))])
def test_candidates_go_up_to_all_the_users(candidates, counts):
    env, (k, j) = view(candidates=candidates), counts
    assert env.action_space.n == (3 * k + 1) * (j + 1)
    assert env.observation_space.shape == (5 * (k + j) + k * j + 2,)
    assert view(action="continuous", candidates=candidates).action_space.shape == (k + j + 2,)


def test_a_coded_link_gets_the_outer_loops_mcs():
    env = view("FDMC-Modem-v0")
    inner = env.unwrapped
    loop = ON_REPORTS.suited_to(inner.scenario)
    for seed in (0, 1):
        margin_db = None
        for _ in random_slots(env, seed):
            margin_db = loop.margins(margin_db, env.env.seen[-10:])
            slot, symbols = inner.decode_observation(env.env.seen), inner.scenario.symbols_per_slot
            expected = choose_mcs(slot, env.env.played, margin_db, symbols)
            assert env.env.played.mcs.tolist() == expected.tolist()


@both_actions
def test_a_pickle_and_a_saved_spec_play_on_alike(action):
    env = PerSubcarrier(gym.make("FDMC-Traffic-v0", **BRIEF_CELL), action, candidates=2)
    assert env.spec.additional_wrappers[0].entry_point == "fdmc_gym.per_subcarrier:PerSubcarrier"
    remade = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    first = env.action_space.sample()
    for own in (env, remade):
        own.reset(seed=3)
        own.step(first)
    copies = [remade, pickle.loads(pickle.dumps(env))]
    for _ in range(2 * N):
        action = env.action_space.sample()
        step = env.step(action)
        for copy in copies:
            np.testing.assert_equal(copy.step(action), step)


@needs_rl
@both_actions
def test_stable_baselines_checks_it_and_makes_vector_environments_of_it(action):
    from stable_baselines3.common import env_checker, env_util

    env_checker.check_env(view(action=action))
    wrapper = {"wrapper_class": PerSubcarrier, "wrapper_kwargs": {"action": action}}
    envs = env_util.make_vec_env("FDMC-v0", 2, seed=5, env_kwargs=BRIEF_CELL, **wrapper)
    np.testing.assert_equal(envs.reset(), [view().reset(seed=seed)[0] for seed in (5, 6)])
    for _ in range(3 * N):
        *_, dones, infos = envs.step(np.array([envs.action_space.sample()] * 2))
    assert dones.all() and infos[0]["TimeLimit.truncated"]


@both_actions
def test_the_network_stays_a_pettingzoo_environment(action):
    env = PerSubcarrier(parallel_env(**BRIEF_CELL), action, candidates=2)
    assert isinstance(env, ParallelEnv)
    parallel_api_test(env, num_cycles=20)
    copy = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(copy.reset(seed=1), env.reset(seed=1))


def test_the_networks_reset_has_a_steps_keys_and_repeats_an_episodes_last_infos():
    env = PerSubcarrier(parallel_env(**BRIEF_CELL))
    first = env.reset(seed=0)[1]
    while env.agents:
        last = env.step(dict.fromkeys(env.agents, 0))[4]
    assert first["cell_1"].keys() == last["cell_1"].keys()
    np.testing.assert_equal(env.reset()[1], last)
    np.testing.assert_equal(env.reset(seed=0)[1], first)


def test_a_cell_adds_its_reported_throughput_less_the_price_of_its_interference():
    inner = parallel_env(**BRIEF_CELL, objective="full-buffer")
    env, coder, played, step = (
        PerSubcarrier(inner),
        observation_coder(inner.scenario),
        {},
        inner.step,
    )
    inner.step = lambda actions: played.update(actions) or step(actions)
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    for slot in range(3):
        seen, agents = inner.state().reshape(7, -1), env.agents
        infos = [env.step({a: rng.integers(20) for a in agents})[4] for _ in range(N)]
        for agent, row in zip(agents, seen, strict=True):
            own, price = inner.decode_action(played[agent]), coder.price_per_w(row)
            nats = price[:, 0] @ own.downlink_power_w
            nats += price[range(N), 1 + own.uplink_user] @ own.uplink_power_w
            assert (nats > 0) == (slot > 0)
            expected = throughput(inner.decode_observation(row), own) - nats / np.log(2) / N
            assert sum(i[agent]["added_reward"] for i in infos) == pytest.approx(expected, rel=1e-4)
            assert infos[-1][agent]["slot_reward"] == infos[-1][agent]["cell_reward"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: view(keywords={"objective": lambda info: 1.0}), r"Utility\(function\)"),
        (lambda: view(action="box"), "discrete, continuous"),
        (lambda: view(candidates=0), "candidates must be from 1"),
        (lambda: view(candidates=2.0), "candidates must be a whole number"),
        (lambda: view(downlink_levels=[1, 0]), r"downlink_levels\[1\] is 0"),
        (lambda: view(uplink_levels=1), "must be a list"),
        (lambda: view(action="continuous", uplink_levels=[1, 0.1]), "only that"),
        (lambda: PerSubcarrier(gym.make(NETWORK)), "parallel_env"),
        (lambda: PerSubcarrier(gym.make("CartPole-v1")), "must come from gym.make"),
        (lambda: PerSubcarrier(gym.make_vec("FDMC-Small-v0", 2, "sync")), "wrappers="),
        (lambda: PerSubcarrier(gym.make_vec(NETWORK, 2)), "FdmcVecEnv"),
        (lambda: PerSubcarrier(DictObservation(gym.make_vec("FDMC-v0", 2))), "Apply it first"),
        (lambda: PerSubcarrier(DictObservation(gym.make("FDMC-Small-v0"))), "Apply it first"),
        (lambda: PerSubcarrier(MultiDiscreteAction(gym.make("FDMC-Small-v0"))), "Apply it first"),
        (lambda: PerSubcarrier(view()), "Apply it first"),
        (lambda: type("Mine", (PerSubcarrier,), {})(parallel_env()), "Mine is a Gymnasium"),
    ],
)
def test_what_cannot_be_viewed_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("kind", "action", "message"),
    [
        ("discrete", -1, "from 0 to 27"),
        ("discrete", 28, "from 0 to 27"),
        ("discrete", 1.5, "whole number"),
        ("discrete", np.zeros(7), "continuous"),
        ("continuous", 0, r"shape \(7,\)"),
        ("continuous", np.full(7, np.nan), "NaN"),
    ],
)
def test_a_bad_action_is_refused_and_moves_nothing_on(kind, action, message):
    env, twin = view(action=kind), view(action=kind)
    good = env.action_space.sample()
    with pytest.raises(ResetNeeded):
        env.step(good)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises((TypeError, ValueError), match=message):
        env.step(action)
    for _ in range(3 * N):
        np.testing.assert_equal(env.step(good), twin.step(good))
    with pytest.raises(ResetNeeded):
        env.step(good)


def test_the_network_needs_every_cells_action():
    env = PerSubcarrier(parallel_env(**BRIEF_CELL))
    env.reset(seed=0)
    for actions, message in [
        ({"cell_0": 0}, "lacks cell_1, cell_2"),
        ({"x": 0}, "'x'"),
        (0, "dict"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            env.step(actions)


@pytest.mark.slow
@needs_rl
def test_the_example_trains_a_dqn_that_beats_the_first_pair(tmp_path):
    example = ROOT / "examples" / "train_dqn.py"
    result = run([sys.executable, example, "--steps", 8000, "--episodes", 1], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert 0 < result.stdout.index("dqn") < result.stdout.index("first pair")
