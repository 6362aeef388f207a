"""Validation after each round, beside the scenario's reference solver and its bound."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from fdmc_gym import FdmcEnv
from fdmc_gym.files.atomic import atomic_write, cannot_write

from ..benchmark.equivalent_rate import scoring_in
from ..benchmark.play import play_bound, play_policy
from ..benchmark.protocol import PROTOCOL, playable_episodes
from ..benchmark.scoring import reference_of, weights_of
from ..loading.make_policy import make_policy
from ..objectives.assumptions import why_no_bound
from ..policies.rules import Policy
from ..reports.figure import BOUND_STYLE, DASHES, Plot, add_legend, styles_of

CURVE_NAME = "learning_curve"


def validate(env: FdmcEnv, policy: Policy) -> float:
    records = (play_policy(env, policy, "validation", e) for e in _episodes(env))
    return float(np.mean([record["score"] for record in records]))


def reference_scores(env: FdmcEnv) -> dict[str, float]:
    solvers = dict.fromkeys([reference_of(env.scenario.describe()) or "sca", "sca"])
    references = {name: validate(env, make_policy(name, env)) for name in solvers}
    if why_no_bound(env.scenario) is None:
        bounds = [play_bound(env, "validation", e)["score"] for e in _episodes(env)]
        references["bound"] = float(np.mean(bounds))
    return references


class LearningCurve:
    """Shows a run's history in its folder: for TensorBoard, and as a plot with its numbers."""

    def __init__(self, out: Path, agent: str, env_id: str, env: FdmcEnv) -> None:
        self._out, self._agent, self._env_id = out, agent, env_id
        self._scenario, self._episodes = env.scenario.describe(), _episodes(env)
        self._scoring = scoring_in(env.scenario, "validation", self._episodes)
        self._events = out / "tensorboard" / f"events.out.tfevents.{time.time():.6f}"

    def log(self, history: dict[str, Any]) -> str:
        """The last point goes to TensorBoard, and is returned as a line of text."""
        steps, score = _points(history)[-1]
        line, scalars = f"{steps:>11,} steps: validation score {score:.4f}", {"score": score}
        for name, reference in history["references"].items():
            if reference_of(self._scenario) and min(map(self._rate, (score, reference))) > 0:
                ratio = self._rate(score) / self._rate(reference)
                scalars[f"percent_of_{name}"] = 100 * ratio
                line += f", {ratio:.2%} of {name}"
        values = [Summary.Value(tag=f"validation/{k}", simple_value=v) for k, v in scalars.items()]
        event = Event(wall_time=time.time(), step=steps, summary=Summary(value=values))
        try:  # SummaryWriter's thread would meet a full disk with a traceback
            self._events.parent.mkdir(exist_ok=True)
            with self._events.open("ab") as stream:
                RecordWriter(stream).write(event.SerializeToString())
        except OSError as error:
            raise cannot_write(self._events, error) from None
        return line

    def plot(self, history: dict[str, Any]) -> None:
        from matplotlib.ticker import EngFormatter

        points, references = _points(history), history["references"]
        styles, right = styles_of([self._agent, *references]), 1.03 * points[-1][0]

        def draw_lines(axes: Any, shown: list[tuple[int, float]]) -> dict[str, Any]:
            style = styles[self._agent] | {"linestyle": "-", "clip_on": False, "zorder": 3}
            lines = {self._agent: axes.plot(*zip(*shown, strict=True), **style)[0]}
            for (name, level), dashes in zip(references.items(), DASHES[1:], strict=False):
                style = {"color": styles[name]["color"], "linestyle": dashes}
                style = BOUND_STYLE if name == "bound" else style
                (lines[name],) = axes.plot([0, right], [level, level], **style)
            axes.set_xlim(0, right)
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            return lines

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            add_legend(figure, draw_lines(axes, points))
            axes.set(xlabel="environment steps", ylabel=self._scoring.label)
            axes.set_title(f"{self._env_id}, validation episodes")
            later = [*(score for _, score in points[1:]), *references.values()]
            if len(points) > 2 and min(later) - points[0][1] > 4 * np.ptp(later):
                # The first point flattens the rest, so show those again in the empty corner.
                inset = axes.inset_axes((0.5, 0.12, 0.46, 0.56))
                draw_lines(inset, points[1:])
                inset.tick_params(labelsize=7, length=2, pad=1)
                inset.ticklabel_format(axis="y", useOffset=False)

        about = {"env": self._env_id, "agent": self._agent}
        rows = [about | {"steps": steps, "score": score} | references for steps, score in points]
        png = Plot(CURVE_NAME, draw, rows).save(self._out)
        with atomic_write(self._out / f"{CURVE_NAME}.png") as stream:
            stream.write(png)

    def _rate(self, score: float) -> float:
        """On the scale that tables take percents on."""
        scores = np.full(len(self._episodes), score)
        weights = weights_of(self._scenario, "validation", self._episodes)
        comparable = self._scoring.comparable(scores, weights)
        return float(self._scoring.as_rate(comparable.mean()))


def _points(history: dict[str, Any]) -> list[tuple[int, float]]:
    """A stored run may lack the score of its first weights."""
    first = [(0, history["first_score"])] if "first_score" in history else []
    return [*first, *zip(history["steps"], history["scores"], strict=True)]


def _episodes(env: FdmcEnv) -> range:
    return range(playable_episodes(env.scenario, PROTOCOL.validation_episodes))
