"""From results to the rows of a table, the best first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fdmc_gym.objectives.base import Scoring

from ..benchmark import statistics
from ..benchmark.marks import JOINED_CELLS, READ_TRUE_SLOT, is_marked
from ..benchmark.results import Results
from ..benchmark.scoring import comparable_scores, reference_of
from ..benchmark.statistics import Estimate, interval, mapped, mean_of
from ..benchmark.store import Series
from ..benchmark.sweep import Point
from .captions import MAX_REASON, leads, notes_under, protocol_of

Row = dict[str, Any]
Columns = Callable[[str], np.ndarray]  # a field of one policy's records: (seeds, episodes, ...)


def with_limits(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


CSV_VERSION = 1
CSV_FIELDS = (  # append only: people read them by position too
    *("env", "policy", "rank", "tied_with_next"),
    *with_limits("throughput", "percent_of_sca", "percent_of_bound", "throughput_mbit_s", "score"),
    *("bound", "downlink_rate", "uplink_rate", "jain_index", "user_rate_5th_percentile"),
    *("geometric_mean_rate", "loss_percent", "delay_ms", "full_duplex_share", "decision_ms"),
    *("episodes", "training_seeds", "protocol", "status", "reason", "format_version"),
    *("reference", *with_limits("percent_of_reference", "percent_of_central")),
    *("sees_network", "notes"),
    *("power_w", "missed_percent", "mbit_per_joule", "blocks_lost_percent"),
    *("baseline", *with_limits("percent_of_baseline"), "split", "release"),
    *with_limits("percent_of_genie"),
)
SHARES_BELOW = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Ranking:
    """The table of one scenario."""

    env: str
    scoring: Scoring
    rows: list[Row]  # the best first, and failures last
    notes: list[str]  # the caption first
    user_rates: dict[str, dict[str, np.ndarray]]  # by policy and direction, at SHARES_BELOW
    yardsticks: dict[str, Row]  # the score of each, by its kind
    point: Point | None

    @property
    def title(self) -> str:
        return self.env + (f", {self.point.key}={self.point.value}" if self.point else "")

    @property
    def ranked(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "ok"]

    def has(self, field: str) -> bool:
        return any(row[field] is not None for row in self.rows)


def rank(results: Results) -> Ranking:
    def column(seeds: Sequence[Series], name: str) -> np.ndarray:  # (seeds, episodes, ...)
        """NaN where a record was stored without that field."""
        if name == "comparable":
            where = results.scenario, results.split, results.episodes
            return comparable_scores(*where, column(seeds, "score"))
        return np.array([[s.records[e].get(name, np.nan) for e in results.episodes] for s in seeds])

    failures = {
        label: reason[:MAX_REASON]
        for label, seeds in results.policies.items()
        if (reason := next(filter(None, map(results.failure_of, seeds)), None))
    }
    played = {label: own for label, own in results.policies.items() if label not in failures}
    scores = {label: mean_of(column(seeds, "comparable")) for label, seeds in played.items()}
    yardsticks: dict[str, Columns] = {
        kind: partial(column, [series])
        for kind, series in results.yardsticks.items()
        if not results.failure_of(series)
    }
    if results.baseline in played:
        yardsticks["baseline"] = partial(column, played[results.baseline])

    order = sorted(played, key=lambda label: -scores[label].value)
    rows: list[Row] = [
        {"policy": label, "rank": place, "tied_with_next": False, "status": "ok"}
        | _measures(results.scoring, partial(column, played[label]), yardsticks)
        | _traits(played[label], results.notes_of(label))
        for place, label in enumerate(order, start=1)
    ]
    for row in rows:
        if row["policy"] == results.baseline and "percent_of_baseline_low" in row:
            row |= dict.fromkeys(with_limits("percent_of_baseline"), 100.0)  # whatever its seeds
    for row, below in pairwise(rows):
        lead = interval(statistics.difference(scores[row["policy"]], scores[below["policy"]]))
        row["tied_with_next"] = lead is None or lead[0] <= 0
    rows += [{"policy": name, "status": "failed", "reason": why} for name, why in failures.items()]

    common = dict.fromkeys(CSV_FIELDS) | {"env": results.env, "protocol": protocol_of(results)}
    common |= {"format_version": CSV_VERSION, "reference": reference_of(results.scenario)}
    common |= {"baseline": results.baseline, "split": results.split}
    common |= {"release": " and ".join(results.releases) or None}
    common |= {results.point.key: results.point.value} if results.point else {}
    rows = [common | row for row in rows]
    rates = {
        label: _quantiles(results.scenario, column(played[label], "user_rate")) for label in order
    }
    levels = {
        kind: {
            "policy": _label_of(series, results),
            "sees_network": series.header.get("sees_network"),
        }
        | _limited("score", mean_of(column([series], "score")), results.scoring.lowest)
        for kind, series in results.yardsticks.items()
        if kind in yardsticks
    }
    notes = [*notes_under(results, rows), *leads(results, partial(column, name="comparable"))]
    return Ranking(results.env, results.scoring, rows, notes, rates, levels, results.point)


def _label_of(yardstick: Series, results: Results) -> str:
    is_taken = results.policies.get(yardstick.name, [yardstick]) != [yardstick]
    return yardstick.name + " (built-in)" * is_taken


def _quantiles(scenario: Mapping[str, Any], user_rate: np.ndarray) -> dict[str, np.ndarray]:
    k, j = scenario["n_downlink"], scenario["n_uplink"]
    parts = zip(("downlink", "uplink"), np.hsplit(user_rate.reshape(-1, k + j), [k]), strict=True)
    return {direction: np.quantile(own, SHARES_BELOW) for direction, own in parts if own.size}


def _limited(name: str, estimate: Estimate | None, least: float = 0, most: float = np.inf) -> Row:
    if estimate is None:
        return {}
    if (limits := interval(estimate)) is None:
        return {name: estimate.value}
    values = estimate.value, max(limits[0], least), min(limits[1], most)
    return dict(zip(with_limits(name), values, strict=True))


def _measures(scoring: Scoring, column: Columns, yardsticks: dict[str, Columns]) -> Row:
    scores, throughput = column("score"), column("throughput")
    row: Row = {"training_seeds": scores.shape[0], "episodes": scores.shape[1]}

    user_rate = column("user_rate")  # (seeds, episodes, the users of every cell)
    carried = user_rate.sum(axis=2) / scoring.scenario.get("n_cells", 1)
    row |= _limited("score", mean_of(scores), scoring.lowest)
    row |= _limited("throughput", mean_of(throughput))
    row |= _limited("throughput_mbit_s", mean_of(carried * scoring.bandwidth_hz / 1e6))
    rate = mapped(scoring.as_rate, mean_of(column("comparable")))
    for kind, of_yardstick in yardsticks.items() if rate.value > 0 else ():
        whole = mapped(scoring.as_rate, mean_of(of_yardstick("comparable")))
        if kind == "baseline" or _is_positive(yardsticks.get("reference", of_yardstick)):
            most = 100.0 if kind == "bound" else np.inf
            row |= _limited(
                f"percent_of_{kind}", statistics.percent(rate, whole), scoring.lowest, most
            )
    if "bound" in yardsticks:
        row["bound"] = float(yardsticks["bound"]("score").mean())

    lost, received = column("blocks_lost").sum(), column("blocks_received").sum()
    row["blocks_lost_percent"] = (
        float(100 * lost / (lost + received)) if lost + received > 0 else None
    )
    row["power_w"] = None if np.isnan(power_w := column("power_w").mean()) else float(power_w)
    if (served := (squares := (user_rate**2).sum(axis=2)) > 0).any():
        jain = user_rate.sum(axis=2)[served] ** 2 / squares[served] / user_rate.shape[2]
        row["jain_index"] = float(jain.mean())
    k, j = scoring.scenario["n_downlink"], scoring.scenario["n_uplink"]
    in_a_cell = user_rate.reshape(-1, k + j).mean(axis=0)
    return (row | scoring.summary(column)) | {
        "downlink_rate": float(in_a_cell[:k].sum()),
        "uplink_rate": float(in_a_cell[k:].sum()),
        "user_rate_5th_percentile": float(np.quantile(user_rate, 0.05)),
        "full_duplex_share": float(column("full_duplex_share").mean()),
        "decision_ms": 1e3 * float(np.median(column("decision_s"))),
    }


def _is_positive(column: Columns) -> bool:
    return bool(column("comparable").mean() > 0)


def _traits(seeds: Sequence[Series], notes: list[str]) -> Row:
    traits = {
        "sees_network": is_marked(seeds, READ_TRUE_SLOT, JOINED_CELLS)
        or any(series.header.get("sees_network", False) for series in seeds),
        "notes": " ".join(notes) or None,
    }
    is_timed = all(series.header.get("timed", True) for series in seeds)
    return traits if is_timed else traits | {"decision_ms": None}
