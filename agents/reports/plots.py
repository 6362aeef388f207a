"""A ranking as plots: the ranks, quality against time, the users' rates, and minimums missed."""

import math
from functools import partial
from typing import Any, NamedTuple

from .figure import Plot, add_legend, log_scale, short, styles_of
from .ranking import SHARES_BELOW, Ranking, Row, with_limits
from .tables import AXIS_TITLES, legend_name, marked_name, percent_columns

LEAST_GAP_PERCENT = 1e-3  # where a log axis ends, for a policy that meets the bound


class Quality(NamedTuple):
    """The column on an axis. With `is_gap`, the axis shows 100 less that percent."""

    field: str
    title: str
    is_gap: bool = False

    @classmethod
    def of(cls, ranking: Ranking) -> "Quality":
        """A percent, if every row has it: its intervals are paired by episode."""
        columns = percent_columns(ranking)
        if not columns or any(row[columns[-1].field] is None for row in ranking.ranked):
            return cls("score", ranking.scoring.label)
        if columns[-1].field == "percent_of_bound":
            return cls("percent_of_bound", "% under the bound (less is better)", True)
        return cls(columns[-1].field, columns[-1].title)

    def point(self, row: Row) -> tuple[float, float, float]:
        """The value and its limits, or NaN if the row has none."""
        if row.get(self.field) is None:
            return math.nan, math.nan, math.nan
        values = [row.get(name) for name in with_limits(self.field)]
        known = (row[self.field] if value is None else value for value in values)
        value, *limits = (max(100 - v, LEAST_GAP_PERCENT) if self.is_gap else v for v in known)
        return value, min(limits), max(limits)

    def numbers(self, row: Row, *first: str) -> Row:
        return {name: row.get(name) for name in (*first, *with_limits(self.field))}


THROUGHPUT = Quality("throughput", AXIS_TITLES["throughput"])


def ranking_plots(ranking: Ranking, stem: str) -> list[Plot]:
    rows, quality = ranking.ranked, Quality.of(ranking)
    timed = [row for row in rows if row["decision_ms"]]
    compared = _with_reference(ranking)
    rates = [
        {"policy": row["policy"], "direction": direction, "share_below": share, "rate_bps_hz": rate}
        for row in compared.values()
        for direction, quantiles in ranking.user_rates(row["policy"]).items()
        for share, rate in zip(SHARES_BELOW.round(3).tolist(), quantiles.tolist(), strict=True)
    ]
    plots = (
        Plot(
            f"{stem}-ranks",
            partial(_draw_ranks, ranking, quality),
            [quality.numbers(row, "policy", "rank") for row in rows],
            height_in=0.75 + 0.17 * len(rows),
        ),
        Plot(
            f"{stem}-times",
            partial(_draw_times, ranking, quality, timed),
            [quality.numbers(row, "policy", "decision_ms") for row in timed],
        ),
        Plot(f"{stem}-rates", partial(_draw_rates, ranking, compared), rates),
        Plot(
            f"{stem}-missed",
            partial(_draw_missed, compared),
            [
                THROUGHPUT.numbers(row, "policy", "missed_percent", "cost")
                for row in compared.values()
                if row.get("missed_percent") is not None
            ],
        ),
    )
    return [plot for plot in plots if plot.rows]


def _with_reference(ranking: Ranking) -> dict[str, Row]:
    """The ranked rows and the reference's, whether or not it was named, by their legends."""
    rows = {row["policy"]: row for row in ranking.ranked}
    if reference := ranking.yardsticks.get("reference"):
        reference = rows.setdefault(reference["policy"], reference)
    return {legend_name(row, row is reference): row for row in rows.values()}


def _draw_ranks(ranking: Ranking, quality: Quality, figure: Any) -> None:
    axes, rows, styles = figure.subplots(), ranking.ranked, styles_of(ranking.results.policies)
    for place, row in enumerate(rows):
        (value, low, high), style = quality.point(row), styles[row["policy"]]
        axes.hlines(place, low, high, color=style["color"])
        axes.plot(value, place, **style)
        text = f"{value:.{2 + (value >= 10) if quality.is_gap else 4}g}"
        text = "≤" * (quality.is_gap and value == LEAST_GAP_PERCENT) + text
        axes.annotate(text, (high, place), (5, 0), textcoords="offset points", va="center", size=8)
    axes.set_yticks(range(len(rows)), [short(marked_name(row)) for row in rows])
    axes.set(xlabel=quality.title, ylim=(len(rows) - 0.4, -0.6))
    figure.suptitle(f"{ranking.results.env}, with 95% intervals")
    if quality.is_gap:
        log_scale(axes, "x")
    axes.margins(x=0.2)


def _draw_times(ranking: Ranking, quality: Quality, rows: list[Row], figure: Any) -> None:
    axes, styles, lines = figure.subplots(), styles_of(ranking.results.policies), {}
    for row in rows:
        (value, low, high), style = quality.point(row), styles[row["policy"]] | {"linestyle": ""}
        axes.vlines(row["decision_ms"], low, high, color=style["color"])
        (lines[marked_name(row)],) = axes.plot(row["decision_ms"], value, **style)
    axes.set(xlabel="ms per decision", ylabel=quality.title)
    for axis in "xy"[: 1 + quality.is_gap]:
        log_scale(axes, axis)
    axes.margins(0.1)
    add_legend(figure, lines)


def _draw_missed(rows: dict[str, Row], figure: Any) -> None:
    axes, styles, lines = figure.subplots(), styles_of(r["policy"] for r in rows.values()), {}
    for name, row in rows.items():
        value, low, high = THROUGHPUT.point(row)
        style = styles[row["policy"]] | {"linestyle": ""}
        axes.vlines(row["missed_percent"], low, high, color=style["color"])
        (lines[name],) = axes.plot(row["missed_percent"], value, **style)
    axes.set(xlabel=f"{AXIS_TITLES['missed_percent']} (less is better)", ylabel=THROUGHPUT.title)
    axes.margins(0.06)
    add_legend(figure, lines)


def _draw_rates(ranking: Ranking, rows: dict[str, Row], figure: Any) -> None:
    styles, lines = styles_of(row["policy"] for row in rows.values()), {}
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, direction in zip(panels, ("downlink", "uplink"), strict=True):
        for place, (name, row) in enumerate(rows.items()):
            rates, style = ranking.user_rates(row["policy"])[direction], styles[row["policy"]]
            marks = (5 + place * 50 // len(rows), 50)  # staggered, so that they do not overlap
            (lines[name],) = axes.plot(rates, SHARES_BELOW, markevery=marks, **style)
        axes.set_xscale("symlog", linthresh=0.01, linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=f"{direction} users", xlabel="mean rate, bit/s/Hz")
    panels[0].set_ylabel("share of users below")
    panels[0].set_xlim(left=-0.003)
    add_legend(figure, lines)
