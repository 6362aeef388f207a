"""Plots of a leaderboard and of a training run."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fdmc_gym.files import atomic_write

from ..runtime.console import one_line
from .tables import Ranking

SCORE_LABELS = {
    "full-buffer": "throughput, bit/s/Hz",
    "fair": "proportional-fair utility",
    "traffic": "delivered traffic, bit/s/Hz",
}
MARKERS = "osD^vP*X<>ph"
MAX_LABEL = 28


def rankings_png(rankings: Sequence[Ranking]) -> bytes:
    """A row of three plots for each environment. The first is the key to the other two."""
    figure = _figure(13.0, 3.9 * len(rankings))
    for ranking, axes in zip(
        rankings, figure.subplots(len(rankings), 3, squeeze=False), strict=True
    ):
        _plot_ranking(ranking, *axes)
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(stream, format="png")
    return stream.getvalue()


def _plot_ranking(ranking: Ranking, scores: Any, rates: Any, speeds: Any) -> None:
    rows, label = ranking.ranked, SCORE_LABELS[ranking.demand]
    for place, row in enumerate(rows):
        style = {"color": f"C{place % 10}", "marker": MARKERS[place % len(MARKERS)]}
        if row["score_low"] is not None:
            scores.hlines(place, row["score_low"], row["score_high"], color=style["color"])
        scores.plot(row["score"], place, **style)
        quantiles = ranking.user_rates[row["policy"]]
        rates.plot(
            quantiles,
            np.linspace(0, 1, len(quantiles)),
            markevery=(3 * place, 50),
            markersize=5,
            **style,
        )
        speeds.plot(row["decision_ms"], row["score"], **style)
    if rows and rows[0]["bound"] is not None:
        scores.axvline(rows[0]["bound"], color="k", linestyle=":", label="bound")
        speeds.axhline(rows[0]["bound"], color="k", linestyle=":")
        scores.legend(loc="upper left")

    names = [one_line(row["policy"]) for row in rows]
    names = [name if len(name) <= MAX_LABEL else f"…{name[1 - MAX_LABEL :]}" for name in names]
    scores.set_yticks(range(len(rows)), names, parse_math=False)
    scores.invert_yaxis()
    scores.set(xlabel=label, title=f"{ranking.env}: scores, with 95% intervals")
    rates.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    rates.set(
        xlabel="a user's mean rate, bit/s/Hz", ylabel="share of users below", title="User rates"
    )
    rates.set_xlim(left=-0.001)
    speeds.set(xscale="log", xlabel="ms per decision", ylabel=label, title="Quality against time")
    speeds.tick_params(axis="x", which="minor", labelbottom=False)
    for axes in (scores, rates, speeds):
        axes.grid(alpha=0.3)


def plot_learning_curve(
    path: Path, agent: str, env_id: str, demand: str, history: dict[str, Any]
) -> None:
    figure = _figure(6.4, 4.0)
    axes = figure.subplots()
    axes.plot(history["steps"], history["scores"], "o-", markersize=4, label=agent)
    for (name, level), style in zip(history["references"].items(), ("C1--", "k:"), strict=False):
        axes.plot([0, history["steps"][-1]], [level, level], style, label=name)
    axes.set(
        xlabel="environment steps",
        ylabel=SCORE_LABELS[demand],
        title=f"{env_id}, validation episodes",
    )
    axes.legend(loc="lower right")
    axes.grid(alpha=0.3)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png")


def _figure(width_in: float, height_in: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")
