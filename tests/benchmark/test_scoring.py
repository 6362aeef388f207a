"""What the tables make of weights, of each objective, and of users' own code."""

import csv
import sys

import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import episode_results, leaderboard, make_policy
from fdmc_agents.cli import main
from fdmc_gym import Utility
from helpers import BRIEF_CELL, NETWORK, board, make

HALVED = {"downlink_weight": 0.5, "uplink_weight": 0.5}
PERCENTS = ("percent_of_sca", "percent_of_reference", "percent_of_bound")


class Silent:
    def __init__(self, env):
        self._action = env.action_space.low

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self._action, None


def row_of(name="greedy", env="FDMC-v0", **keywords):
    return board(name, env, BRIEF_CELL | keywords).rows[0]


def played(env_id, name):
    """Each slot's rates and whole power, over three test episodes."""
    env, infos = make(env_id, **BRIEF_CELL), []
    for episode in range(3):
        observation, _ = env.reset(options={"split": "test", "episode": episode})
        for _ in range(3):
            observation, *_, info = env.step(make_policy(name, env).predict(observation)[0])
            infos.append(info)
    rate = np.array([[*info["downlink_rate"], *info["uplink_rate"]] for info in infos])
    return rate, np.array([info["bs_power_w"] + info["uplink_power_w"].sum() for info in infos])


@pytest.mark.parametrize("env", ["FDMC-Fair-v0", NETWORK])
def test_halved_weights_move_no_rate_and_no_percent_under_fairness(env):
    whole, half = row_of(env=env), row_of(env=env, **HALVED)
    assert half["score"] == pytest.approx(whole["score"] / 2)
    ceiling = "percent_of_central" if env == NETWORK else "percent_of_bound"
    for name in ("geometric_mean_rate", "throughput", "percent_of_reference", ceiling):
        assert half[name] == pytest.approx(whole[name], rel=2e-3), name


def test_the_geometric_mean_under_random_weights_is_the_weighted_one():
    keywords = BRIEF_CELL | {"downlink_weight": "random", "uplink_weight": "random"}
    ranked, env, logs = board("greedy", "FDMC-Fair-v0", keywords), make(**keywords), []
    for result in episode_results(ranked):
        env.reset(options={"split": "test", "episode": result["episode"]})
        weight = [*env.slot.downlink_weight, *env.slot.uplink_weight]
        logs.append(np.average(np.log(np.add(result["user_rate"], 1e-3)), weights=weight))
    assert ranked.rows[0]["geometric_mean_rate"] == pytest.approx(np.exp(np.mean(logs)) - 1e-3)


def test_mbit_s_are_the_bits_that_were_carried():
    half, (rate, _) = row_of(**HALVED), played("FDMC-v0", "greedy")
    assert half["throughput"] == pytest.approx(rate.sum(axis=1).mean() / 2)
    assert half["throughput_mbit_s"] == pytest.approx(rate.sum(axis=1).mean() * 4 * 0.078)


def test_the_columns_of_minimum_rates_and_energy():
    row, (rate, power_w) = row_of("sca", "FDMC-QoS-v0"), played("FDMC-QoS-v0", "sca")
    assert row["missed_percent"] == pytest.approx(100 * (rate < 0.198).mean())
    assert row["cost"] == pytest.approx((0.2 - rate).clip(0).sum(axis=1).mean())
    assert row["power_w"] == pytest.approx(power_w.mean())
    row = row_of("sca-myopic", "FDMC-Energy-v0")
    rate, power_w = played("FDMC-Energy-v0", "sca-myopic")
    assert row["mbit_per_joule"] == pytest.approx(
        rate.sum() * 4 * 0.078 / (1 + power_w / 0.35).sum()
    )


def test_a_constant_added_to_a_utility_moves_no_percent():
    weights = {"downlink_weight": "random", "uplink_weight": 0.5}
    plain = row_of(objective=Utility(np.sqrt), **weights)
    shifted = row_of(objective=Utility(lambda rate: np.sqrt(rate) - 100), **weights)
    assert shifted["score_high"] < 0
    for name in (*PERCENTS, "percent_of_reference_low"):
        assert shifted[name] == pytest.approx(plain[name], rel=1e-3), name


def test_each_episode_has_its_cost_and_none_without_minimums():
    results = episode_results(board("greedy", ["FDMC-QoS-v0", "FDMC-v0"]))
    rate, _ = played("FDMC-QoS-v0", "greedy")
    costs = (0.2 - rate).clip(0).sum(axis=1).reshape(3, 3).mean(axis=1)
    assert [result["cost"] for result in results] == pytest.approx([*costs, None, None, None])


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("alpha", [0.5, 3, 7])
def test_the_equivalent_rate_of_alpha_fairness_is_a_power_mean(alpha, window):
    utility = Utility(lambda rate: (rate + 1e-3) ** (1 - alpha) / (1 - alpha))
    keywords = {"objective": utility, "averaging_slots": window, "uplink_weight": 0.25}
    rows = board(["round-robin", "random"], keywords=BRIEF_CELL | keywords, bound=False).rows
    row = next(row for row in rows if row["policy"] == "round-robin")
    env, rates = make(**BRIEF_CELL), []
    for episode in range(3):
        observation, _ = env.reset(options={"split": "test", "episode": episode})
        policy, state = make_policy("round-robin", env), None
        for _ in range(3):
            action, state = policy.predict(observation, state)
            observation, *_, info = env.step(action)
            rates.append([*info["downlink_rate"], *info["uplink_rate"]])
    means = np.reshape(rates, (-1, window, 5)).mean(axis=1)
    powers = ((means + 1e-3) ** (1 - alpha)).mean(axis=0)
    expected = np.average(powers, weights=[1, 1, 0.25, 0.25, 0.25]) ** (1 / (1 - alpha)) - 1e-3
    assert row["equivalent_rate"] == pytest.approx(expected, rel=1e-4)
    assert rows[0]["percent_of_sca"] / rows[1]["percent_of_sca"] == pytest.approx(
        rows[0]["equivalent_rate"] / rows[1]["equivalent_rate"]
    )


def test_the_equivalent_rate_runs_from_zero_to_where_the_utility_ends():
    keywords = BRIEF_CELL | {"objective": Utility(lambda rate: np.minimum(rate, 1e-3) + 5)}
    aimed, silent = board({"aimed": "sca-myopic", "silent": Silent}, keywords=keywords).rows
    assert aimed["equivalent_rate"] == pytest.approx(1e-3, rel=2e-3)
    assert aimed["percent_of_bound"] == pytest.approx(100, abs=0.2)
    assert silent["equivalent_rate"] == 0 and silent["percent_of_bound"] is None


def test_scaling_a_utility_with_its_price_moves_no_percent():
    plain = row_of(objective=Utility(np.sqrt, 0.5))
    scaled = row_of(objective=Utility(lambda rate: 1e-9 * np.sqrt(rate), 0.5e-9))
    for name in ("equivalent_rate", "percent_of_sca", "percent_of_sca_low"):
        assert scaled[name] == pytest.approx(plain[name], rel=1e-4), name


def test_a_row_or_a_reference_at_zero_or_less_has_no_percents():
    ranked = board({"aimed": "sca-myopic", "silent": Silent}, "FDMC-QoS-v0")
    aimed, silent = ranked.rows
    assert aimed["percent_of_reference"] == pytest.approx(100)
    assert silent["score"] == silent["score_low"] == pytest.approx(-10)
    assert [silent[name] for name in PERCENTS] == [None] * 3
    assert "no percents" in " ".join(str(ranked).split())
    hopeless = row_of("sca-myopic", "FDMC-QoS-v0", minimum_rate_bps_hz=50)
    assert hopeless["score"] < hopeless["bound"] < 0
    assert [hopeless[name] for name in PERCENTS] == [None] * 3


def test_a_plain_function_is_ranked_by_its_scores(tmp_path):
    keywords = BRIEF_CELL | {"objective": lambda info: -info["bs_power_w"]}
    ranked = board({"silent": Silent, "sca": "sca"}, keywords=keywords, out=tmp_path, jobs=2)
    assert [row["score"] for row in ranked.rows] == pytest.approx([0, -(10**0.1)], abs=1e-3)
    assert "no bound" in " ".join(str(ranked).split()) and "% of" not in str(ranked)
    with pytest.raises(ValueError, match="cannot aim"):
        board("sca-myopic", keywords=keywords)


@pytest.mark.parametrize(
    ("keyword", "code"),
    [
        ("objective", "Utility(lambda rate: np.minimum(rate, {}))"),
        ("objective", "lambda info: min(info['downlink_rate'].sum(), {})"),
        ("path_loss_db", "lambda distance_m: 40 + 10 * {} * np.log10(distance_m)"),
        ("user_positions_m", "lambda rng: rng.uniform(0, 100 * {}, (5, 2))"),
    ],
)
def test_an_edited_function_finds_no_old_score(keyword, code, tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def score(level, out):
        source = "import numpy as np\nfrom fdmc_gym import Utility\nmine = " + code.format(level)
        (tmp_path / "edited.py").write_text(source)
        sets = [f"{name}={value}" for name, value in BRIEF_CELL.items()]
        flags = ["--policies", "greedy", "--episodes", "2", "--out", out]
        assert main(["leaderboard", *flags, "--set", f"{keyword}=edited:mine", *sets]) == 0
        *_, row = csv.DictReader((tmp_path / out / "leaderboard.csv").read_text().splitlines())
        return row["score"], row["bound"]

    assert score(2, "one") != score(3, "one") == score(3, "other")


def test_an_edit_that_no_replay_shows_is_played_again(tmp_path, no_plots):
    def scores(objective):
        ranked = board("greedy", keywords=BRIEF_CELL | {"objective": objective}, out=tmp_path)
        return [result["score"] for result in episode_results(ranked)]

    first = played("FDMC-v0", "greedy")[0][0, 0:2].sum()
    assert scores(lambda info: 0) == [0, 0, 0]
    assert scores(lambda info: 3 * (info["downlink_rate"].sum() == first)) == [1, 0, 0]


def test_an_unchanged_utility_is_not_played_again(tmp_path, no_plots):
    keywords = BRIEF_CELL | {"objective": Utility(np.log1p)}
    runs = [episode_results(board("greedy", keywords=keywords, out=tmp_path)) for _ in range(2)]
    assert runs[0] == runs[1]


def test_an_id_that_a_user_registered_is_ranked(tmp_path, monkeypatch, no_plots):
    keywords = BRIEF_CELL | {"preset": "FDMC-Energy-v0", "static_power_w": 3}
    spec = gym.envs.registration.EnvSpec("Mine-v0", "fdmc_gym.env:FdmcEnv", kwargs=keywords)
    monkeypatch.setitem(gym.registry, "Mine-v0", spec)
    (row,) = leaderboard("Mine-v0", "greedy", episodes=3, out=tmp_path).rows
    assert row["score"] == row_of(env="FDMC-Energy-v0", static_power_w=3)["score"]
    assert row["env"] == "Mine-v0" and "static_power_w=3" in row["protocol"]
    monkeypatch.delitem(gym.registry, "Mine-v0")
    assert len(episode_results(tmp_path)) == 3
    with pytest.raises(ValueError, match="entry_point"):
        leaderboard("CartPole-v1")


def test_an_episode_too_long_to_bound_is_refused_before_anything_is_played(tmp_path):
    with pytest.raises(ValueError, match="Lower episode_slots"):
        leaderboard("FDMC-Fair-v0", keywords={"episode_slots": 10**6}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
