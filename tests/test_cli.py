import sys

import pytest

from fdmc_agents.cli import main
from fdmc_agents.policies.table import POLICIES
from helpers import IDS, board, run


def test_list_shows_every_id_and_policy(capsys):
    assert main(["list"]) == 0
    assert {*IDS, *POLICIES} < set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("leaderbord", "Did you mean 'leaderboard'"),
        ("leaderboard --polices sca", "Did you mean '--policies'"),
        ("leaderboard --env FDMC-small-v0", "Did you mean 'FDMC-Small-v0'"),
        ("leaderboard --policies sca gredy", "Did you mean 'greedy'"),
        ("leaderboard --policies sca missing.zip", "missing.zip"),
        ("leaderboard --policies a=sca a=greedy", "Two policies"),
        ("leaderboard --episodes 0", "episodes"),
        ("leaderboard --episodes 1.5", "--episodes"),
        ("leaderboard --episodes 99999999999", "episodes"),
        ("leaderboard --jobs 0", "jobs"),
        ("leaderboard --set n_uplink", "KEY=VALUE"),
        ("leaderboard --set n_uplnk=3", "Did you mean 'n_uplink'"),
        ("leaderboard --set bs_power_dbm=nan", "bs_power_dbm"),
        ("leaderboard --set n_subcarriers=1000000000", "n_subcarriers"),
        ("leaderboard --set trace=missing.npz", "missing.npz"),
        ("leaderboard --policies sca --out a-file/results", "Cannot write in the folder"),
        ("train", "agent"),
        ("report .", "holds no results"),
        ("dataset", "--out"),
        ("dataset --out slots.csv", ".mat"),
        ("dataset --out slots.npz --env FDMC-Fair-v0", "whole episode in view"),
        ("dataset --out slots.npz --episodes 100000", "episodes"),
        ("leaderboard --policies missing.mat", "missing.mat"),
    ],
)
def test_a_mistake_is_one_line_before_any_work(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a-file").touch()
    try:
        status = main(arguments.split())
    except SystemExit as stop:
        status = stop.code
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2 and line.startswith("error: ") and message in line
    assert [path.name for path in tmp_path.iterdir()] == ["a-file"]


@pytest.mark.slow
@pytest.mark.parametrize("file", ["slots.npz", "slots.mat"])
def test_a_data_sets_own_answers_rank_as_its_solver_does(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    where = ["--env", "FDMC-Small-v0", "--episodes", "2", "--set", "episode_slots=3"]
    assert main(["dataset", *where, "--split", "test", "--solver", "greedy", "--out", file]) == 0
    result = board([file, "greedy"], "FDMC-Small-v0", {"episode_slots": 3}, episodes=2, jobs=2)
    rows = {row["policy"]: row for row in result.rows}
    assert rows[file]["score"] == pytest.approx(rows["greedy"]["score"], rel=1e-6)
    assert rows[file]["decision_ms"] is None
    assert main(["leaderboard", *where, "--policies", file]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dataset --out slots.npz", "Stopped. Nothing was written"),
        ("leaderboard", "Stopped. The same command reuses"),
        ("leaderboard --fresh", "Stopped. Without --fresh"),
        ("train ppo", "from the last round that finished"),
        ("report .", "Stopped.\n"),
    ],
)
def test_ctrl_c_says_what_is_kept(arguments, message, monkeypatch, capsys):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    for name in ("write_dataset", "leaderboard", "train", "report"):
        monkeypatch.setattr(f"fdmc_agents.cli.{name}", interrupt)
    assert main(arguments.split()) == 130 and message in capsys.readouterr().err


def test_train_imports_without_the_rl_extra_and_then_names_it():
    code = "import sys; sys.modules['torch'] = None; from fdmc_agents import train; train('ppo')"
    assert "Training needs the rl extra" in run([sys.executable, "-c", code]).stderr
