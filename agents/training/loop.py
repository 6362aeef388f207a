"""`fdmc train`: rounds of learning, each followed by validation and a checkpoint."""

import dataclasses
import json
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed
from torch.utils.tensorboard import SummaryWriter

from fdmc_gym import FdmcEnv, checks

from ..benchmark.scoring import scoring_of
from ..policies.learned import checkpoint_policy
from ..rl.checkpoint import Checkpoint
from ..runtime.console import progress_bar
from ..runtime.folders import claimed_folder
from ..runtime.libraries import library_versions, one_thread
from .curves import log_round, plot_learning_curve, reference_scores, validate
from .folder import BEST_NAME, CURVE_NAME, check_same_run, read_run, write_run
from .learners import LEARNERS, Learner
from .start import check_start, digest, load_start, read_start


def train(
    agent: str,
    env_id: str,
    out: Path,
    *,
    seed: int = 0,
    device: str = "cpu",
    keywords: dict[str, Any] | None = None,
    tuning: dict[str, Any] | None = None,
    start: str | None = None,
) -> dict[str, Any]:
    """Train, or go on with the run in `out`. Returns the references and the learning curve.

    `keywords` change the scenario, `tuning` changes the agent's settings, and `start` names the
    weights to begin from. A run that resumes keeps its own settings, whatever the defaults.
    """
    keywords, tuning = keywords or {}, tuning or {}
    learner_class = LEARNERS[checks.choice("agent", agent, LEARNERS)]
    env = FdmcEnv(preset=env_id, **keywords)
    defaults = learner_class.Settings.default(env.scenario)
    settings = defaults.tuned(tuning)
    settings.check(env.scenario)
    _check_device(device)
    first_weights = None if start is None else read_start(start)
    if first_weights:
        check_start(first_weights, agent, env.scenario, settings)
    identity = {
        "agent": agent,
        "seed": checks.integer("seed", seed, 0, 2**63 - 1),
        "scenario": json.loads(json.dumps(env.scenario.describe())),
        "start": first_weights and digest(first_weights),
    }
    scoring = scoring_of(env.scenario.describe())

    with claimed_folder(out), one_thread(), progress_bar() as bar:
        if saved := read_run(out):
            check_same_run(out, saved, identity)
            own = defaults.UNNAMED_IN_VERSION_1 | saved["identity"]["settings"]
            check_same_run(out, {"identity": {"settings": own}}, {"settings": own | tuning})
            settings = defaults.tuned(own)
        identity["settings"] = dataclasses.asdict(settings)
        changed = {k: v for k, v in identity["settings"].items() if v != getattr(defaults, k)}
        about = identity | {
            "command": command(agent, env_id, seed, start, keywords, tuning | changed),
            "libraries": library_versions(),
        }

        set_random_seed(_seed_at(seed, -1))
        learner: Any = learner_class(env.scenario, settings, device)
        if saved:
            learner.restore(saved["learner"])
        elif first_weights:
            load_start(learner.network, first_weights)
        done = saved["history"]["steps"][-1] if saved else 0
        task = bar.add_task(f"{agent} on {env_id}", total=settings.steps, completed=done)
        history = saved["history"] if saved else _new_history(env)

        with SummaryWriter(str(out / "tensorboard"), purge_step=done + 1) as board:
            for first in range(done, settings.steps, settings.round_steps):
                steps = range(first, min(first + settings.round_steps, settings.steps))
                _train_round(learner, steps, _seed_at(seed, first))
                checkpoint = Checkpoint(learner.weights(), about | {"steps": steps.stop})
                score = validate(env, checkpoint_policy(agent, checkpoint, env.scenario, 0))
                if score > max(history["scores"], default=-np.inf):
                    checkpoint.save(out / BEST_NAME)
                history["steps"].append(steps.stop)
                history["scores"].append(score)
                write_run(out, identity, history, learner.state())

                bar.console.print(log_round(board, scoring, history))
                plot_learning_curve(out / CURVE_NAME, agent, env_id, scoring, history)
                bar.update(task, completed=steps.stop)
        plot_learning_curve(out / CURVE_NAME, agent, env_id, scoring, history)
    return history


def _new_history(env: FdmcEnv) -> dict[str, Any]:
    return {"references": reference_scores(env), "steps": [], "scores": []}


def _train_round(learner: Learner, steps: range, seed: int) -> None:
    advice = "If it diverged, start again with a lower learning_rate."
    set_random_seed(seed)
    try:
        learner.train(steps, seed)
    except (RuntimeError, ValueError) as error:  # as PyTorch reports NaN, or a full device
        raise ValueError(f"Training failed: {_first_line(error)} {advice}") from error
    if not all(tensor.isfinite().all() for tensor in learner.weights().values()):
        raise ValueError(f"Training gave weights that are NaN. {advice}")


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:200]


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = _first_line(error)
        raise ValueError(f"PyTorch cannot use the device {device!r} ({reason}). Try cpu.") from None


def command(
    agent: str,
    env_id: str,
    seed: int,
    start: str | None,
    keywords: dict[str, Any],
    tuning: dict[str, Any],
) -> str:
    words = ["fdmc", "train", agent, "--env", env_id, "--seed", str(seed)]
    words += [] if start is None else ["--start", start]
    for flag, values in (("--set", keywords), ("--tune", tuning)):
        for name, value in values.items():
            words += [flag, f"{name}={value}"]
    return shlex.join([*words, "--out", "DIR"])


def _seed_at(seed: int, step: int) -> int:
    """Hashed, so that runs with nearby seeds share no episodes."""
    return int(np.random.SeedSequence(seed, spawn_key=(step + 1,)).generate_state(1)[0] >> 1)
