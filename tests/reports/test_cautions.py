"""A table must not hide a bound that fails, a weak reference, or a reference that crashed."""

from dataclasses import replace

import pytest

from fdmc_agents.benchmark import jobs
from fdmc_agents.cli import main
from fdmc_agents.policies.table import POLICIES
from helpers import BRIEF_CELL, board

QOS = BRIEF_CELL | {"objective": "minimum-rate"}


def text(result):
    return " ".join(str(result).split())


def test_one_episode_over_its_bound_withholds_every_percent_of_the_bound(
    monkeypatch, tmp_path, drawn
):
    sound, true_bound = board(["sca", "random"]), jobs.play_bound
    assert "withheld" not in text(sound) and "% of bound" in text(sound)

    def faulty(env, split, episode):
        return {"score": true_bound(env, split, episode)["score"] * (0.99 if episode == 1 else 2)}

    monkeypatch.setattr(jobs, "play_bound", faulty)
    result = board(["random"], sweep={"bs_power_dbm": [31]}, out=tmp_path)
    assert "sca passes it in 1 episode. Percents of the bound are withheld" in text(result)
    (row,) = result.rows
    assert row["percent_of_bound"] is row["percent_of_bound_high"] is None
    assert row["percent_of_reference"] == sound.rows[1]["percent_of_reference"]
    assert "bound" not in {own["policy"] for own in drawn["FDMC-v0-bs_power_dbm"].numbers}


@pytest.mark.parametrize(
    ("keywords", "warns"),
    [
        ({}, True),
        ({"objective": "fair", "fading": "none"}, True),
        ({"objective": "fair"}, False),
        ({"objective": "traffic", "fading": "none"}, False),
        ({"report_error_db": -10}, False),
        ({"objective": "minimum-rate", "averaging_slots": 3}, False),
    ],
)
def test_a_weak_reference_is_warned_of_where_the_bound_knows_no_more(keywords, warns, monkeypatch):
    monkeypatch.setattr("fdmc_agents.benchmark.scoring.reference_of", lambda _: "random")
    result = board("greedy", keywords=BRIEF_CELL | keywords, episodes=2)
    assert ("may mean little" in text(result)) == warns


def test_a_strong_reference_is_not_warned_of():
    assert "may mean little" not in text(board("greedy"))


def test_a_reference_that_fails_gives_status_1_and_no_stand_in(
    monkeypatch, tmp_path, drawn, capsys
):
    def crash(*_):
        raise ValueError("no convergence")

    monkeypatch.setitem(POLICIES, "sca-myopic", replace(POLICIES["sca-myopic"], rule=crash))
    sets = [f"{name}={value}" for name, value in QOS.items()]
    flags = ["--policies", "greedy", "--episodes", "2", "--out", str(tmp_path), "--set", *sets]
    assert main(["leaderboard", *flags]) == main(["report", str(tmp_path)]) == 1
    said = capsys.readouterr().out
    assert "sca-myopic failed: ValueError: no convergence" in said and "% of sca" not in said
    (failure,) = board("greedy", keywords=QOS).failures
    assert (failure["policy"], failure["status"]) == ("sca-myopic", "failed")


def test_a_ranking_without_a_penalty_says_that_it_ignores_the_minimums():
    assert "ignores the minimums" in text(board("sca", keywords=QOS | {"shortfall_penalty": 0}))
    penalised = text(board("sca", keywords=QOS))
    assert "ignores" not in penalised and "missed, %" in penalised
