import sys

import numpy as np
import pytest

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import scoring_of
from fdmc_gym import Utility
from helpers import NETWORK, ROOT, TINY, make, run

OF_ONE_CELL = ["sca-priced", "sca-backoff", "half-duplex"]
CENTRAL = ["central", "central-late", "central-half-duplex"]
DEMANDS = ["fair", "full-buffer", "traffic"]


def play(env, policy, seed=0):
    """The observation, action, reward and info of each slot."""
    observation, _ = env.reset(seed=seed)
    state, steps = None, []
    for _ in range(env.scenario.episode_slots):
        action, state = policy.predict(observation, state)
        next_observation, reward, _, _, info = env.step(action)
        steps.append((observation, action, reward, info))
        observation = next_observation
    return list(zip(*steps, strict=True))


def return_of(name, **keywords):
    env = make(NETWORK, **TINY | {"episode_slots": 12} | keywords)
    return sum(sum(play(env, make_policy(name, env), seed)[2]) for seed in range(2))


@pytest.mark.parametrize("demand", DEMANDS)
def test_knowing_more_earns_more(demand):
    names = ["central", "sca-priced", "sca-myopic"]
    returns = [return_of(name, demand=demand) for name in names]
    assert returns[0] > returns[1] > returns[2]
    assert returns[0] > return_of("sca-backoff", demand=demand) > returns[2]
    assert returns[0] > return_of("central-late", demand=demand)
    assert return_of("central-half-duplex", demand=demand) > return_of("half-duplex", demand=demand)


@pytest.mark.parametrize(
    "keywords",
    [
        {"objective": "minimum-rate"},
        {"objective": "energy"},
        {"objective": Utility(np.sqrt, power_price=2.0)},
        {"objective": "full-buffer", "sinr_gap_db": 6, "evm": 0.3},
    ],
)
def test_each_solver_gains_by_aiming_at_the_objective_on_the_true_rate(keywords):
    sizes = TINY | {"episode_slots": 4}
    env, plain = make(NETWORK, **sizes, **keywords), make(NETWORK, **sizes, objective="full-buffer")
    aimed = {}
    for name in ["central", *OF_ONE_CELL]:
        aimed[name] = sum(play(env, make_policy(name, env))[2])
        actions = play(plain, make_policy(name, plain))[1]
        env.reset(seed=0)  # the same channels
        assert aimed[name] > sum(env.step(action)[1] for action in actions), name
    assert (
        aimed["central"] > aimed["sca-priced"] > sum(play(env, make_policy("sca-myopic", env))[2])
    )


def test_a_plain_function_is_refused_by_all_but_the_baseline():
    env = make(NETWORK, **TINY, objective=lambda info: 1e6 * info["uplink_rate"].sum())
    for name in ["sca-priced", "sca-backoff", *CENTRAL]:
        with pytest.raises(ValueError, match=f"{name} cannot aim at .* plain function"):
            make_policy(name, env)
    plain = make(NETWORK, **TINY, objective="full-buffer", backhaul=False)
    assert np.array_equal(*(play(own, make_policy("half-duplex", own))[1] for own in (env, plain)))


@pytest.mark.parametrize(
    "keywords",
    [
        {"objective": "full-buffer", "outer_radius_m": 2000},
        {"objective": "full-buffer", "bs_power_dbm": 46, "uplink_power_dbm": 3},
        {"objective": "full-buffer", "uplink_weight": 0.1},
        {"objective": "traffic", "outer_radius_m": 2000},
        {
            "objective": "traffic",
            "outer_radius_m": 120,
            "bs_to_bs_isolation_db": 60,
            "load_bps_hz": 1.4,
        },
        {
            "objective": "traffic",
            "outer_radius_m": 3000,
            "uplink_power_dbm": 26,
            "load_bps_hz": 0.4,
        },
        {"objective": "fair", "outer_radius_m": 1500, "uplink_power_dbm": 3},
        {"objective": "minimum-rate", "outer_radius_m": 1200, "episode_slots": 4},
    ],
)
def test_ignoring_the_neighbours_never_leads_the_reference(keywords):
    env = make(NETWORK, **{"episode_slots": 8} | keywords)
    as_rate = scoring_of(env.scenario.describe()).as_rate
    sca, myopic, *references = (
        as_rate(play_policy(env, make_policy(name, env), "validation", 0)["score"])
        for name in ("sca", "sca-myopic", "sca-backoff", "sca-priced")
    )
    assert max(sca, myopic) - min(references) < 0.01 * abs(myopic)


@pytest.mark.parametrize("demand", DEMANDS)
def test_in_a_lone_cell_all_earn_the_slots_own_reward_as_sca_myopic_does(demand):
    env = make(NETWORK, n_cells=1, demand=demand, uplink_weight="random", episode_slots=6)
    myopic, totals = make_policy("sca-myopic", env), np.zeros(3)
    for seed in range(4):
        actions = play(env, myopic, seed)[1]
        for column, name in enumerate(["sca-myopic", "central", "sca-priced"]):
            observation, _ = env.reset(seed=seed)
            for action in actions[:-1]:
                observation = env.step(action)[0]
            totals[column] += env.step(make_policy(name, env).predict(observation)[0])[1]
    assert totals[1:] == pytest.approx([totals[0]] * 2, rel=0.01)


@pytest.mark.parametrize("name", ["half-duplex", "central-half-duplex"])
def test_all_cells_take_the_same_direction_in_turn(name):
    env = make(NETWORK, **TINY, episode_slots=4)
    infos = play(env, make_policy(name, env))[3]
    served = [(info["downlink_rate"].any(), info["uplink_rate"].any()) for info in infos]
    assert served == [(True, False), (False, True)] * 2
    assert return_of(name) == pytest.approx(return_of(name, bs_to_bs_isolation_db=60))


def test_sca_backoff_never_reads_the_tax_and_sca_priced_is_it_without_a_backhaul():
    assert return_of("sca-backoff") == return_of("sca-backoff", backhaul=False)
    assert return_of("sca-priced", backhaul=False) == return_of("sca-backoff")


def test_central_late_is_central_once_it_has_seen_gains_that_stand_still():
    env = make(NETWORK, **TINY, speed_kmh=0, demand="full-buffer", episode_slots=2)
    late, prompt = (play(env, make_policy(name, env))[2] for name in ("central-late", "central"))
    assert late[0] < prompt[0]
    assert late[1] == prompt[1]


@pytest.mark.parametrize("name", OF_ONE_CELL)
def test_a_cell_acts_on_its_own_observations_and_forgets_at_a_new_episode(name):
    env = make(NETWORK, **TINY, episode_slots=5)
    policy = make_policy(name, env)
    observations, actions, *_ = play(env, policy)
    state = None
    for slot in [*range(5), *range(5)]:
        action, state = policy.predict(observations[slot][3], state, np.array([slot == 0]))
        assert np.array_equal(action, actions[slot][3])


@pytest.mark.parametrize("name", OF_ONE_CELL + CENTRAL)
@pytest.mark.parametrize("demand", [*DEMANDS, "energy", Utility(np.sqrt, power_price=1.0)])
@pytest.mark.parametrize(
    "keywords",
    [
        {"n_subcarriers": 1, "n_downlink": 1, "n_uplink": 1, "n_cells": 19},
        {"downlink_weight": 0, "uplink_weight": 0},
        {"bs_power_dbm": -np.inf, "uplink_power_dbm": (-np.inf, 18, 0)},
        {"noise_dbm": -245, "speed_kmh": None},
        {"noise_dbm": -245, "sinr_gap_db": 30, "evm": 1},
        {"noise_dbm": -5, "fading": "none"},
    ],
)
def test_odd_networks_are_played_without_nan(name, demand, keywords):
    env = make(NETWORK, **TINY | keywords, demand=demand, episode_slots=3)
    with np.errstate(invalid="raise", divide="raise"):
        score = play_policy(env, make_policy(name, env), "validation", 0)["score"]
    assert 0 <= score < np.inf


def test_a_central_policy_refuses_one_cells_observation():
    env = make(NETWORK, **TINY)
    with pytest.raises(ValueError, match="all 7 cells"):
        make_policy("central", env).predict(env.reset(seed=0)[0][0])


@pytest.mark.parametrize("name", CENTRAL)
def test_a_central_policy_refuses_another_envs_observation_and_an_old_one(name):
    own, other = make(NETWORK, **TINY), make(NETWORK, **TINY)
    policy, refused = make_policy(name, own), pytest.raises(ValueError, match="env that you play")
    with refused:
        policy.predict(other.reset(seed=0)[0])
    first = own.reset(seed=1)[0]
    with refused:
        policy.predict(other.reset(seed=0)[0])
    own.step(policy.predict(first)[0])
    with refused:
        policy.predict(first)


def test_the_gain_of_full_duplex_is_drawn(tmp_path):
    flags = ["--isolations", 0, 40, "--episodes", 2, "--slots", 2, "--jobs", 1, "--out", tmp_path]
    result = run([sys.executable, ROOT / "examples" / "duplex_gain.py", *flags])
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("[") == 10 and "nan" not in result.stdout
    assert (tmp_path / "duplex-gain.png").read_bytes().startswith(b"\x89PNG")
