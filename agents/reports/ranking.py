"""From results to the rows of a table, the best first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fdmc_gym.objectives.base import Scoring

from ..benchmark import statistics
from ..benchmark.marks import JOINED_CELLS, READ_TRUE_SLOT, is_marked
from ..benchmark.results import Results
from ..benchmark.scoring import weights_of
from ..benchmark.statistics import Estimate, interval, mapped, mean_of
from ..benchmark.store import Series
from .captions import MAX_REASON, notes_under, protocol_of
from .cautions import bound_passed, cautions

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
    *("equivalent_rate", "cost"),
)
NOT_NUMBERS = (
    *("env", "policy", "tied_with_next", "protocol", "status", "reason", "format_version"),
    *("reference", "sees_network", "notes", "baseline", "split", "release"),
)
RATE_FIELDS = ("geometric_mean_rate", "equivalent_rate")  # a mean score, converted by `as_rate`
SHARES_BELOW = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Ranking:
    """The table of one scenario."""

    results: Results
    rows: list[Row]  # the best first, and failures last
    notes: list[str]  # the caption first
    yardsticks: dict[str, Row]  # by kind, the rows that plots show even if they were not named

    @property
    def scoring(self) -> Scoring:
        return self.results.scoring

    @property
    def title(self) -> str:
        point = self.results.point
        return self.results.env + (f", {'='.join(point.keys)}={point.value}" if point else "")

    @property
    def ranked(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "ok"]

    @property
    def failures(self) -> list[Row]:
        """The rows that failed, and one for each yardstick that failed without being named."""
        table, named = self.results, list(self.results.policies.values())
        yardsticks = [
            _shared_fields(table) | _failed(_label_of(series, table), reason)
            for series in dict.fromkeys(table.yardsticks.values())
            if (reason := table.failure_of(series)) and [series] not in named
        ]
        return [row for row in self.rows if row["status"] != "ok"] + yardsticks

    def has(self, field: str) -> bool:
        return any(row.get(field) is not None for row in self.rows)

    def user_rates(self, label: str) -> dict[str, np.ndarray]:
        """For each direction, the quantiles at SHARES_BELOW of the users' mean rates. A label
        that has no row is the reference's."""
        table = self.results
        seeds = table.policies.get(label) or [table.yardsticks["reference"]]
        k, j = table.scenario["n_downlink"], table.scenario["n_uplink"]
        rate = _column(table, seeds, "user_rate").reshape(-1, k + j)
        return {
            "downlink": np.quantile(rate[:, :k], SHARES_BELOW),
            "uplink": np.quantile(rate[:, k:], SHARES_BELOW),
        }


def rank(results: Results) -> Ranking:
    scoring, weights = (
        results.scoring,
        weights_of(results.scenario, results.split, results.episodes),
    )

    def column(seeds: Sequence[Series], name: str) -> np.ndarray:
        if name == "comparable":
            return scoring.comparable(_column(results, seeds, "score"), weights)
        return _column(results, seeds, name)

    failures = {
        label: reason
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
    common = _shared_fields(results)
    if "bound" in yardsticks:
        common["bound"] = float(yardsticks["bound"]("score").mean())
        if bound_passed(results):
            del yardsticks["bound"]
    if results.baseline in played:
        yardsticks["baseline"] = partial(column, played[results.baseline])

    order = sorted(played, key=lambda label: -scores[label].value)
    rows: list[Row] = [
        common
        | {"policy": label, "rank": place, "tied_with_next": False, "status": "ok"}
        | _measures(scoring, partial(column, played[label]), yardsticks)
        | _traits(played[label], results.notes_of(label))
        for place, label in enumerate(order, start=1)
    ]
    for row in rows:
        if row["policy"] == results.baseline and row["percent_of_baseline_low"] is not None:
            row |= dict.fromkeys(with_limits("percent_of_baseline"), 100.0)  # whatever its seeds
    for row, below in pairwise(rows):
        lead = interval(statistics.difference(scores[row["policy"]], scores[below["policy"]]))
        row["tied_with_next"] = lead is None or lead[0] <= 0
    rows += [_shared_fields(results) | _failed(*failure) for failure in failures.items()]

    levels = {
        kind: {"policy": _label_of(series, results)}
        | (_bounds if kind == "bound" else _measures)(scoring, yardsticks[kind], {})
        | _traits([series], [])
        for kind, series in results.yardsticks.items()
        if kind in yardsticks and kind != "sca"
    }
    notes = notes_under(results, rows) + cautions(results, partial(column, name="comparable"))
    return Ranking(results, rows, notes, levels)


def _column(results: Results, seeds: Sequence[Series], name: str) -> np.ndarray:
    """(seeds, episodes, ...), with NaN where a record was stored without that field."""
    return np.array([[s.records[e].get(name, np.nan) for e in results.episodes] for s in seeds])


def _shared_fields(results: Results) -> Row:
    """A row with every column, of which only those are filled that the whole table shares."""
    reference = results.yardsticks.get("reference")
    filled = {
        "env": results.env,
        "protocol": protocol_of(results),
        "format_version": CSV_VERSION,
        "reference": reference and reference.name,  # the one that was played, in any release
        "baseline": results.baseline,
        "split": results.split,
        "release": " and ".join(results.releases) or None,
    }
    return dict.fromkeys(CSV_FIELDS) | filled | (results.point.columns if results.point else {})


def _failed(label: str, reason: str) -> Row:
    return {"policy": label, "status": "failed", "reason": reason[:MAX_REASON]}


def _label_of(yardstick: Series, results: Results) -> str:
    is_taken = results.policies.get(yardstick.name, [yardstick]) != [yardstick]
    return yardstick.name + " (built-in)" * is_taken


def _limited(name: str, estimate: Estimate | None, least: float = 0, most: float = np.inf) -> Row:
    if estimate is None:
        return {}
    if (limits := interval(estimate)) is None:
        return {name: estimate.value}
    values = estimate.value, max(limits[0], least), min(limits[1], most)
    return dict(zip(with_limits(name), values, strict=True))


def _bounds(scoring: Scoring, column: Columns, _: dict[str, Columns]) -> Row:
    """The columns that the bound limits."""
    row = _limited("score", mean_of(column("score")), scoring.lowest)
    if scoring.headline.field in RATE_FIELDS:
        row[scoring.headline.field] = float(scoring.as_rate(column("comparable").mean()))
    return row


def _measures(scoring: Scoring, column: Columns, yardsticks: dict[str, Columns]) -> Row:
    scores, throughput = column("score"), column("throughput")
    row: Row = {"training_seeds": scores.shape[0], "episodes": scores.shape[1]}

    user_rate = column("user_rate")  # (seeds, episodes, the users of every cell)
    carried = user_rate.sum(axis=2) / scoring.scenario.get("n_cells", 1)
    row |= _limited("score", mean_of(scores), scoring.lowest)
    row |= _limited("throughput", mean_of(throughput))
    row |= _limited("throughput_mbit_s", mean_of(carried * scoring.bandwidth_hz / 1e6))
    row |= _percents(scoring, column, yardsticks)

    lost, received = column("blocks_lost").sum(), column("blocks_received").sum()
    if lost + received > 0:
        row["blocks_lost_percent"] = float(100 * lost / (lost + received))
    for name in ("power_w", "cost"):
        row[name] = None if np.isnan(mean := column(name).mean()) else float(mean)
    squares = (user_rate**2).sum(axis=2)
    if (served := squares > 0).any():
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


def _percents(scoring: Scoring, column: Columns, yardsticks: dict[str, Columns]) -> Row:
    """A ratio means nothing where the policy or the reference scores zero or less."""

    def rate_of(own: Columns) -> Estimate:
        return mapped(scoring.as_rate, mean_of(own("comparable")))

    rate, row = rate_of(column), Row()
    if not rate.value > 0:
        return row
    least = 0.0 if scoring.headline.field in RATE_FIELDS else scoring.lowest
    for kind, yardstick in yardsticks.items():
        if kind == "baseline" or rate_of(yardsticks.get("reference", yardstick)).value > 0:
            percent = statistics.percent(rate, rate_of(yardstick))
            most = 100.0 if kind == "bound" else np.inf
            row |= _limited(f"percent_of_{kind}", percent, least, most)
    return row


def _traits(seeds: Sequence[Series], notes: list[str]) -> Row:
    traits = {
        "sees_network": is_marked(seeds, READ_TRUE_SLOT, JOINED_CELLS)
        or any(series.header.get("sees_network", False) for series in seeds),
        "notes": " ".join(notes) or None,
    }
    is_timed = all(series.header.get("timed", True) for series in seeds)
    return traits if is_timed else traits | {"decision_ms": None}
