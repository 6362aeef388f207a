"""Validation after each round, beside the scenario's reference solver and its bound."""

from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from fdmc_gym import FdmcEnv
from fdmc_gym.files.atomic import atomic_write
from fdmc_gym.objectives.base import Scoring

from ..benchmark.play import play_bound, play_policy
from ..benchmark.protocol import PROTOCOL, playable_episodes
from ..benchmark.scoring import reference_of, scoring_of
from ..loading.make_policy import make_policy
from ..policies.rules import Policy

LINE_STYLES = {"sca": "C7-.", "bound": "k:"}


def validate(env: FdmcEnv, policy: Policy) -> float:
    records = (play_policy(env, policy, "validation", e) for e in _episodes(env))
    return float(np.mean([record["score"] for record in records]))


def reference_scores(env: FdmcEnv) -> dict[str, float]:
    scoring = scoring_of(env.scenario.describe())
    solvers = dict.fromkeys([reference_of(scoring.scenario) or "sca", "sca"])
    references = {name: validate(env, make_policy(name, env)) for name in solvers}
    if not (env.scenario.cell_axis or env.scenario.objective.is_opaque):
        bounds = [play_bound(env, "validation", e)["score"] for e in _episodes(env)]
        references["bound"] = float(np.mean(bounds))
    return references


def log_round(board: SummaryWriter, scoring: Scoring, history: dict[str, Any]) -> str:
    step, score = history["steps"][-1], history["scores"][-1]
    board.add_scalar("validation/score", score, step)
    line = f"{step:>11,} steps: validation score {score:.4f}"
    for name, reference in history["references"].items():
        if reference > 0:
            ratio = scoring.as_rate(score) / scoring.as_rate(reference)
            board.add_scalar(f"validation/percent_of_{name}", 100 * ratio, step)
            line += f", {ratio:.2%} of {name}"
    board.flush()
    return line


def plot_learning_curve(
    path: Path, agent: str, env_id: str, scoring: Scoring, history: dict[str, Any]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.0), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.plot(history["steps"], history["scores"], "o-", markersize=4, label=agent)
    for name, level in history["references"].items():
        style = "C1--" if name == reference_of(scoring.scenario) else LINE_STYLES.get(name, "C2--")
        axes.plot([0, history["steps"][-1]], [level, level], style, label=name)
    axes.set(
        xlabel="environment steps", ylabel=scoring.label, title=f"{env_id}, validation episodes"
    )
    axes.legend(loc="lower right")
    axes.grid(alpha=0.3)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png")


def _episodes(env: FdmcEnv) -> range:
    return range(playable_episodes(env.scenario, PROTOCOL.validation_episodes))
