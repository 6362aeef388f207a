import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from fdmc_agents import leaderboard, make_policy, upper_bound
from fdmc_agents.benchmark.protocol import PROTOCOL, Protocol
from fdmc_agents.cli import main
from fdmc_agents.policies.shipped import WEIGHTS
from fdmc_agents.runtime.libraries import EXTRAS
from fdmc_gym import record_trace
from helpers import TINY, make, needs_rl

CELL = TINY | {"episode_slots": 3}


def board(policies, env="FDMC-v0", out=None, keywords=CELL, **options):
    return leaderboard(env, policies, **{"episodes": 3} | options, keywords=keywords, out=out)


def stored(out):
    return {path: path.stat().st_mtime_ns for path in Path(out).glob("episodes/*/*.json")}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("fdmc_agents.reports.report.ranking_png", lambda _: b"")
    monkeypatch.setattr("fdmc_agents.reports.report.stacked", lambda _: b"")


def test_scores_are_those_of_a_plain_loop_over_the_test_episodes():
    env, rewards, bounds = make(**CELL), [], []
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


def test_scenarios_without_a_bound_rank_by_their_own_metric():
    rows = board(["downlink-only", "sca"], ["FDMC-Fair-v0", "FDMC-Traffic-v0"], keywords=TINY).rows
    assert [row["policy"] for row in rows] == ["sca", "downlink-only"] * 2
    assert all(row["percent_of_bound"] is None for row in rows)
    assert rows[1]["throughput"] > rows[0]["throughput"]
    assert rows[1]["percent_of_sca"] == pytest.approx(
        100 * rows[1]["geometric_mean_rate"] / rows[0]["geometric_mean_rate"]
    )
    assert rows[3]["loss_percent"] > rows[2]["loss_percent"] > 0
    assert 1 <= rows[2]["delay_ms"] <= 10


def test_adding_a_policy_computes_only_that_policy(tmp_path):
    first = board(["greedy"], out=tmp_path).rows
    before = stored(tmp_path)
    assert board(["greedy", "random"], out=tmp_path).rows[0] == first[0]
    after = stored(tmp_path)
    assert before.items() < after.items() and len(after) == len(before) + 3
    record = json.loads(next(iter(after)).read_text())
    assert record["format_version"] == 1
    assert record["scenario"]["n_uplink"] == 3 and record["libraries"]["numpy"] == np.__version__


def test_a_changed_scenario_or_trace_is_played_again(tmp_path):
    scores = {
        board("sca", out=tmp_path, keywords=CELL | {"noise_dbm": n}).rows[0]["score"]
        for n in (-125, -120)
    }
    for seed in (0, 1):
        record_trace(make(**CELL), tmp_path / "trace.npz", episodes=2, seed=seed)
        (row,) = board(
            "sca", out=tmp_path, keywords={"trace": tmp_path / "trace.npz", "episode_slots": 3}
        ).rows
        assert row["episodes"] == 2
        scores.add(row["score"])
    assert len(scores) == 4


@needs_rl
def test_a_changed_checkpoint_is_played_again_and_seeds_share_a_row(tmp_path):
    scores = []
    for name in ("ppo", "credit-pg"):
        shutil.copy(WEIGHTS / f"{name}.safetensors", tmp_path / "agent.safetensors")
        scores.append(board(tmp_path / "agent.safetensors", out=tmp_path).rows[0]["score"])
    (row,) = board(f"both=ppo,{tmp_path / 'agent.safetensors'}").rows
    assert scores[0] != scores[1]
    assert (row["policy"], row["training_seeds"]) == ("both", 2)
    assert row["score"] == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("changed", ["source", "helper", "data"])
def test_a_changed_factory_is_played_again_even_if_it_starts_alike(write_policy, changed):
    def score(level):
        levels = {"source": 0, "helper": 0, "data": 0} | {changed: level}
        Path("level.txt").write_text(str(levels["data"]))
        helper = write_policy(0, f"LEVEL = {levels['helper']}", stem="helper").split(":")[0]
        imports = f"from {helper} import LEVEL\nDATA = float(np.loadtxt('level.txt'))"
        name = write_policy(
            f"0 if episode_start[0] else {levels['source']} + LEVEL + DATA", imports
        )
        return board(name, out="results").rows[0]["score"]

    first, second = score(-0.1), score(-0.9)
    count = len(stored("results"))
    assert first != second
    assert score(-0.1) == first and len(stored("results")) == count


def test_a_module_edited_after_its_import_is_imported_again(write_policy):
    make_policy(write_policy(0), make(**CELL))
    assert board(write_policy(-1.0)).rows[0]["score"] == 0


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


@pytest.mark.parametrize(
    "spoil",
    [lambda text: text[:50], lambda text: text.replace('"score": ', '"score": 1'), lambda _: "[]"],
)
def test_a_damaged_result_is_set_aside_and_played_again(tmp_path, capsys, spoil):
    score = board("sca", out=tmp_path).rows[0]["percent_of_bound"]
    path = next(iter(stored(tmp_path)))
    path.write_text(spoil(path.read_text()))
    assert board("sca", out=tmp_path).rows[0]["percent_of_bound"] == score
    assert "damaged" in capsys.readouterr().err and path.with_suffix(".damaged").exists()


def test_a_result_in_a_newer_format_is_left_alone(tmp_path):
    board("sca", out=tmp_path)
    path = next(iter(stored(tmp_path)))
    path.write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match="newer format"):
        board("sca", out=tmp_path)
    assert path.exists()


def test_without_the_rl_extra_the_agents_are_skipped_with_advice(monkeypatch, capsys):
    monkeypatch.setitem(EXTRAS, "rl", ("not_installed",))
    assert (
        {"sca", "optimal"}
        < {row["policy"] for row in board(None).rows}
        <= {"sca", "optimal", "greedy", "decoupled", "downlink-only", "half-duplex", "random"}
    )
    assert '".[rl]"' in capsys.readouterr().err
    with pytest.raises(ImportError, match="rl extra"):
        board("ppo")
