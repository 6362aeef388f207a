"""Folders that an earlier release wrote: reported as they were, and resumed without mixing."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from fdmc_agents import episode_results
from fdmc_agents.benchmark.store import read_result, write_checked
from fdmc_agents.cli import main
from fdmc_gym import Utility
from helpers import BRIEF_CELL, SAMPLES, board

pytestmark = pytest.mark.usefixtures("no_plots")
RUNS = {  # of greedy, on two episodes
    "mobile": ("FDMC-Mobile-v0", {}),
    "utility": ("FDMC-v0", {"objective": Utility(np.sqrt)}),
    "qos": ("FDMC-QoS-v0", {}),
    "outage": ("FDMC-Mobile-v0", {"objective": "minimum-rate"}),
}


def stored_keys(out):
    (table,) = json.loads((out / "tables.json").read_text())["tables"]
    keys = {kind: own["key"] for kind, own in table["yardsticks"].items()}
    return keys | {"greedy": table["policies"]["greedy"][0]["key"]}


@pytest.mark.parametrize("flags", [[], ["--all"]])
@pytest.mark.parametrize("name", RUNS)
def test_a_table_of_release_1_2_keeps_its_reference_and_percents(name, flags, tmp_path, capsys):
    folder = SAMPLES / f"results-1.2-{name}"
    assert main(["report", str(folder), "--out", str(tmp_path), *flags]) == 0
    now, was = (pd.read_csv(own / "leaderboard.csv") for own in (tmp_path, folder))
    now = now[now["policy"] == "greedy"].reset_index(drop=True)
    same = was.columns.drop(["rank", "tied_with_next"] if flags else [])
    pd.testing.assert_frame_equal(now[same], was[same], check_dtype=False)
    assert now[["equivalent_rate", "cost"]].isna().all(axis=None)
    said = " ".join(capsys.readouterr().out.split())
    assert f"% of {was['reference'][0]} " in said
    assert ("gain over sending nothing" in said) == (name == "utility")


@pytest.mark.parametrize(
    ("name", "reused"),
    [("mobile", {"greedy", "sca", "bound"}), ("utility", {"greedy", "sca"}), ("qos", set())],
)
def test_a_resumed_folder_gives_what_a_new_one_does(name, reused, tmp_path):
    out = shutil.copytree(SAMPLES / f"results-1.2-{name}", tmp_path / "results")
    before, (env, keywords) = stored_keys(out), RUNS[name]
    (resumed,), (new,) = (
        board("greedy", env, BRIEF_CELL | keywords, episodes=2, out=own).rows for own in (out, None)
    )
    after = stored_keys(out)
    assert {kind for kind in before if before[kind] == after[kind]} - {"reference"} == reused
    assert name == "mobile" or before["reference"] != after["reference"]
    for column in new.keys() - {"decision_ms", "release"}:
        assert resumed[column] == pytest.approx(new[column]), column
    assert (new["cost"] is None, new["equivalent_rate"] is None) == (
        name != "qos",
        name != "utility",
    )


def test_a_series_of_another_release_is_replayed_whole_before_it_grows(tmp_path):
    true = board("greedy", out=tmp_path, episodes=2, bound=False)
    for path in tmp_path.glob("episodes/*/*.json"):
        stored = read_result(path)
        stored["libraries"]["fdmc-gym"] = "0.9"
        stored["result"]["score"] *= 2 if stored["episode"] == 0 else 1  # not the one replayed
        write_checked(path, stored)
    grown = board("greedy", out=tmp_path, episodes=3, bound=False)
    assert episode_results(grown)[0]["score"] == episode_results(true)[0]["score"]
    assert "0.9" not in grown.rows[0]["release"]


def test_a_curve_under_a_utility_of_release_1_3_gives_the_same_files(tmp_path):
    folder = SAMPLES / "results-1.3"
    assert main(["report", str(folder), "--out", str(tmp_path)]) == 0
    now, was = (pd.read_csv(own / "leaderboard.csv") for own in (tmp_path, folder))
    pd.testing.assert_frame_equal(now[was.columns], was)
    assert list(now["steps"]) == [10, 20] and now["equivalent_rate"].notna().all()
