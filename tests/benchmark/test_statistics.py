import numpy as np
import pytest
from scipy import stats

from fdmc_agents.benchmark.results import Results
from fdmc_agents.benchmark.statistics import interval, mapped, mean_of, percent
from fdmc_agents.benchmark.store import Series
from fdmc_agents.reports.ranking import rank
from helpers import make

SCENARIO = make(n_downlink=1, n_uplink=1).scenario.describe()
EXTRAS = {"user_rate": [3.0, 1.0], "full_duplex_share": 0.5, "decision_s": 0.002}


def rows_of(policies, **yardsticks):
    def series(scores):
        records = [{"score": score, "throughput": score, **EXTRAS} for score in scores]
        return Series({"policy": "any"}, records=dict(enumerate(records)))

    seeds = {label: list(map(series, np.atleast_2d(own))) for label, own in policies.items()}
    others = {kind: series(scores) for kind, scores in yardsticks.items()}
    episodes = range(len(yardsticks["sca"]))
    return rank(
        Results("FDMC-v0", SCENARIO, episodes, seeds, others, dict.fromkeys(seeds, ()))
    ).rows


@pytest.mark.parametrize("n", [5, 20, 200, 2000])
def test_an_interval_agrees_with_students_t(n):
    values = np.random.default_rng(n).normal(size=n)
    expected = stats.t.interval(0.95, n - 1, values.mean(), stats.sem(values))
    assert interval(mean_of(values[None])) == pytest.approx(expected, abs=0.08 * np.ptp(expected))


def test_seeds_that_differ_give_students_t_over_the_seeds_and_no_more():
    by_seed = np.array([9.0, 10.0, 12.0])
    expected = stats.t.interval(0.95, 2, by_seed.mean(), stats.sem(by_seed))
    assert interval(mean_of(np.outer(by_seed, np.ones(20)))) == pytest.approx(expected)
    values = np.random.default_rng(0).normal(size=(1, 20))
    assert interval(mean_of(values.repeat(3, axis=0))) == pytest.approx(interval(mean_of(values)))


@pytest.mark.parametrize("n_seeds", [1, 3, 5])
def test_a_skewed_percent_is_covered(n_seeds):
    rng, hits = np.random.default_rng(n_seeds), []
    for _ in range(600):
        whole = rng.uniform(8, 16, (1, 20))
        part = (
            whole
            * (1 - rng.exponential(0.15, 20))
            * rng.normal(1, 0.02, (n_seeds, 1)) ** (n_seeds > 1)
        )
        low, high = interval(percent(mean_of(part), mean_of(whole)))
        hits.append(low <= 85 <= high)
    assert 0.92 < np.mean(hits) < 0.985


def test_a_function_of_a_mean_moves_its_interval_along():
    estimate = mean_of(np.random.default_rng(0).normal(5, 0.01, (1, 30)))
    assert interval(mapped(np.exp, estimate)) == pytest.approx(np.exp(interval(estimate)), rel=1e-4)


def test_pairing_tells_apart_what_the_drops_would_hide():
    rng = np.random.default_rng(0)
    drops, noise = rng.uniform(5, 15, 30), rng.normal(0, 0.01, 30)
    policies = {"best": drops + 0.05, "level": drops + noise - noise.mean() + 1e-4, "sca": drops}
    rows = rows_of(policies, sca=drops, bound=2 * drops)
    assert [(row["policy"], row["tied_with_next"]) for row in rows] == [
        ("best", False),
        ("level", True),
        ("sca", False),
    ]
    assert rows[0]["percent_of_sca"] == pytest.approx(100 * (drops.mean() + 0.05) / drops.mean())
    assert 100 < rows[0]["percent_of_sca_low"] < rows[0]["percent_of_sca_high"] < 101
    assert rows[2]["percent_of_bound"] == pytest.approx(50)
    assert rows[0]["throughput_low"] < rows[2]["throughput"]


def test_the_other_columns_have_their_closed_forms_and_one_episode_has_no_interval():
    (row,) = rows_of({"one": [4.0]}, sca=[0.0])
    assert (row["downlink_rate"], row["uplink_rate"], row["decision_ms"]) == (3, 1, 2)
    assert row["jain_index"] == pytest.approx(16 / 20)
    assert row["user_rate_5th_percentile"] == pytest.approx(1.1)
    assert row["throughput_mbit_s"] == pytest.approx(4 * 64 * 0.078)
    assert row["throughput_low"] is row["percent_of_sca"] is None
