"""A sweep or a curve as plots: the score, the paired percents, and any other column."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..benchmark.sweep import Point
from .figure import BOUND_STYLE, Plot, add_legend, log_scale, short, styles_of
from .lines import Line, lines_of
from .plots import Quality
from .ranking import Ranking
from .tables import axis_title, legend_name, percent_columns

UNITS = {"dbm": "dBm", "db": "dB", "bps_hz": "bit/s/Hz", "hz": "Hz", "kmh": "km/h", "w": "W"}
UNITS |= {"m": "m", "s": "s", "slots": "slots"}
WORDS = {
    "bs": "base station",
    "si": "self-interference",
    "sinr": "SINR",
    "evm": "EVM",
    "n": "number of",
}
LOG_ABOVE = 50  # an axis is logarithmic if its values span more than this factor
AXIS_LETTERS = 42  # that fit side by side under the x axis
MOST_MARKERS = 12  # on a line; with more points, a band takes the place of the error bars


def sweep_plots(rankings: Sequence[Ranking], stem: str) -> list[Plot]:
    points = [ranking.results.point for ranking in rankings if ranking.results.point]
    lines = lines_of(rankings)
    shared = [line.table_label for line in lines if line.label != line.table_label]
    for label in dict.fromkeys(shared):
        warnings.warn(
            f"{label} is not the same policy at every point of {stem}, so each policy of that "
            "label has its own line. Run all the points with one policy to get one line.",
            stacklevel=2,
        )

    plots = []
    for name, quality in _qualities(rankings, stem).items():
        shown = [line for line in lines if _is_shown(line, quality.field)]
        rows = [
            points[place].columns
            | quality.numbers(row | {"policy": line.label}, "policy")
            | {"reason": row.get("reason")}
            for line in shown
            for place, row in sorted(line.rows.items())
        ]
        plots.append(Plot(name, partial(_draw, shown, quality, points), rows))
    return plots


def _qualities(rankings: Sequence[Ranking], stem: str) -> dict[str, Quality]:
    """What goes on the y axis of each plot, by the plot's name."""
    labels = {ranking.scoring.label for ranking in rankings}
    qualities = {stem: Quality("score", labels.pop() if len(labels) == 1 else "score")}
    if percents := {column for ranking in rankings for column in percent_columns(ranking)[:1]}:
        field, title, _ = min(percents)
        is_mixed = field == "percent_of_reference" and len(percents) > 1
        qualities[f"{stem}-percent"] = Quality(field, "% of the reference" if is_mixed else title)
    plotted = [field for ranking in rankings for field in ranking.results.plotted]
    if any(ranking.has("equivalent_rate") for ranking in rankings):
        plotted.append("equivalent_rate")  # a steep utility's scores hide all but the worst
    for field in dict.fromkeys(plotted):
        if titles := [axis_title(ranking, field) for ranking in rankings if ranking.has(field)]:
            title = titles[0] if len(set(titles)) == 1 else field.replace("_", " ")
            qualities[f"{stem}-{field}"] = Quality(field, title)
        else:
            warnings.warn(f"{field} is empty in {stem}, so it is not plotted.", stacklevel=2)
    return qualities


def _is_shown(line: Line, field: str) -> bool:
    """A yardstick that nobody named is left out where it has no values, and from the percents."""
    has_values = any(row.get(field) is not None for row in line.rows.values())
    return line.is_named or (has_values and not field.startswith("percent_of_"))


def _draw(lines: list[Line], quality: Quality, points: list[Point], figure: Any) -> None:
    axes, styles, drawn = figure.subplots(), styles_of(line.label for line in lines), {}
    x = _place_points(axes, points)
    for line in lines:
        places = sorted(line.rows, key=x.__getitem__)
        rows = [line.rows[place] for place in places]
        middle, low, high = np.transpose([quality.point(row) for row in rows])
        is_bound = "bound" in line.kinds
        style = BOUND_STYLE | {"zorder": 3} if is_bound else styles[line.label]
        name = legend_name(rows[-1] | {"policy": line.label}, "reference" in line.kinds)
        is_level = len(line.series) == 1 and (line.kinds or len(places) > 1)
        if points[0].is_curve and is_level:
            # Its x runs from 0 to 1 across the axes. Two markers tell it from other levels.
            drawn[name] = axes.axhline(middle[0], markevery=[1, 2], **style)
            drawn[name].set_data([0, 0.15, 0.85, 1], np.full(4, middle[0]))
            continue
        every = math.ceil(len(places) / MOST_MARKERS)
        (drawn[name],) = axes.plot(x[places], middle, markevery=every, **style)
        if is_bound and len(places) == 1:
            drawn[name].set(marker="_", markersize=12)
        elif not is_bound and every > 1:
            axes.fill_between(x[places], low, high, color=style["color"], alpha=0.15, linewidth=0)
        elif not is_bound:
            bars = {"fmt": "none", "ecolor": style["color"], "elinewidth": 0.7, "capsize": 1.5}
            axes.errorbar(x[places], middle, np.abs([middle - low, high - middle]), **bars)

    values = [row.get(quality.field) for line in lines for row in line.rows.values()]
    if quality.field == "decision_ms" and _spans_decades([v for v in values if v is not None]):
        log_scale(axes, "y")
    else:
        axes.autoscale(axis="y")
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(ylabel=quality.title)
    add_legend(figure, drawn)


def _place_points(axes: Any, points: list[Point]) -> np.ndarray:
    """Set up the x axis, and return each point's position on it."""
    from matplotlib.ticker import EngFormatter

    first, values = points[0], [point.value for point in points]
    axes.set_xlabel(first.key if first.is_curve else " = ".join(map(_keyword_title, first.keys)))
    axes.xaxis.label.set_wrap(True)
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        names = [short(str(value)) for value in values]
        if _fit(np.arange(len(names)), names, margin=0.3):
            axes.set_xticks(range(len(names)), names)
        else:
            axes.set_xticks(range(len(names)), names, rotation=35, ha="right")
            axes.figure.set_figheight(axes.figure.get_figheight() + 0.03 * max(map(len, names)))
        axes.set_xlim(-0.3, len(names) - 0.7)
        return np.arange(len(names))

    x, is_log = np.array(values, float), _spans_decades(values)
    write = EngFormatter(sep="") if np.abs(x).max() >= 1e4 else lambda value, _=None: f"{value:g}"
    axes.update_datalim([(value, 0) for value in x], updatey=False)
    if is_log:
        log_scale(axes, "x")
    axes.xaxis.set_major_formatter(write)
    if _fit(np.log(x) if is_log else x, list(map(write, x))):
        axes.set_xticks(x)
    return x


def _spans_decades(values: Sequence[float]) -> bool:
    return 0 < LOG_ABOVE * min(values) < max(values)


def _fit(positions: np.ndarray, ticks: list[str], margin: float = 0) -> bool:
    """Whether every point can have its own tick, without overlapping the next."""
    order = np.argsort(positions)
    letters = np.array([len(ticks[place]) + 1 for place in order])
    room = np.diff(positions[order]) / (np.ptp(positions) + 2 * margin or 1) * AXIS_LETTERS
    return bool((room >= (letters[1:] + letters[:-1]) / 2).all())


def _keyword_title(key: str) -> str:
    if key == "averaging_slots":
        return "averaging window, slots"
    ending = next((ending for ending in UNITS if key.endswith(f"_{ending}")), "")
    words = " ".join(WORDS.get(word, word) for word in key.removesuffix(ending).split("_") if word)
    if key in ("n_downlink", "n_uplink"):
        words += " users"
    return f"{words}, {UNITS[ending]}" if ending else words
