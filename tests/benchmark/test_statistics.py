import numpy as np
import pytest
from scipy import stats

from fdmc_agents.benchmark.statistics import interval, rank, resampled_means
from helpers import make

SCENARIO = make(n_downlink=1, n_uplink=1).scenario


def runs(*seeds):
    extras = {"user_rate": [3.0, 1.0], "full_duplex_share": 0.5, "decision_s": 0.002}
    return [[{"score": s, "throughput": s, **extras} for s in scores] for scores in seeds]


@pytest.mark.parametrize("n", [5, 20, 200])
def test_an_interval_agrees_with_students_t(n):
    values = np.random.default_rng(n).normal(size=n)
    expected = stats.t.interval(0.95, n - 1, values.mean(), stats.sem(values))
    assert interval(resampled_means(values[None]), n) == pytest.approx(
        expected, abs=0.12 * np.ptp(expected)
    )


def test_pairing_tells_apart_what_the_drops_would_hide():
    rng = np.random.default_rng(0)
    drops, noise = rng.uniform(5, 15, 30), rng.normal(0, 0.01, 30)
    entries = {
        "best": runs(drops + 0.05),
        "level": runs(drops + noise - noise.mean() + 1e-4),
        "sca": runs(drops),
    }
    rows = rank(SCENARIO, entries, entries["sca"], runs(2 * drops))
    assert [(row["policy"], row["tied_with_next"]) for row in rows] == [
        ("best", False),
        ("level", True),
        ("sca", False),
    ]
    assert rows[0]["percent_of_sca"] == pytest.approx(100 * (drops.mean() + 0.05) / drops.mean())
    assert 100 < rows[0]["percent_of_sca_low"] < rows[0]["percent_of_sca_high"] < 101
    assert rows[2]["percent_of_bound"] == pytest.approx(50)
    assert rows[0]["throughput_low"] < rows[2]["throughput"]


def test_an_interval_covers_the_training_seeds():
    drops = np.random.default_rng(0).uniform(9, 11, 50)
    (row,) = rank(SCENARIO, {"agent": runs(0.8 * drops, 0.9 * drops, drops)}, runs(drops), None)
    assert row["percent_of_sca"] == pytest.approx(90)
    assert row["percent_of_sca_low"] < 80 and row["percent_of_sca_high"] > 100


def test_the_other_columns_have_their_closed_forms_and_one_episode_has_no_interval():
    (row,) = rank(SCENARIO, {"one": runs([4.0])}, runs([0.0]), None)
    assert (row["downlink_rate"], row["uplink_rate"], row["decision_ms"]) == (3, 1, 2)
    assert row["jain_index"] == pytest.approx(16 / 20)
    assert row["user_rate_5th_percentile"] == pytest.approx(1.1)
    assert row["throughput_mbit_s"] == pytest.approx(4 * 64 * 0.078)
    assert "throughput_low" not in row and "percent_of_sca" not in row
