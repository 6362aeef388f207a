"""Stored results: reused while they hold, never when stale, and readable without playing."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdmc_agents import episode_results, write_dataset
from fdmc_agents.benchmark.fingerprints import _tiny_score
from fdmc_agents.cli import main
from fdmc_agents.policies.shipped import WEIGHTS
from fdmc_agents.policies.table import POLICIES
from fdmc_agents.runtime.libraries import library_versions
from fdmc_gym import record_trace
from helpers import BRIEF_CELL, SAMPLES, board, make, needs_rl

pytestmark = pytest.mark.usefixtures("no_plots")


def stored(out):
    return {path: path.stat().st_mtime_ns for path in Path(out).glob("episodes/*/*.json")}


def table(out):
    with Path(out, "leaderboard.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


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
        board("sca", out=tmp_path, keywords=BRIEF_CELL | {"noise_dbm": n}).rows[0]["score"]
        for n in (-125, -120)
    }
    for seed in (0, 1):
        record_trace(make(**BRIEF_CELL), tmp_path / "trace.npz", episodes=2, seed=seed)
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


def test_a_new_release_reuses_what_still_holds_and_fresh_reuses_nothing(tmp_path, monkeypatch):
    first, before = board("greedy", out=tmp_path).rows, stored(tmp_path)
    monkeypatch.setattr("fdmc_gym.__version__", "9.9.9")
    monkeypatch.setitem(library_versions(), "fdmc-gym", "9.9.9")
    assert board("greedy", out=tmp_path).rows == first and stored(tmp_path) == before
    assert board("greedy", out=tmp_path, fresh=True).rows[0]["score"] == first[0]["score"]
    assert len(stored(tmp_path)) == 2 * len(before)


@pytest.mark.parametrize("is_slow", [False, True])
def test_a_built_in_policy_that_changed_is_played_again(tmp_path, monkeypatch, capsys, is_slow):
    def score(like):
        monkeypatch.setitem(POLICIES, "mine", replace(POLICIES[like], is_slow=is_slow))
        _tiny_score.cache_clear()
        return board("mine", out=tmp_path).rows[0]["score"]

    assert score("random") == score("random")
    assert "0 episodes to play, 9 already" in capsys.readouterr().err
    assert score("sca") == board("sca").rows[0]["score"]
    assert "mine no longer plays as stored" in capsys.readouterr().err


def test_the_report_is_rebuilt_with_its_labels_seeds_and_failures(write_policy):
    seeds = [write_policy(0, stem="one"), write_policy(-0.5, stem="two")]
    policies = {"agent": seeds, "simple": "greedy", "broken": write_policy("1 / 0")}
    result = board(policies, ["FDMC-v0", "FDMC-Mobile-v0"], out="results")
    files = {path: path.read_bytes() for path in Path("results").glob("leaderboard.*")}
    for path in [*files, *Path().glob("*.py")]:
        path.unlink()
    assert main(["report", "results"]) == 1
    assert {path: path.read_bytes() for path in files} == files

    rows = episode_results("results")
    assert rows == episode_results(result)
    own = [row for row in rows if (row["env"], row["policy"]) == ("FDMC-v0", "agent")]
    assert [(row["training_seed"], row["episode"]) for row in own] == list(np.ndindex(2, 3))
    (expected,) = [row for row in result.rows[:3] if row["policy"] == "agent"]
    assert np.mean([row["score"] for row in own]) == pytest.approx(expected["score"])
    assert np.mean([row["bound_score"] for row in own]) == pytest.approx(expected["bound"])


def test_a_report_finds_what_an_earlier_or_a_stopped_run_left(tmp_path, capsys):
    board("random", out=tmp_path, episodes=2)
    board("greedy", out=tmp_path, episodes=2)
    main(["report", str(tmp_path)])
    assert [row["policy"] for row in table(tmp_path)] == ["greedy"]
    assert "1 more series" in capsys.readouterr().err
    board("greedy", out=tmp_path)
    (tmp_path / "tables.json").unlink()
    main(["report", str(tmp_path)])
    assert [(row["policy"], row["episodes"]) for row in table(tmp_path)] == [
        *(("sca", "3"), ("greedy", "3")),
        *(("sca", "2"), ("greedy", "2"), ("random", "2")),
    ]


def test_a_label_may_be_edited_in_the_folder(tmp_path, capsys):
    file = write_dataset(tmp_path / "slots.npz", keywords=BRIEF_CELL, split="test", episodes=3)
    board({"mine": file}, out=tmp_path)
    path = tmp_path / "tables.json"
    path.write_text(path.read_text().replace('"mine"', '"Proposed"', 1))
    assert main(["report", str(tmp_path)]) == 0
    (row,) = table(tmp_path)
    assert row["policy"] == "Proposed" and "made beforehand" in row["notes"]
    path.write_text(path.read_text().replace('"policies"', '"rows"'))
    assert main(["report", str(tmp_path)]) == 0
    assert "tables.json is damaged" in capsys.readouterr().err


def test_a_report_names_a_damaged_episode_and_ranks_no_row_without_it(tmp_path, capsys):
    board("greedy", out=tmp_path)
    path = next(path for path in stored(tmp_path) if '"greedy"' in path.read_text())
    path.write_text("{")
    assert main(["report", str(tmp_path)]) == 1
    assert f"{path} is damaged" in capsys.readouterr().err and path.exists()
    assert table(tmp_path)[0]["status"] == "failed"


def test_a_whole_folder_of_release_1_is_reported(tmp_path):
    out = shutil.copytree(SAMPLES / "results-v1", tmp_path / "results")
    before = table(out)
    assert main(["report", str(out)]) == 0
    after = table(out)
    names = [row["policy"] for row in after if row["env"] == "FDMC-v0"]
    assert len(set(names)) == 4 and sum(name.startswith("mine:Constant (") for name in names) == 2
    for old in before:
        new = next(r for r in after if (r["env"], r["score"]) == (old["env"], old["score"]))
        assert new["policy"].startswith(old["policy"].replace("simple", "greedy"))
        for name in ("percent_of_sca", "percent_of_bound", "loss_percent", "decision_ms"):
            assert float(new[name] or 0) == pytest.approx(float(old[name] or 0))
    assert "simple" in (out / "leaderboard-with-labels.csv").read_text()
    assert len(episode_results(out)) == 2 * len(after)


def test_a_new_run_reuses_release_1s_episodes_and_hides_none(tmp_path):
    out = shutil.copytree(SAMPLES / "results-v1", tmp_path / "results")
    cell = {"n_subcarriers": 2, "n_downlink": 1, "n_uplink": 2, "episode_slots": 2}
    (row,) = board("greedy", out=out, keywords=cell, episodes=2).rows
    old = next(row for row in table(SAMPLES / "results-v1") if row["policy"] == "simple")
    assert row["decision_ms"] == float(old["decision_ms"])
    assert sum(row["policy"].startswith("mine") for row in episode_results(out)) == 6
