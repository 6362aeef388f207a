"""`curve`: families of policies against a number."""

import numpy as np
import pytest

from fdmc_agents import Entry, curve, episode_results, make_policy, solve
from fdmc_agents.cli import main
from helpers import BRIEF_CELL, board, make

FAMILY = {20_000: ["greedy", "decoupled"], 10_000: ["random", "downlink-only"]}


def curved(policies, **options):
    return curve("FDMC-v0", policies, **{"episodes": 3, "keywords": BRIEF_CELL} | options)


def scores(figure):
    return {(row["policy"], row["steps"]): row["score"] for row in figure.numbers}


def test_each_point_is_a_table_of_validation_episodes_under_two_levels(tmp_path, drawn):
    result = curved({"mine": FAMILY, "simple": "half-duplex"}, x_label="steps", out=tmp_path)
    figure = drawn["FDMC-v0-steps"]
    for steps, seeds in FAMILY.items():
        (alone,) = board({"mine": seeds}, split="validation").rows
        (row,) = [r for r in result.rows if (r["policy"], r["steps"]) == ("mine", steps)]
        for name in ("score", "score_low", "percent_of_bound", "training_seeds", "split"):
            assert row[name] == alone[name]
        assert scores(figure)["mine", steps] == alone["score"]
        assert scores(figure)["bound", steps] == pytest.approx(alone["bound"])
    axes = figure.axes[0]
    levels = {line.get_ydata()[0] for line in axes.lines if np.ptp(line.get_xdata()) == 1}
    assert levels == {scores(figure)[name, 10_000] for name in ("sca", "bound", "simple")}
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["10k", "20k"]
    assert axes.get_xlabel() == "steps"
    assert len(episode_results(result)) == 2 * 3 * 3


def test_a_curve_resumes_and_its_folder_draws_it_again(tmp_path, drawn, capsys):
    curved({"mine": FAMILY}, x_label="steps", out=tmp_path)
    first = scores(drawn["FDMC-v0-steps"])
    capsys.readouterr()
    curved({"mine": {40_000: "half-duplex"}}, x_label="steps", out=tmp_path)
    assert "3 episodes to play, 6 already" in capsys.readouterr().err
    assert main(["report", str(tmp_path)]) == 0
    again = scores(drawn["FDMC-v0-steps"])
    assert first.items() < again.items() and ("mine", 40_000) in again


def test_another_training_run_does_not_inherit_the_last_ones_points(tmp_path, drawn):
    curved({"mine": {1: "random", 2: "random", 3: "greedy"}}, x_label="steps", out=tmp_path)
    curved({"mine": {1: "decoupled", 2: "sca"}}, x_label="steps", out=tmp_path)
    main(["report", str(tmp_path)])
    points = {}
    for label, steps in scores(drawn["FDMC-v0-steps"]):
        points.setdefault(label, []).append(steps)
    assert sorted(own for label, own in points.items() if "mine" in label) == [[1, 2], [3]]


def test_solvers_of_one_label_keep_their_own_results():
    def solver(name):
        return Entry(solver=lambda slot: solve(slot, name))

    family = {np.int64(1): solver("downlink-only"), 2.5: solver("sca")}
    rows = curved({"mine": family}, x_label="episodes").rows
    assert [row["episodes (x)"] for row in rows] == [1, 2.5] and rows[0]["episodes"] == 3
    assert rows[0]["percent_of_sca"] < 99 < rows[1]["percent_of_sca"]


def test_one_live_model_at_every_point_is_warned_of():
    model = make_policy("greedy", make(**BRIEF_CELL))
    with pytest.warns(UserWarning, match="same model object"):
        curved({"mine": {1: model, 2: model}}, bound=False)


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        (["greedy"], {}, "dict from numbers"),
        ({"mine": "greedy"}, {}, "dict from numbers"),
        ({"mine": {}}, {}, "dict from numbers"),
        ({"mine": {"10": "greedy"}}, {}, "finite numbers"),
        ({"mine": {np.nan: "greedy"}}, {}, "finite numbers"),
        ({"mine": {1: "gredy"}}, {}, "Did you mean"),
        ({"mine": {1: "greedy"}}, {"x_label": ""}, "x_label"),
        ({"mine": {1: "greedy"}}, {"baseline": "other"}, "not a row"),
        ({"mine": {1: "greedy"}}, {"plot": "jain_indx"}, "Did you mean"),
    ],
)
def test_a_mistake_is_refused_before_any_work(policies, options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        curved(policies, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
