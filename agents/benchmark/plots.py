"""Plots of a leaderboard and of a training run."""

from pathlib import Path
from typing import Any

from fdmc_gym.files import atomic_write

SCORE_LABELS = {
    "full-buffer": "throughput, bit/s/Hz",
    "fair": "proportional-fair utility",
    "traffic": "delivered traffic, bit/s/Hz",
}


def plot_learning_curve(path: Path, agent: str, env_id: str, demand: str, history: dict[str, Any]) -> None:
    figure = _figure(6.4, 4.0)
    axes = figure.subplots()
    axes.plot(history["steps"], history["scores"], "o-", markersize=4, label=agent)
    for (name, level), style in zip(history["references"].items(), ("C1--", "k:"), strict=False):
        axes.plot([0, history["steps"][-1]], [level, level], style, label=name)
    axes.set(xlabel="environment steps", ylabel=SCORE_LABELS[demand], title=f"{env_id}, validation episodes")
    axes.legend(loc="lower right")
    axes.grid(alpha=0.3)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png")


def _figure(width_in: float, height_in: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")
