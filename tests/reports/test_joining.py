"""Points and rows from several runs: what is joined, and what is kept apart."""

import csv
import shutil
from collections import defaultdict

import numpy as np
import pytest

from fdmc_agents import episode_results
from fdmc_agents.cli import main
from fdmc_gym import Utility
from helpers import BRIEF_CELL, board

pytestmark = pytest.mark.filterwarnings("ignore:The tables in")
STEM = "FDMC-v0-bs_power_dbm"


def sweep(policies, values, out, **keywords):
    options = {"sweep": {"bs_power_dbm": values}, "episodes": 2, "out": out}
    return board(policies, keywords=BRIEF_CELL | keywords, **options)


def report(*folders, out=None):
    assert main(["report", *map(str, folders), *(["--out", str(out)] if out else [])]) == 0
    with ((out or folders[0]) / "leaderboard.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def lines(figure):
    points = defaultdict(list)
    for row in figure.numbers:
        points[row["policy"]].append(row["bs_power_dbm"])
    return points


def loss(exponent):
    return lambda distance_m: 40 + 10 * exponent * np.log10(distance_m)


def test_a_label_that_is_used_again_gets_another_line(tmp_path, drawn, capsys):
    sweep("mine=random", [10, 20, 40], tmp_path)
    sweep("mine=greedy", [10, 20], tmp_path)
    report(tmp_path)
    assert lines(drawn[STEM]) == {
        **{"sca": [10, 20, 40], "bound": [10, 20, 40]},
        **{"mine (greedy)": [10, 20], "mine (random)": [40]},
    }
    assert "mine is not the same policy" in capsys.readouterr().err


@pytest.mark.parametrize(("exponent", "figures"), [(3, [[10, 20, 40]]), (4, [[10, 40], [10, 20]])])
def test_an_edited_path_loss_gets_another_figure(exponent, figures, tmp_path, drawn):
    sweep("greedy", [10, 40], tmp_path, path_loss_db=loss(3))
    sweep("greedy", [10, 20], tmp_path, path_loss_db=loss(exponent))
    drawn.clear()
    report(tmp_path)
    scores = [figure for name, figure in drawn.items() if "percent" not in name]
    assert [sorted(lines(figure)["greedy"]) for figure in scores] == figures


def test_array_jobs_join_into_one_sweep_with_each_series_once(tmp_path, drawn, capsys):
    folders = [tmp_path / name for name in "abcd"]
    keywords = {"objective": Utility(np.sqrt)}
    sweep(["greedy", "sca"], [10], folders[0], **keywords)
    sweep(["random", "sca"], [10], folders[1], **keywords)
    sweep(["greedy", "random", "sca"], [20], folders[2], **keywords)
    shutil.copytree(folders[2], folders[3])
    whole = sweep(["greedy", "random", "sca"], [10, 20], None, **keywords)

    rows = report(*folders, out=tmp_path / "joined")
    assert [(row["policy"], float(row["equivalent_rate"])) for row in rows] == [
        (row["policy"], row["equivalent_rate"]) for row in whole.rows
    ]
    assert set(map(tuple, lines(drawn[STEM]).values())) == {(10, 20)}
    assert len(episode_results(tmp_path / "joined")) == len(episode_results(whole))
    assert report(tmp_path / "joined") == rows
    capsys.readouterr()
    sweep(["greedy", "random"], [10, 20], tmp_path / "joined", **keywords)
    assert "0 episodes to play" in capsys.readouterr().err


def test_two_policies_of_one_label_are_told_apart(tmp_path, drawn):
    board("mine=greedy", out=tmp_path / "a")
    board("mine=random", out=tmp_path / "b")
    rows = report(tmp_path / "a", tmp_path / "b", out=tmp_path / "joined")
    assert [row["policy"] for row in rows] == ["mine", "mine (b)"]


def test_two_functions_of_one_name_do_not_share_a_table(tmp_path, drawn):
    for sign, policy in ((1, "greedy"), (-1, "random")):
        keywords = BRIEF_CELL | {"objective": lambda info, sign=sign: sign * info["bs_power_w"]}
        board(policy, keywords=keywords, out=tmp_path / policy)
    rows = report(tmp_path / "greedy", tmp_path / "random", out=tmp_path / "joined")
    assert [row["rank"] for row in rows] == ["1", "1"]
