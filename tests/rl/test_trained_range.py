"""The range that a checkpoint was trained on, and the note on a row that lies outside it."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from fdmc_agents import make_policy, train
from fdmc_agents.policies.shipped import shipped_notes
from fdmc_agents.rl.checkpoint import Checkpoint, read_checkpoint
from fdmc_agents.rl.domain_randomization import randomize
from fdmc_agents.rl.trained_range import LEVEL, RANGE_KEY, outside_range, trained_range
from fdmc_agents.training.learners import LEARNERS
from fdmc_gym import record_trace
from fdmc_gym.scenario import make_scenario
from helpers import BRIEF_CELL, IDS, NETWORK, SAMPLES, board, make

VARIED = {"other_cells": 1.0, "other_channels": 1.0, "other_conditions": 1.0}
OUTSIDE = "outside the range of its training: "


def checkpoint(scenario, settings, records=True):
    about = {"scenario": scenario.describe(), "settings": settings}
    about |= {RANGE_KEY: trained_range(scenario, settings)} if records else {}
    return Checkpoint({}, json.loads(json.dumps(about)))


def recorded(tmp_path, name="trace", **keywords):
    path = tmp_path / f"{name}.npz"
    record_trace(make(episode_slots=1, **keywords), path, episodes=8)
    return path


@pytest.mark.parametrize("keywords", [{}, {"si_isolation_db": 0, "inner_radius_m": 300}])
def test_the_range_is_what_training_draws_from(keywords):
    scenario, rng = make_scenario("FDMC-v0", keywords), np.random.default_rng(0)
    drawn = [randomize(scenario, rng, VARIED) for _ in range(400)]
    trained = checkpoint(scenario, VARIED)
    assert not any(outside_range(trained, own) for own in drawn)
    for name, (low, high) in trained_range(scenario, VARIED).items():
        if name != LEVEL and not name.endswith("_weight"):
            values = [value for own in drawn if (value := getattr(own, name)) is not None]
            assert max(values) - min(values) > 0.85 * (high - low), name


@pytest.mark.parametrize("agent", LEARNERS)
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        *((env_id, {}) for env_id in IDS),
        ("FDMC-Small-v0", {"uplink_power_dbm": [10, 12, 14]}),
        ("FDMC-Small-v0", {"objective": "minimum-rate", "minimum_rate_bps_hz": [0, 1] * 3}),
        ("FDMC-Small-v0", {"link": "coded"}),
        (NETWORK, {"objective": "full-buffer"}),
    ],
)
def test_an_older_files_range_is_the_one_that_a_new_file_records(agent, env_id, keywords):
    scenario = make_scenario(env_id, keywords)
    settings = asdict(LEARNERS[agent].Settings.default(scenario)) | {"other_conditions": 0}
    new, older = (checkpoint(scenario, settings, records) for records in (True, False))
    assert outside_range(new, scenario) == outside_range(older, scenario) == {}
    away = {"n_subcarriers": 500, "noise_dbm": -90, "bs_power_dbm": 70, "shadowing_db": 25}
    far = make_scenario(env_id, keywords | away)
    assert outside_range(new, far) == outside_range(older, far)
    assert outside_range(new, far).keys() == away.keys()


@pytest.mark.parametrize(
    ("agent", "env_id", "keywords", "words"),
    [
        ("credit-pg", "FDMC-Small-v0", {}, None),
        ("credit-pg", "FDMC-Paper-v0", {"downlink_weight": "random"}, None),
        ("credit-pg", "FDMC-v0", {"delay_spread_s": 1e-6, "episode_slots": 2}, None),
        ("credit-pg", "FDMC-v0", {"speed_kmh": 3}, None),
        ("credit-pg", "FDMC-v0", {"bs_power_dbm": 52}, "bs_power_dbm (trained on 11 to 51)."),
        ("credit-pg", "FDMC-v0", {"n_subcarriers": 7}, "n_subcarriers (trained on 8 to 102)."),
        ("credit-pg", "FDMC-Energy-v0", {"bs_power_dbm": 10, "uplink_power_dbm": 0}, None),
        ("credit-pg", "FDMC-Energy-v0", {"bs_power_dbm": 0}, "bs_power_dbm (trained on 6 to 51)."),
        ("credit-pg", "FDMC-Fair-v0", {"shadowing_db": 8}, None),
        ("credit-pg", "FDMC-Traffic-v0", {"load_bps_hz": 12}, None),
        ("credit-pg", "FDMC-Modem-v0", {"speed_kmh": 60, "delay_spread_s": 3e-7}, None),
        ("credit-pg", "FDMC-Mobile-v0", {"speed_kmh": 200}, "speed_kmh (trained on 3 to 120)."),
        ("ppo", "FDMC-Fair-v0", {"shadowing_db": 8}, "shadowing_db (trained on 0)."),
        ("credit-pg", NETWORK, {"reward": "own"}, None),
        ("credit-pg", NETWORK, {"n_cells": 19}, "n_cells (trained on 7)."),
        ("ppo", "FDMC-v0", {"shadowing_db": 8}, None),
        ("ppo", "FDMC-v0", {"n_uplink": 5}, "n_uplink (trained on 10)."),
        ("ppo", "FDMC-v0", {"noise_dbm": -100}, "noise_dbm (trained on -135 to -110)."),
    ],
)
def test_a_shipped_agent_says_where_it_is_outside_its_range(agent, env_id, keywords, words):
    notes = shipped_notes(agent, make_scenario(env_id, keywords))
    assert notes == ([f"{agent} plays {OUTSIDE}{words}"] if words else [])


def test_a_trace_is_judged_by_its_level_of_gains(tmp_path):
    usual, strong = recorded(tmp_path), recorded(tmp_path, "strong", noise_dbm=-165)

    def notes(agent, trace):
        return shipped_notes(agent, make_scenario("FDMC-Fair-v0", {"trace": trace}))

    assert notes("credit-pg", usual) == notes("credit-pg", strong) == []
    assert notes("ppo", usual) == []
    # At the median distance of 425 m the path loses 40.4 + 94.6 dB, less the antenna's 10.
    # Over noise of -155 dBW that is 30 dB per watt, and this trace's noise is 40 dB lower.
    (note,) = notes("ppo", strong)
    assert note.endswith("dB per watt (trained on 24 to 36).")
    assert float(note.split("gain of ")[1].split()[0]) == pytest.approx(70, abs=2)


def test_an_agent_from_a_trace_knows_that_traces_level(tmp_path):
    first, alike, strong = (
        make_scenario("FDMC-v0", {"trace": recorded(tmp_path, str(noise), noise_dbm=noise)})
        for noise in (-125, -127, -165)
    )
    new, older = checkpoint(first, VARIED), checkpoint(first, VARIED, records=False)
    assert outside_range(new, first) == outside_range(older, first) == outside_range(new, alike)
    assert not outside_range(new, first) and "median gain" in str(outside_range(new, strong))
    assert outside_range(older, alike) == {"the channel": "another"}
    assert outside_range(new, make_scenario("FDMC-v0", {})) == {"the channel": "another"}


def test_a_run_records_its_range_and_its_row_has_the_note(tmp_path):
    tuning = {"width": 4, "pair_width": 2, "rounds": 1}
    train("credit-pg", out=tmp_path, steps=4, keywords=BRIEF_CELL, tuning=tuning, progress=False)
    about = read_checkpoint("", (tmp_path / "best.safetensors").read_bytes()).about
    assert about[RANGE_KEY]["bs_power_dbm"] == [11, 51]
    assert make_policy(tmp_path, make(**BRIEF_CELL, bs_power_dbm=50)).notes == []
    table = board({"mine": tmp_path}, keywords=BRIEF_CELL | {"bs_power_dbm": 5}, bound=False)
    assert OUTSIDE + "bs_power_dbm (trained on 11 to 51)" in table.rows[0]["notes"]


def test_a_recorded_range_counts_rather_than_the_settings():
    sample = read_checkpoint("", (SAMPLES / "ppo-v4.safetensors").read_bytes())
    louder = make_scenario("FDMC-Traffic-v0", BRIEF_CELL | {"bs_power_dbm": 40})
    assert outside_range(sample, louder) == {"bs_power_dbm": "31"}
    sample.about[RANGE_KEY]["bs_power_dbm"] = [30, 45]
    assert outside_range(sample, louder) == {}
