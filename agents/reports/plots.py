"""A ranking as three plots: the ranks, quality against time, and the users' rates."""

import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .ranking import Ranking, Row
from .tables import marked_name, percent_columns

MARKERS = "osD^vP*X<>ph"
MAX_LABEL = 28
LEAST_GAP_PERCENT = 1e-3  # where a log axis ends, for a policy that meets the bound
LABEL_PLACES = [(x, y) for y in (0, 9, -9, 18, -18, 27, -27, 36, -36) for x in (7, -7)]  # points


class _Quality(NamedTuple):
    """The axis that the first two plots share. Its intervals are paired by episode."""

    field: str
    title: str
    is_gap: bool

    @classmethod
    def of(cls, ranking: Ranking) -> "_Quality":
        if ranking.has("percent_of_bound"):
            return cls("percent_of_bound", "% left under the bound (less is better)", True)
        if columns := percent_columns(ranking):
            return cls(columns[-1].field, columns[-1].title, False)
        return cls("score", ranking.scoring.label, False)

    def point(self, row: Row) -> tuple[float, float, float]:
        """The value and its limits."""
        limits = [row[self.field + end] for end in ("_low", "_high")]
        values = [row[self.field], *(row[self.field] if v is None else v for v in limits)]
        value, low, high = (max(100 - v, LEAST_GAP_PERCENT) if self.is_gap else v for v in values)
        return value, low, high


def ranking_png(ranking: Ranking) -> bytes:
    from matplotlib.figure import Figure

    height_in = max(4.0, 1.2 + 0.24 * len(ranking.ranked))
    figure = Figure(figsize=(13.5, height_in), dpi=110, layout="constrained")
    ranks, speeds, rates = figure.subplots(1, 3, width_ratios=[1, 1.25, 0.85])
    rows, quality = ranking.ranked, _Quality.of(ranking)
    styles = [
        {"color": f"C{i % 10}", "marker": MARKERS[i % len(MARKERS)]} for i in range(len(rows))
    ]
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        _plot_ranks(ranks, rows, styles, quality, ranking.env)
        _plot_rates(rates, [ranking.user_rates[row["policy"]] for row in rows], styles)
        _plot_speeds(speeds, rows, styles, quality)
        figure.savefig(stream, format="png")
    return stream.getvalue()


def stacked(pngs: Sequence[bytes]) -> bytes:
    if len(pngs) == 1:
        return pngs[0]
    from matplotlib.image import imread, imsave

    stream = io.BytesIO()
    imsave(stream, np.vstack([imread(io.BytesIO(png)) for png in pngs]), format="png")
    return stream.getvalue()


def _plot_ranks(axes: Any, rows: list[Row], styles: list[Any], quality: _Quality, env: str) -> None:
    for place, (row, style) in enumerate(zip(rows, styles, strict=True)):
        value, low, high = quality.point(row)
        axes.hlines(place, low, high, color=style["color"])
        axes.plot(value, place, markersize=5, **style)
        text = f"{value:.2g}" if quality.is_gap and value < 10 else f"{value:.1f}"
        text = "≤" * (quality.is_gap and value == LEAST_GAP_PERCENT) + text
        beside = {"xytext": (6, 0), "textcoords": "offset points", "va": "center", "size": 8}
        axes.annotate(text, (max(low, high), place), **beside)
    axes.set_yticks(range(len(rows)), [_label(row) for row in rows], parse_math=False)
    axes.invert_yaxis()
    axes.set(xlabel=quality.title, title=f"{env}, paired 95% intervals")
    if quality.is_gap:
        _log_scale(axes, "x")
    axes.margins(x=0.15)
    axes.grid(alpha=0.3)


def _plot_rates(axes: Any, quantiles: list[np.ndarray], styles: list[Any]) -> None:
    for place, (own, style) in enumerate(zip(quantiles, styles, strict=True)):
        levels = np.linspace(0, 1, len(own))
        axes.plot(own, levels, markevery=(3 * place, 50), markersize=5, linewidth=1, **style)
    axes.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    axes.set(
        xlabel="a user's mean rate, bit/s/Hz", ylabel="share of users below", title="User rates"
    )
    axes.set_xlim(left=-0.001)
    axes.grid(alpha=0.3)


def _plot_speeds(axes: Any, rows: list[Row], styles: list[Any], quality: _Quality) -> None:
    points = []
    for row, style in zip(rows, styles, strict=True):
        if row["decision_ms"]:
            value, low, high = quality.point(row)
            axes.vlines(row["decision_ms"], low, high, color=style["color"])
            axes.plot(row["decision_ms"], value, **style)
            points.append((_label(row), (row["decision_ms"], value), style["color"]))
    axes.set(xlabel="ms per decision", ylabel=quality.title, title="Quality against time")
    for axis in "xy"[: 1 + quality.is_gap] if points else "":
        _log_scale(axes, axis)
    axes.margins(x=0.2, y=0.1)
    axes.grid(alpha=0.3)
    _label_points(axes, points)


def _label_points(axes: Any, points: list[tuple[str, tuple[float, float], str]]) -> None:
    """Each label takes the nearest place that is clear of the points and the labels before it."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.transforms import Bbox

    renderer = FigureCanvasAgg(axes.figure).get_renderer()
    axes.figure.draw_without_rendering()
    axes.figure.set_layout_engine("none")
    taken = [Bbox([axes.transData.transform(at)] * 2).padded(5) for _, at, _ in points]
    style = {"textcoords": "offset points", "va": "center", "size": 8, "parse_math": False}
    for text, at, colour in points:
        label = axes.annotate(text, at, (0, 0), color=colour, **style)
        for x, y in [*LABEL_PLACES, LABEL_PLACES[0]]:
            label.set(position=(x, y), horizontalalignment="left" if x > 0 else "right")
            box = label.get_window_extent(renderer)
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                break
        taken.append(box)
        if y:
            line = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkA": 0}
            axes.annotate("", at, (x, y), textcoords="offset points", arrowprops=line)


def _log_scale(axes: Any, axis: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(**{f"{axis}scale": "log"})
    own = getattr(axes, f"{axis}axis")
    low, high = own.get_data_interval()
    own.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3)))
    own.set_major_formatter("{x:g}")
    own.set_minor_formatter(NullFormatter())


def _label(row: Row) -> str:
    name = marked_name(row)
    return name if len(name) <= MAX_LABEL else f"…{name[1 - MAX_LABEL :]}"
