import ast
import re
import tracemalloc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_gym import Allocation, DictObservation, MultiDiscreteAction, Utility, throughput
from fdmc_gym.network.encoding import observation_coder
from helpers import GAINS, NETWORK, ROOT, TINY, make

DEMANDS = ["full-buffer", "fair", "traffic"]
N, K, J = TINY.values()
seeds = st.integers(0, 2**32)


def started(seed=0, n_steps=2, **keywords):
    """A small network some slots into an episode, and its next action."""
    env = make(NETWORK, **TINY | keywords)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(n_steps):
        env.step(env.action_space.sample())
    return env, env.action_space.sample()


def transmitted_w(allocations):
    """(N, C, 1 + J)."""
    power_w = np.zeros((N, len(allocations), 1 + J))
    for cell, own in enumerate(allocations):
        power_w[:, cell, 0] = own.downlink_power_w
        power_w[np.arange(N), cell, 1 + own.uplink_user] = own.uplink_power_w
    return power_w


def nats_of_cell(gain, weight, allocations, power_w, cell):
    """One cell's weighted rates, from the definition."""
    total, own = 0.0, allocations[cell]
    for i, (m, r) in enumerate(zip(own.downlink_user, own.uplink_user, strict=True)):
        for user, a, b in ((m, 0, 1 + m), (K + r, 1 + r, 0)):
            heard = gain[i, :, :, cell, b] * power_w[i]
            signal, heard[cell, a] = heard[cell, a], 0
            total += weight[cell, user] * np.log1p(signal / (1 + heard.sum()))
    return total


@settings(max_examples=20)
@given(seeds, st.sampled_from([1, 7, 19]), st.sampled_from([0, 8]))
def test_full_buffers_earn_the_networks_throughput(seed, n_cells, shadowing_db):
    env, action = started(
        seed,
        demand="full-buffer",
        n_cells=n_cells,
        shadowing_db=shadowing_db,
        uplink_weight="random",
    )
    slot, allocations = env.slot, env.decode_action(action)
    reward = env.step(env.encode_action(allocations))[1]
    assert reward == pytest.approx(throughput(slot, allocations), rel=1e-5)


@pytest.mark.parametrize("demand", DEMANDS)
def test_one_cell_is_the_single_cell_on_the_same_gains(tmp_path, demand):
    keywords = TINY | {"demand": demand, "episode_slots": 6, "downlink_weight": "random"}
    network = make(NETWORK, n_cells=1, **keywords)
    seen, slots, earned = [network.reset(seed=1)[0]], [], []
    actions = np.random.default_rng(0).uniform(-1, 1, (6, *network.action_space.shape))
    for action in actions:
        slots.append(network.slot.cell(0))
        observation, reward, *_ = network.step(action)
        seen.append(observation), earned.append(reward)
    path = tmp_path / "cell.npz"
    np.savez(path, **{name: [getattr(slot, name) for slot in slots] for name in GAINS})

    cell = make(trace=path, **keywords)
    observation, _ = cell.reset(seed=1)
    for action, expected, expected_reward in zip(actions, seen[:-1], earned, strict=True):
        assert observation == pytest.approx(expected[0, : len(observation)], abs=1e-6)
        assert not expected[0, len(observation) :].any()
        observation, reward, *_ = cell.step(action[0])
        assert reward == pytest.approx(expected_reward, rel=1e-6)


def test_a_cell_among_silent_ones_earns_what_the_single_cells_formula_gives():
    env, action = started(demand="full-buffer", reward="own")
    action[np.arange(7) != 3] = -1
    alone = throughput(env.slot.cell(3), env.decode_action(action[3]))
    _, reward, _, _, info = env.step(action)
    assert info["cell_reward"] == pytest.approx(alone * (np.arange(7) == 3))
    assert reward == pytest.approx(alone / 7)


@pytest.mark.parametrize("demand", DEMANDS)
def test_the_tax_is_the_slope_of_the_other_cells_weighted_rates(demand):
    env, action = started(demand=demand, downlink_weight="random")
    gain, allocations = env.slot.gain, env.decode_action(action)
    weight = env.demand.weight * env.demand.weight_scale
    tax_per_w = observation_coder(env.scenario).price_per_w(env.step(action)[0])
    power_w = transmitted_w(allocations).astype(complex)
    for i, cell, a in np.ndindex(power_w.shape):
        nudged = power_w.copy()
        nudged[i, cell, a] += 1e-20j  # a complex step gives a slope with no rounding
        others = [nats_of_cell(gain, weight, allocations, nudged, d) for d in range(7) if d != cell]
        slope = sum(others).imag / 1e-20 / env.demand.weight_scale[cell, 0]
        assert tax_per_w[cell, i, a] == pytest.approx(-slope, rel=1e-4)


@pytest.mark.parametrize(
    "objective",
    [
        "full-buffer",
        "minimum-rate",
        "energy",
        Utility(np.sqrt, 2.0),
        lambda info: info["uplink_rate"].sum(),
    ],
)
def test_the_price_is_what_the_other_cells_rewards_lose_under_a_gap_and_a_ceiling(objective):
    def played(action):
        env = started(objective=objective, reward="own", sinr_gap_db=3, evm=0.2)[0]
        observation, *_, info = env.step(action)
        return observation_coder(env.scenario).price_per_w(observation), info["cell_reward"]

    env, action = started()
    action.reshape(7, N, -1)[..., -2:] = -0.2  # so that no budget binds
    (price_per_w, reward), power_w = played(action), transmitted_w(env.decode_action(action))
    for cell, i, link in [(0, 0, -2), (3, 1, -1), (6, N - 1, -2)]:
        nudged = action.copy()
        nudged.reshape(7, N, -1)[cell, i, link] += 1e-4
        more_w = (transmitted_w(env.decode_action(nudged)) - power_w)[i, cell]
        lost = np.delete(reward - played(nudged)[1], cell).sum() * N * np.log(2)
        assert lost > 0
        assert price_per_w[cell, i] @ more_w == pytest.approx(lost, rel=0.01)


def test_a_slots_weights_are_the_fair_utilitys_gradient_on_one_scale():
    env, action = started(n_steps=0)
    info = env.step(action)[4]
    gradient = 1 / (0.001 + np.hstack([info["downlink_rate"], info["uplink_rate"]]) / 50)
    weight = np.hstack([env.slot.downlink_weight, env.slot.uplink_weight])
    assert weight == pytest.approx(gradient / gradient.max())


def test_a_cell_sees_its_gains_over_the_interference_of_the_last_slot():
    env, action = started()
    between = env.slot.gain * (1 - np.eye(7))[:, None, :, None]
    heard = np.einsum("icadb,ica->dib", between, transmitted_w(env.decode_action(action)))
    observation = env.step(action)[0]
    assert observation_coder(env.scenario).interference(observation) == pytest.approx(heard, 1e-5)
    for cell, seen in enumerate(env.decode_observation(observation)):
        true, at_station, at_users = env.slot.cell(cell), heard[cell, :, :1], heard[cell, :, 1:]
        floors = (at_users, at_station, at_users[:, None], at_station[:, 0])
        for name, floor in zip(GAINS, floors, strict=True):
            assert getattr(seen, name) == pytest.approx(getattr(true, name) / (1 + floor), 2e-5)


def test_there_is_no_tax_in_the_first_slot_or_without_a_backhaul():
    env, action = started(backhaul=False)
    coder = observation_coder(env.scenario)
    interference, tax = coder.neighbour_parts(env.step(action)[0])
    assert interference.all() and not tax.any()
    assert not np.concatenate(coder.neighbour_parts(started()[0].reset()[0]), axis=-1).any()


@pytest.mark.parametrize("demand", DEMANDS)
def test_the_three_rewards(demand):
    def played(reward, silent=()):
        env, action = started(demand=demand, reward=reward)
        action[list(silent)] = -1
        _, score, _, _, info = env.step(action)
        return score, info["cell_reward"]

    (score, own), team, priced = played("own"), played("team"), played("priced")
    assert score == team[0] == priced[0] == pytest.approx(own.mean())
    assert (team[1] == score).all()
    for cell in range(7):
        gained = np.delete(played("own", [cell])[1] - own, cell).sum()
        assert priced[1][cell] == pytest.approx(own[cell] - gained)


def test_the_fair_return_is_the_mean_utility_of_all_users():
    env, _ = started(n_steps=0, episode_slots=5)
    steps = [env.step(env.action_space.sample()) for _ in range(5)]
    rate = np.mean([np.hstack([s[4]["downlink_rate"], s[4]["uplink_rate"]]) for s in steps], axis=0)
    assert sum(step[1] for step in steps) == pytest.approx(np.log1p(rate / 0.001).mean())


def test_each_cell_has_its_own_traffic_and_loses_no_bit():
    env, action = started(n_steps=20, demand="traffic")
    info = env.step(action)[4]
    assert len(np.unique(info["arrived_bits"], axis=0)) == 7
    kept = info["delivered_bits"] + info["dropped_bits"] + info["queued_bits"]
    assert kept == pytest.approx(info["arrived_bits"])


@pytest.mark.filterwarnings("error", "ignore:noise_dbm is 100")
@pytest.mark.parametrize("demand", DEMANDS)
@pytest.mark.parametrize(
    "keywords",
    [
        {"noise_dbm": -260, "bs_power_dbm": 100, "uplink_power_dbm": 100, "shadowing_db": 30},
        {"noise_dbm": 100, "bs_power_dbm": -150},
        {"bs_power_dbm": -np.inf, "uplink_power_dbm": [18, -np.inf, 0]},
        {"inner_radius_m": 0, "outer_radius_m": 0},
        {"downlink_weight": 1e-300, "uplink_weight": [0, 0, 1]},
        {"downlink_weight": 0, "uplink_weight": 0},
        {"n_subcarriers": 1, "n_downlink": 1, "n_uplink": 1, "n_cells": 19, "speed_kmh": 2000},
    ],
)
def test_extreme_networks_stay_in_their_spaces(demand, keywords):
    env, _ = started(n_steps=0, demand=demand, reward="priced", **keywords)
    for _ in range(12):
        observation, reward, _, _, info = env.step(env.action_space.sample())
        assert observation in env.observation_space and env.slot
        assert np.isfinite([reward, *info["cell_reward"]]).all()


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"trace": "channels.npz"}, "no gains between cells"),
        ({"trace": np.ones((2, 2))}, "no gains between cells"),
        ({"delay_spread_s": 1e-6}, "fade independently"),
        ({"report_delay_slots": 1}, "exactly"),
        ({"report_error_db": -10}, "exactly"),
        ({"fading": "mine"}, "only the links within one cell"),
        ({"n_cells": 3}, "1, 7 or 19"),
        ({"n_cells": 7.5}, "n_cells must be a whole number"),
        ({"inner_radius_m": 550}, "fits inside the hexagon"),
        ({"reward": "mine"}, "team, own, priced"),
        ({"backhaul": "no"}, "True or False"),
        ({"bs_to_bs_isolation_db": -1}, "bs_to_bs_isolation_db"),
        ({"bs_antenna_gain_dbi": 100, "noise_dbm": -190}, "between base stations"),
        ({"load_bps_hz": 3}, "no effect"),
    ],
)
def test_a_keyword_that_cannot_apply_is_refused_with_the_reason(keywords, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        make(NETWORK, **keywords)


@pytest.mark.parametrize("name", ["n_cells", "backhaul", "reward", "bs_to_bs_isolation_db"])
def test_a_single_cell_refuses_the_networks_keywords(name):
    with pytest.raises(TypeError, match="that keyword is for FDMC-Network-v0"):
        make(**{name: 1})


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_cells": 19, "n_subcarriers": 8000},
        {"num_envs": 7000},
        {"num_envs": 5000, "demand": "traffic", "deadline_slots": 1000},
    ],
)
def test_a_size_past_the_limit_is_refused_before_anything_is_allocated(keywords):
    tracemalloc.start()
    with pytest.raises(ValueError, match="over the limit of"):
        gym.make_vec(NETWORK, **keywords)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2e6


def test_a_bad_action_or_allocation_is_named_and_loses_no_slot():
    env, action = started()
    before, allocations = env.slot.gain, env.decode_action(action)
    for bad in (action[0], action.ravel(), action * np.nan):
        with pytest.raises(ValueError, match="action"):
            env.step(bad)
    allocations[4] = replace(allocations[4], downlink_power_w=np.ones(N))
    with pytest.raises(ValueError, match="Cell 4: C1"):
        env.encode_action(allocations)
    assert np.array_equal(env.slot.gain, before)


def test_the_wrappers_keep_a_row_for_each_cell():
    env = MultiDiscreteAction(DictObservation(gym.make(NETWORK, **TINY, demand="full-buffer")))
    env.reset(seed=0)
    p, q = np.full(N, 10**0.1 / N), np.full(N, 10**-1.2 / N)
    expected = throughput(env.unwrapped.slot, [Allocation([1] * N, [2] * N, p, q)] * 7)
    observation, reward, *_ = env.step(np.tile([1, 2], (7, N)))
    assert reward == pytest.approx(expected)
    assert observation in env.observation_space
    assert observation["tax"].shape == (7, N, 1 + J)
    assert observation["interference"].shape == (7, N, 1 + K)


def test_a_frame_shows_each_cells_last_decision():
    env, action = started(n_steps=0, render_mode="rgb_array")
    frames = []
    for last_cell in (action[6].copy(), -1):
        env.reset(seed=0)
        action[6] = last_cell
        env.step(action)
        frames.append(env.render())
    changed = (frames[0] != frames[1]).any(axis=-1)
    assert 0.01 < changed.mean() < 0.1 and not changed[:420, :400].any()  # the map's corner


def test_the_manual_has_the_real_defaults_and_sizes():
    page = (ROOT / "docs" / "network-environment.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (.+?) \|", page.split("## Keywords")[1], re.M)
    stated = {name: ast.literal_eval(value) for name, value in rows}
    env = make(NETWORK)
    stated["demand"] = stated.pop("objective")
    assert env.scenario.describe() == make().scenario.describe() | stated
    assert f"D = {env.observation_space.shape[1]} " in page
    assert f"A = {env.action_space.shape[1]} " in page
