import csv

import numpy as np
import pytest

from fdmc_agents import episode_bound, make_policy, upper_bound
from fdmc_agents.benchmark.protocol import PROTOCOL, Protocol
from fdmc_agents.cli import main
from fdmc_agents.runtime.libraries import EXTRAS
from helpers import BRIEF_CELL, NETWORK, TINY, board, make

pytestmark = pytest.mark.usefixtures("no_plots")


def test_scores_are_those_of_a_plain_loop_over_the_test_episodes():
    env, rewards, bounds = make(**BRIEF_CELL), [], []
    policy = make_policy("greedy", env)
    for episode in range(3):
        observation, _ = env.reset(options={"split": "test", "episode": episode})
        for _ in range(3):
            bounds.append(upper_bound(env.slot))
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            rewards.append(reward)
    (row,) = board("greedy").rows
    assert row["throughput"] == pytest.approx(np.mean(rewards))
    assert row["percent_of_bound"] == pytest.approx(100 * sum(rewards) / sum(bounds))
    assert row["downlink_rate"] + row["uplink_rate"] == pytest.approx(row["throughput"])
    assert board("greedy", seed=1).rows[0]["throughput"] != row["throughput"]


def test_the_protocol_is_frozen_and_departures_are_marked():
    assert Protocol(1, 100, 16, 0.95, 10_000, 0) == PROTOCOL
    (row,) = board("sca", "FDMC-Small-v0", keywords={"bs_power_dbm": 31}, episodes=None).rows
    assert (row["protocol"], row["episodes"]) == ("v1", 100)
    (row,) = board("sca", "FDMC-Small-v0", keywords={"bs_power_dbm": 30}).rows
    assert row["protocol"] == "departs from v1: bs_power_dbm=30.0, episodes=3"


def test_each_demand_is_ranked_and_bounded_on_its_own_scale():
    rows = board(["downlink-only", "sca"], ["FDMC-Fair-v0", "FDMC-Traffic-v0"], keywords=TINY).rows
    assert [row["policy"] for row in rows] == ["sca", "downlink-only"] * 2
    assert [row["reference"] for row in rows[::2]] == ["sca-myopic", "sca-lookahead"]
    for row, env_id, slots in ((rows[0], "FDMC-Fair-v0", 1), (rows[2], "FDMC-Traffic-v0", 100)):
        env = make(env_id, **TINY)
        bounds = [episode_bound(env, options={"split": "test", "episode": e}) for e in range(3)]
        assert row["score"] < row["bound"] == pytest.approx(np.mean(bounds) / slots)
    assert rows[0]["percent_of_bound"] == pytest.approx(
        100 * np.expm1(rows[0]["score"]) / np.expm1(rows[0]["bound"])
    )
    assert rows[1]["throughput"] > rows[0]["throughput"]
    assert rows[1]["percent_of_sca"] == pytest.approx(
        100 * rows[1]["geometric_mean_rate"] / rows[0]["geometric_mean_rate"]
    )
    assert rows[3]["loss_percent"] > rows[2]["loss_percent"] > 0
    assert 1 <= rows[2]["delay_ms"] <= 10


def test_failing_policies_are_listed_and_the_others_finish(write_policy, capsys):
    failing = [write_policy("1 / 0", stem="raises"), write_policy("np.nan", stem="nan")]
    arguments = ["--env", "FDMC-Small-v0", "--episodes", "2", "--set", "episode_slots=2"]
    assert main(["leaderboard", "--policies", *failing, "greedy", *arguments]) == 1
    with open("results/leaderboard.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["status"] for row in rows] == ["ok", "failed", "failed"]
    assert "ZeroDivisionError" in rows[1]["reason"] and "NaN" in rows[2]["reason"]
    assert "division by zero" in capsys.readouterr().out


def test_a_solvers_warning_reaches_the_user(write_policy, capsys):
    board(write_policy("warnings.warn('shaky', RuntimeWarning) or 0", "import warnings"))
    assert "shaky" in capsys.readouterr().err


def test_without_the_rl_extra_the_agents_are_skipped_with_advice(monkeypatch, capsys):
    monkeypatch.setitem(EXTRAS, "rl", ("not_installed",))
    assert (
        {"sca", "optimal"}
        < {row["policy"] for row in board(None).rows}
        <= {
            "sca",
            "optimal",
            "greedy",
            "decoupled",
            "downlink-only",
            "half-duplex",
            "random",
            "round-robin",
        }
    )
    assert '".[rl]"' in capsys.readouterr().err
    with pytest.raises(ImportError, match="rl extra"):
        board("ppo")


def test_the_bound_can_be_left_out():
    (row,) = board("greedy", bound=False).rows
    assert row["bound"] is row["percent_of_bound"] is None
    assert row["percent_of_reference"] == row["percent_of_sca"] < 100


def test_stale_reports_are_judged_against_sca_expected():
    rows = {row["policy"]: row for row in board(["sca", "sca-expected"], "FDMC-Mobile-v0").rows}
    assert rows["sca"]["percent_of_sca"] == rows["sca-expected"]["percent_of_reference"] == 100
    assert rows["sca"]["percent_of_reference"] == pytest.approx(
        100 * rows["sca"]["score"] / rows["sca-expected"]["score"]
    )


def test_a_network_scores_as_a_plain_loop_and_marks_who_sees_it_all():
    env, returns = make(NETWORK, **BRIEF_CELL), np.zeros(3)
    policy = make_policy("greedy", env)
    for episode in range(3):
        observation, _ = env.reset(options={"split": "test", "episode": episode})
        for _ in range(3):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            returns[episode] += reward
    result = board(["greedy", "central"], NETWORK)
    central, greedy = result.rows
    assert greedy["score"] == pytest.approx(returns.mean())
    assert greedy["downlink_rate"] + greedy["uplink_rate"] == pytest.approx(greedy["throughput"])
    assert greedy["percent_of_central"] == pytest.approx(
        100 * greedy["geometric_mean_rate"] / central["geometric_mean_rate"]
    )
    assert (central["sees_network"], greedy["sees_network"], greedy["bound"]) == (True, False, None)
    assert "central *" in str(result) and "greedy *" not in str(result)


def test_no_cell_can_reach_anothers_observation_or_state():
    calls = []

    class Nosy:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            calls.append(1)
            assert observation.ndim == 1 and observation.base is None
            assert len(calls) == (state or 0) + 1
            return np.zeros(28), len(calls)

    assert not board({"live": Nosy(), "factory": lambda env: Nosy()}, NETWORK, bound=False).failures
    with pytest.raises(ValueError, match="tied to the env"):
        board({"mine": make_policy("central", make(NETWORK, **BRIEF_CELL))}, NETWORK)
    with pytest.raises(ValueError, match="for a network"):
        board("central")
