"""Windows and max-min: their bounds against exhaustive search, and their references."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import episode_bound, make_policy
from fdmc_agents.benchmark.play import play_bound, play_policy
from fdmc_agents.policies.windows.future_gains import FutureGains
from fdmc_gym import Allocation, Utility
from fdmc_gym.sizes import pack
from helpers import TINY, make, slots_of_episode

OBJECTIVES = {
    "minimum-rate": {"objective": "minimum-rate", "minimum_rate_bps_hz": 2.0},
    "max-min": {"objective": "max-min"},
    "utility": {"objective": Utility(np.sqrt, power_price=0.2)},
}


def score(env, name, episodes=2):
    if name == "bound":
        return np.mean([play_bound(env, "validation", e)["score"] for e in range(episodes)])
    policy = make_policy(name, env)
    return np.mean([play_policy(env, policy, "validation", e)["score"] for e in range(episodes)])


def best_return(env, seed):
    """Of all sequences of powers on a grid, for one subcarrier and one user each way."""
    bs_w, uplink_w = env.scenario.budgets_w
    grid = itertools.product((0, 1e-3, 0.03, 0.2, 1), repeat=2)
    allocations = [Allocation([0], [0], [p * bs_w], [q * uplink_w]) for p, q in grid]
    actions = np.array([env.encode_action(allocation) for allocation in allocations])
    plans = list(itertools.product(range(len(actions)), repeat=env.scenario.episode_slots))
    rows = gym.make_vec("FDMC-v0", len(plans), **env.scenario.keywords())
    rows.reset(seed=[seed] * len(plans))
    return sum(rows.step(actions[list(choice)])[1] for choice in zip(*plans, strict=True)).max()


@pytest.mark.parametrize("window", [1, 2])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exhaustive_search_comes_near_the_bound_and_never_passes_it(objective, window):
    sizes = {"n_subcarriers": 1, "n_downlink": 1, "n_uplink": 1, "episode_slots": 2}
    env = make(**sizes, **OBJECTIVES[objective], averaging_slots=window, uplink_weight="random")
    found, bound = np.array([(best_return(env, s), episode_bound(env, seed=s)) for s in range(6)]).T
    assert (found <= bound).all()
    # In a single slot the bound shares the one subcarrier in time, which no allocation can.
    assert window == 1 or (found / bound).max() > 0.9


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_looking_ahead_beats_each_slots_reward_and_aiming_at_each_slot(objective):
    keywords = OBJECTIVES[objective] | {"n_subcarriers": 2, "n_downlink": 3, "n_uplink": 3}
    env = make("FDMC-LongTerm-v0", **keywords, episode_slots=20)
    each_slot = make("FDMC-LongTerm-v0", **keywords, episode_slots=20, averaging_slots=1)
    rivals = score(env, "sca-myopic"), score(each_slot, "sca-myopic")
    assert max(rivals) < score(env, "sca-lookahead") <= score(env, "bound")


@pytest.mark.parametrize(
    "keywords",
    [
        {"report_delay_slots": 2, "report_error_db": -10},
        {"link": "coded"},
        {"si_leakage_db": -10},
        {"uplink_weight": 0},
        {"bs_power_dbm": -np.inf},
    ],
    ids=str,
)
@pytest.mark.parametrize("objective", ["minimum-rate", "max-min"])
def test_windows_work_with_the_other_features(objective, keywords):
    env = make(**TINY, **keywords, objective=objective, averaging_slots=3, episode_slots=6)
    assert score(env, "round-robin") <= score(env, "sca-expected") <= score(env, "bound") + 1e-9


def test_the_forecast_of_the_next_slot_is_far_better_than_the_present_slot():
    env = make("FDMC-LongTerm-v0", episode_slots=12)
    gains = [
        pack(own.downlink_gain, own.uplink_gain, own.cross_gain, own.self_interference_gain)
        for own in slots_of_episode(env, seed=0)
    ]
    future, history = FutureGains(env.scenario, 1), None
    for seen in gains[:-1]:
        history = future.remember(history, seen.astype(float))
    (forecast,), scale = future.samples(history, 11, np.array([1])), history.mean(axis=(0, 1))
    errors = [np.abs((own - gains[-1]) / scale).mean() for own in (forecast, gains[-2])]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize(
    ("keywords", "least_share"),
    [
        ({"objective": "max-min"}, 0.96),
        ({"objective": "minimum-rate", "fading": "none"}, 0.85),
        ({"objective": "minimum-rate", "delay_spread_s": 1e-8}, 0.9),
    ],
    ids=str,
)
def test_the_full_size_cell_is_solved_near_its_bound(keywords, least_share):
    env = make(**keywords, episode_slots=1)
    assert least_share < score(env, "sca-myopic", 6) / score(env, "bound", 6) <= 1


@pytest.mark.parametrize("alpha", [2, 3, 5])
def test_a_steep_utility_is_solved_near_a_bound_that_is_under_its_supremum(alpha):
    objective = Utility(lambda rate: (rate + 1e-3) ** (1 - alpha) / (1 - alpha))
    env = make(objective=objective, episode_slots=1)
    found, bound = score(env, "sca-myopic", 3), score(env, "bound", 3)
    assert found <= bound < 0
    assert (found / bound) ** (1 / (1 - alpha)) > 0.97  # the ratio of the equivalent rates


@pytest.mark.parametrize(("n_subcarriers", "window"), [(8, 2), (4, 4)])
def test_the_plan_does_not_put_off_users_in_a_crowded_window(n_subcarriers, window):
    env = make(
        "FDMC-LongTerm-v0", n_subcarriers=n_subcarriers, averaging_slots=window, episode_slots=4
    )
    planned, myopic = (
        sum(play_policy(env, make_policy(name, env), "validation", e)["score"] for e in range(4))
        for name in ("sca-lookahead", "sca-myopic")
    )
    assert planned > 0.95 * myopic > 0
