"""A training run's validation scores, as a plot."""

from pathlib import Path
from typing import Any

from fdmc_gym.files import atomic_write


def plot_learning_curve(
    path: Path, agent: str, env_id: str, label: str, history: dict[str, Any]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.0), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.plot(history["steps"], history["scores"], "o-", markersize=4, label=agent)
    for (name, level), style in zip(history["references"].items(), ("C1--", "k:"), strict=False):
        axes.plot([0, history["steps"][-1]], [level, level], style, label=name)
    axes.set(xlabel="environment steps", ylabel=label, title=f"{env_id}, validation episodes")
    axes.legend(loc="lower right")
    axes.grid(alpha=0.3)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png")
