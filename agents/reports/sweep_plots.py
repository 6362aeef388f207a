"""A sweep as two plots: the score against the value, and the paired percents."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .figure import BOUND_STYLE, Plot, add_legend, short, styles_of
from .plots import Quality
from .ranking import Ranking, Row
from .tables import marked_name, percent_columns

UNITS = {"dbm": "dBm", "db": "dB", "bps_hz": "bit/s/Hz", "hz": "Hz", "kmh": "km/h", "w": "W"}
UNITS |= {"m": "m", "s": "s", "slots": "slots"}
WORDS = {
    "bs": "base station",
    "si": "self-interference",
    "sinr": "SINR",
    "evm": "EVM",
    "n": "number of",
}
LOG_ABOVE = 50  # times the least value

Curves = dict[str, dict[int, Row]]  # by label, and by the place of a point


def sweep_plots(rankings: Sequence[Ranking], key: str, stem: str) -> list[Plot]:
    values = [ranking.rows[0][key] for ranking in rankings]
    labels = {ranking.scoring.label for ranking in rankings}
    qualities = {stem: Quality("score", labels.pop() if len(labels) == 1 else "score")}
    if percents := {column for ranking in rankings for column in percent_columns(ranking)[:1]}:
        field, title, _ = min(percents)
        qualities[f"{stem}-percent"] = Quality(
            field, "% of the reference" if len(percents) > 1 else title
        )
    references = {own.yardsticks.get("reference", {}).get("policy") for own in rankings}
    plots = []
    for name, quality in qualities.items():
        curves = _curves(rankings, with_yardsticks=quality.field == "score")
        rows = [
            {key: values[place]} | quality.numbers(row, "policy") | {"reason": row.get("reason")}
            for curve in curves.values()
            for place, row in curve.items()
        ]
        plots.append(Plot(name, partial(_draw, curves, references, quality, key, values), rows))
    return plots


def _curves(rankings: Sequence[Ranking], with_yardsticks: bool) -> Curves:
    curves: Curves = defaultdict(dict)
    for place, ranking in enumerate(rankings):
        levels = {
            kind: row
            for kind, row in ranking.yardsticks.items()
            if with_yardsticks and kind != "sca"
        }
        for row in (*levels.values(), *ranking.rows):
            curves[row["policy"]][place] = row
    return curves


def _draw(
    curves: Curves, references: set[Any], quality: Quality, key: str, values: list[Any], figure: Any
) -> None:
    axes, styles, lines = figure.subplots(), styles_of(curves), {}
    is_numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    x = np.array(values if is_numeric else range(len(values)))
    order = np.argsort(x)
    if is_numeric and 0 < LOG_ABOVE * x.min() < x.max():
        axes.set_xscale("log")
        axes.minorticks_off()
    if not is_numeric or len(x) <= 9:
        axes.set_xticks(x, [f"{v:g}" if is_numeric else short(str(v)) for v in values])
    for label, curve in curves.items():
        points = np.full((len(x), 3), np.nan)
        for place, row in curve.items():
            if row.get(quality.field) is not None:
                points[place] = quality.point(row)
        (middle, low, high), last = points[order].T, [*curve.values()][-1]
        name = marked_name(last) + " (reference)" * (label in references)
        is_bound = label.startswith("bound") and "status" not in last
        style = BOUND_STYLE | {"zorder": 3} if is_bound else styles[label]
        (lines[name],) = axes.plot(x[order], middle, **style)
        if not is_bound:
            bars = {"fmt": "none", "ecolor": style["color"], "elinewidth": 0.7, "capsize": 1.5}
            axes.errorbar(x[order], middle, np.abs([middle - low, high - middle]), **bars)
        elif len(x) == 1:
            lines[name].set(marker="_", markersize=12)
    axes.set(xlabel=_axis_title(key), ylabel=quality.title)
    add_legend(figure, lines)


def _axis_title(key: str) -> str:
    ending = next((ending for ending in UNITS if key.endswith(f"_{ending}")), "")
    words = " ".join(WORDS.get(word, word) for word in key.removesuffix(ending).split("_") if word)
    return (
        words
        + " users" * (key in ("n_downlink", "n_uplink"))
        + f", {UNITS.get(ending)}" * bool(ending)
    )
