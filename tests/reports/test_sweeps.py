import csv
import re
import warnings
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import episode_results, leaderboard, make_policy
from fdmc_agents.cli import main
from fdmc_agents.policies.table import POLICIES
from fdmc_agents.reports.figure import styles_of
from fdmc_gym import Utility, record_trace

SHORT = {"episodes": 3, "keywords": {"episode_slots": 2}, "progress": False}
FLAGS = ["leaderboard", "--env", "FDMC-Small-v0", "--episodes", "3", "--set", "episode_slots=2"]


def ranked(policies, **options):
    return leaderboard("FDMC-Small-v0", policies, **SHORT | options)


def read(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_a_sweeps_points_are_the_runs_with_those_keywords(tmp_path, capsys):
    flags = [*FLAGS, "--policies", "greedy", "--out", str(tmp_path), "--sweep"]
    assert main([*flags, "bs_power_dbm=40, 20"]) == 0
    rows, plotted = (
        read(tmp_path / name)
        for name in ("leaderboard.csv", "plots/FDMC-Small-v0-bs_power_dbm.csv")
    )
    for row, dbm in zip(rows, (40, 20), strict=True):
        (alone,) = ranked("greedy", keywords={"episode_slots": 2, "bs_power_dbm": dbm}).rows
        assert (float(row["bs_power_dbm"]), float(row["score"])) == (dbm, alone["score"])
        here = {r["policy"]: float(r["score"]) for r in plotted if float(r["bs_power_dbm"]) == dbm}
        sca = alone["score"] * 100 / alone["percent_of_sca"]
        assert here == pytest.approx(
            {"greedy": alone["score"], "sca": sca, "bound": alone["bound"]}
        )
    assert {row["bs_power_dbm"] for row in episode_results(tmp_path)} == {20, 40}

    pdfs = sorted(tmp_path.glob("plots/*.pdf"))
    assert len(pdfs) == 2
    for content in (path.read_bytes() for path in pdfs):
        assert re.search(rb"/MediaBox \[ 0 0 250.56 ", content) and b"/Type3" not in content

    capsys.readouterr()
    assert main([*flags, "bs_power_dbm=20,30,40"]) == 0
    assert "9 episodes to play, 18 already stored" in capsys.readouterr().err


def test_a_policy_that_cannot_play_a_point_leaves_a_gap(tmp_path, drawn):
    def for_two_users(env):
        assert env.unwrapped.scenario.n_uplink != 3, "three is a crowd"
        return make_policy("greedy", env)

    board = ranked({"mine": for_two_users}, sweep={"n_uplink": np.arange(2, 5)}, out=tmp_path)
    (failure,) = board.failures
    assert failure["n_uplink"] == 3 and "three is a crowd" in failure["reason"]
    lines = drawn["FDMC-Small-v0-n_uplink"].axes[0].lines
    (mine,) = [line for line in lines if line.get_marker() == styles_of(["mine"])["mine"]["marker"]]
    assert np.isnan(mine.get_ydata()).tolist() == [False, True, False]


def test_a_refusal_at_one_point_is_a_gap_that_the_folder_remembers(tmp_path, drawn, capsys):
    board = ranked(["sca-olla"], sweep={"link": ["shannon", "coded"]}, out=tmp_path, bound=False)
    assert [row["status"] for row in board.rows] == ["failed", "ok"]
    drawn.clear()
    main(["report", str(tmp_path)])
    assert 'sca-olla failed: sca-olla is for link="coded"' in capsys.readouterr().out
    ticks = drawn["FDMC-Small-v0-link"].axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["shannon", "coded"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": {"n_uplink": [2], "n_downlink": [2]}}, "one keyword"),
        ({"sweep": {"n_uplink": 2}}, "list of values"),
        ({"sweep": {"n_uplink": []}}, "list of values"),
        ({"sweep": {"n_uplink": [2, 2.0]}}, "twice"),
        ({"sweep": {"episode_slots": [2, 3]}}, "both set and swept"),
        ({"sweep": {"bs_power_db": [2, 3]}}, "bs_power_dbm"),
        ({"sweep": {"n_uplink": [2, -1]}}, "n_uplink"),
        ({"sweep": {("n_uplink", "n_uplink"): [2]}}, "twice"),
        ({"sweep": {("n_uplink", "episode_slots"): [2]}}, "both set and swept"),
        ({"sweep": {3: [2]}}, "tuple of keywords"),
        ({"sweep": {"n_uplink": [2]}, "plot": ["status"]}, "column to plot"),
        ({"plot": ["jain_index"]}, "Add a sweep"),
        ({"baseline": "random"}, "not a row"),
        ({"split": "train"}, "validation"),
    ],
)
def test_a_mistake_is_refused_before_any_work(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        ranked("greedy", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_percents_of_a_baseline_are_paired():
    policies = {"sca": "sca", "seeds": ["greedy", "random"], "again": "greedy", "greedy": "greedy"}
    rows = {row["policy"]: row for row in ranked(policies, baseline="greedy").rows}
    ends = [f"percent_of_baseline{end}" for end in ("_low", "", "_high")]
    assert [rows["again"][end] for end in ends] == pytest.approx([100] * 3)
    low, value, high = (rows["sca"][end] for end in ends)
    assert low < value == pytest.approx(100 * rows["sca"]["score"] / rows["greedy"]["score"])
    assert value < high
    rows = {row["policy"]: row for row in ranked(policies, baseline="seeds").rows}
    assert [rows["seeds"][end] for end in ends] == [100] * 3


def test_validation_plays_its_own_episodes_and_stores_them_apart(tmp_path, drawn):
    env, total = gym.make("FDMC-Small-v0", episode_slots=2), 0
    for episode in range(3):
        observation, _ = env.reset(options={"split": "validation", "episode": episode})
        for _ in range(2):
            observation, reward, *_ = env.step(make_policy("greedy", env).predict(observation)[0])
            total += reward
    test = ranked("greedy", out=tmp_path)
    with pytest.warns(UserWarning, match="fdmc report"):
        validation = ranked("greedy", out=tmp_path, split="validation")
    assert validation.rows[0]["score"] == pytest.approx(total / 6) != test.rows[0]["score"]
    assert "3 validation episodes" in " ".join(str(validation).split())
    assert len({row["protocol"] for row in episode_results(tmp_path)}) == 2


def test_a_trace_has_no_validation_episodes(tmp_path):
    record_trace(gym.make("FDMC-Small-v0"), tmp_path / "t.npz")
    with pytest.raises(ValueError, match="same slots"):
        ranked("greedy", keywords={"trace": tmp_path / "t.npz"}, split="validation")


def test_a_second_scenario_in_a_folder_names_the_command_that_shows_both(tmp_path, drawn):
    ranked("greedy", out=tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ranked("random", out=tmp_path, episodes=2)
    with pytest.warns(UserWarning, match="1 other scenario .* fdmc report"):
        ranked("greedy", out=tmp_path, keywords={"episode_slots": 3})
    assert main(["report", str(tmp_path)]) == 0
    assert len(read(tmp_path / "leaderboard.csv")) == 3


def test_a_policy_keeps_its_look_and_no_two_built_in_ones_look_alike_in_grey():
    together = styles_of([*POLICIES, "mine", "yours"])
    for label, style in together.items():
        assert styles_of([label])[label] == style
    in_grey = {(style["marker"], style["fillstyle"]) for style in together.values()}
    assert len(in_grey) == len(together)
    crowd = styles_of(f"seed {number}" for number in range(30))
    assert all(styles_of([label]) == {label: style} for label, style in crowd.items())


def test_the_rates_of_the_two_directions_are_drawn_apart(tmp_path):
    ranked("downlink-only", out=tmp_path)
    rows = read(tmp_path / "plots" / "FDMC-Small-v0-rates.csv")
    highest = {
        (row["policy"], row["direction"]): float(row["rate_bps_hz"])
        for row in rows
        if row["share_below"] == "1.0"
    }
    assert highest["downlink-only", "uplink"] == 0 < highest["downlink-only", "downlink"]
    assert highest["sca", "uplink"] > 0  # the reference, which was not named


def test_a_table_says_when_a_solver_leads_the_reference(monkeypatch):
    assert "leads the reference" not in " ".join(str(ranked(["sca", "greedy"])).split())
    monkeypatch.setattr("fdmc_agents.benchmark.scoring.reference_of", lambda _: "random")
    text = " ".join(str(ranked(["greedy"])).split())
    assert "sca leads the reference, random," in text and "against greedy." in text


def ticks_of(figure):
    """The texts on the x axis, none of which may overlap the next."""
    figure.draw_without_rendering()
    axes = figure.axes[0]
    low, high = axes.get_xlim()
    ticks = [tick for tick in axes.get_xticklabels() if low <= tick.get_position()[0] <= high]
    boxes = [tick.get_window_extent() for tick in ticks if not tick.get_rotation()]
    assert not any(one.overlaps(other) for one, other in pairwise(boxes))
    return [tick.get_text() for tick in ticks]


def test_tied_keywords_take_each_value_together_and_any_column_is_drawn(tmp_path, drawn, capsys):
    flags = ["--sweep", "n_downlink,n_uplink=2,4", "--plot", "jain_index", "delay_ms"]
    assert main([*FLAGS, "--policies", "greedy", "--out", str(tmp_path), *flags]) == 0
    assert "delay_ms is empty" in capsys.readouterr().err
    drawn.clear()
    assert main(["report", str(tmp_path), "--plot", "power_w"]) == 0
    stem = "FDMC-Small-v0-n_downlink-n_uplink"
    assert set(drawn) == {stem + end for end in ("", "-percent", "-jain_index", "-power_w")}
    for row, n in zip(read(tmp_path / "leaderboard.csv"), (2, 4), strict=True):
        sizes = {"n_downlink": n, "n_uplink": n}
        alone = ranked(["sca", "greedy"], keywords=SHORT["keywords"] | sizes).rows
        assert {name: int(row[name]) for name in sizes} == sizes
        plotted = [own for own in drawn[f"{stem}-jain_index"].numbers if own["n_uplink"] == n]
        assert {own["policy"]: own["jain_index"] for own in plotted} == {
            own["policy"]: own["jain_index"] for own in alone
        }


@pytest.mark.parametrize("radii", [[40, 50, 60, 80, 100, 200, 400, 800, 1600, 4000], [40, 41, 900]])
def test_an_axis_has_plain_numbers_that_do_not_overlap(radii, tmp_path, drawn):
    ranked("sca", sweep={"outer_radius_m": radii}, out=tmp_path, episodes=1, bound=False)
    ticks = ticks_of(drawn["FDMC-Small-v0-outer_radius_m"])
    assert len(ticks) > 1 and all(tick.isdecimal() for tick in ticks)


def test_utilities_have_short_names_that_last(tmp_path, drawn):
    def sweep(*powers):
        utilities = [Utility(lambda rate, power=power: rate**power) for power in powers]
        ranked("greedy", sweep={"objective": [Utility(np.log1p), *utilities]}, out=tmp_path)

    sweep(0.5)
    sweep(0.5, 0.8)
    assert main(["report", str(tmp_path)]) == 0
    names = ["log1p", "lambda(power=0.5)", "lambda(power=0.8)"]
    assert [row["objective"] for row in read(tmp_path / "leaderboard.csv")] == names
    assert ticks_of(drawn["FDMC-Small-v0-objective-equivalent_rate"]) == names


def test_a_label_that_the_fonts_lack_is_warned_of_once(tmp_path):
    with pytest.warns(UserWarning) as caught:
        ranked({"策": "greedy"}, out=tmp_path, bound=False)
    assert sum("missing from" in str(warning.message) for warning in caught) == 1


def test_throughput_is_drawn_against_the_minimums_missed(tmp_path, drawn):
    keywords = SHORT["keywords"] | {"objective": "minimum-rate"}
    ranked("greedy", keywords=keywords, out=tmp_path)
    rows = ranked(["greedy", "sca-myopic"], keywords=keywords).rows
    points = {tuple(line.get_xydata()[0]) for line in drawn["FDMC-Small-v0-missed"].axes[0].lines}
    assert points == {(row["missed_percent"], row["throughput"]) for row in rows}
