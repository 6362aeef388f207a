"""From per-episode records to the rows of a table, with paired bootstrap intervals."""

import zlib
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from fdmc_gym.scenario import Scenario

from .play import Record, on_ratio_scale
from .protocol import PROTOCOL

Runs = Sequence[Sequence[Record]]  # by training seed, then by episode
Row = dict[str, Any]
TAIL = (1 - PROTOCOL.confidence) / 2
BLOCK = 50  # resamples drawn at once


def resampled_means(values: np.ndarray, label: str = "") -> np.ndarray:
    """The mean of `values` (seeds, episodes), followed by its mean in each resample.

    Every call draws the same episodes, so the results are paired. Slots are never resampled,
    because those of one drop are not independent. Each label draws its own training seeds.
    """
    n_seeds, n_episodes = values.shape
    episodes = np.random.default_rng(PROTOCOL.bootstrap_seed)
    blocks = []
    for _ in range(PROTOCOL.resamples // BLOCK):
        blocks.append(
            values[:, episodes.integers(n_episodes, size=(BLOCK, n_episodes))].mean(axis=2)
        )
    by_seed = np.hstack(blocks)  # (seeds, resamples)
    means = by_seed.mean(axis=0)
    if n_seeds > 1:
        seeds = np.random.default_rng(
            [PROTOCOL.bootstrap_seed, 1, zlib.crc32(ascii(label).encode())]
        )
        drawn = np.take_along_axis(by_seed, seeds.integers(n_seeds, size=by_seed.shape), axis=0)
        means += _widening(n_seeds) * (drawn.mean(axis=0) - means)
    return np.append(values.mean(), means)


def interval(samples: np.ndarray, n_episodes: int) -> tuple[float, float] | None:
    """Around samples[0], from the resamples that follow it. One episode gives no interval."""
    if n_episodes < 2 or not np.isfinite(samples).all():
        return None
    spread = np.quantile(samples[1:], [TAIL, 1 - TAIL]) - samples[0]
    low, high = samples[0] + _widening(n_episodes) * spread
    return float(low), float(high)


def rank(
    scenario: Scenario, runs: Mapping[str, Runs], sca: Runs | None, bound: Runs | None
) -> list[Row]:
    """A row for each policy, the best first."""
    scores = {label: resampled_means(_column(own, "score"), label) for label, own in runs.items()}
    references = {
        name: resampled_means(_column(own, "score"))
        for name, own in (("sca", sca), ("bound", bound))
        if own is not None
    }
    order = sorted(runs, key=lambda label: -scores[label][0])
    rows = [_row(scenario, label, runs[label], scores[label], references) for label in order]
    for place, row in enumerate(rows, start=1):
        row |= {"rank": place, "tied_with_next": False}
    for row, below in pairwise(rows):
        lead = interval(scores[row["policy"]] - scores[below["policy"]], row["episodes"])
        row["tied_with_next"] = lead is None or lead[0] <= 0
    return rows


def user_rates(runs: Runs) -> np.ndarray:
    """Each user's mean rate in each episode: (seeds, episodes, U)."""
    return _column(runs, "user_rate")


def _row(
    scenario: Scenario, label: str, runs: Runs, score: np.ndarray, references: dict[str, np.ndarray]
) -> Row:
    rate, n_episodes = user_rates(runs), len(runs[0])
    row: Row = {"policy": label, "episodes": n_episodes, "training_seeds": len(runs)}

    def estimate(name: str, samples: np.ndarray, most: float = np.inf) -> None:
        if np.isfinite(samples[0]):
            row[name] = float(samples[0])
        if limits := interval(samples, n_episodes):
            row[f"{name}_low"], row[f"{name}_high"] = max(limits[0], 0.0), min(limits[1], most)

    estimate("score", score)
    throughput = resampled_means(_column(runs, "throughput"), label)
    estimate("throughput", throughput)
    estimate("throughput_mbit_s", throughput * scenario.bandwidth_hz / 1e6)
    for name, reference in references.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            percent = 100 * (on_ratio_scale(scenario, score) / on_ratio_scale(scenario, reference))
        estimate(f"percent_of_{name}", percent, 100.0 if name == "bound" else np.inf)
    if "bound" in references:
        row["bound"] = float(references["bound"][0])

    squares = (rate**2).sum(axis=2)
    if (served := squares > 0).any():
        row["jain_index"] = float(
            (rate.sum(axis=2)[served] ** 2 / squares[served]).mean() / rate.shape[2]
        )
    row["downlink_rate"] = float(rate[..., : scenario.n_downlink].sum(axis=2).mean())
    row["uplink_rate"] = float(rate[..., scenario.n_downlink :].sum(axis=2).mean())
    row["user_rate_5th_percentile"] = float(np.quantile(rate, 0.05))
    row["full_duplex_share"] = float(_column(runs, "full_duplex_share").mean())
    row["decision_ms"] = 1e3 * float(np.median(_column(runs, "decision_s")))
    if scenario.demand == "fair":
        row["geometric_mean_rate"] = float(on_ratio_scale(scenario, score[0]))
    if scenario.demand == "traffic":
        for name, scale, part, whole in (
            ("loss_percent", 100, "dropped_bits", "arrived_bits"),
            ("delay_ms", 1e3, "delay_bit_seconds", "delivered_bits"),
        ):
            if total := _column(runs, whole).sum():
                row[name] = float(scale * _column(runs, part).sum() / total)
    return row


def _column(runs: Runs, name: str) -> np.ndarray:
    return np.array([[record[name] for record in run] for run in runs])


def _widening(count: int) -> float:
    """A bootstrap of few samples is too narrow by this factor, where they are Gaussian."""
    return float(np.sqrt(count / (count - 1)) * stdtrit(count - 1, TAIL) / ndtri(TAIL))
