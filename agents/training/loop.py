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
from fdmc_gym.files import atomic_write

from ..benchmark.play import play_bound, play_policy
from ..benchmark.protocol import PROTOCOL, playable_episodes
from ..benchmark.scoring import scoring_of
from ..policies.learned import checkpoint_policy
from ..policies.making import make_policy
from ..policies.rules import Policy
from ..rl.checkpoint import Checkpoint
from ..runtime.console import progress_bar
from ..runtime.folders import claimed_folder
from ..runtime.libraries import library_versions, one_thread
from .curves import plot_learning_curve
from .learners import LEARNERS, Learner

RESUME_VERSION = 1
BEST_NAME, RESUME_NAME, CURVE_NAME = "best.safetensors", "resume.pt", "learning_curve.png"
MAX_SETTING = {"width": 4096, "pair_width": 256, "rounds": 16, "other_cells": 1, "steps": 10**12}


def train(
    agent: str,
    env_id: str,
    out: Path,
    *,
    seed: int = 0,
    device: str = "cpu",
    keywords: dict[str, Any] | None = None,
    tuning: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Train, or go on with the run in `out`. Returns the references and the learning curve.

    `keywords` change the scenario, and `tuning` changes the agent's settings.
    """
    keywords, tuning = keywords or {}, tuning or {}
    learner_class = LEARNERS[checks.choice("agent", agent, LEARNERS)]
    settings = _settings(learner_class.Settings, tuning)
    env = FdmcEnv(preset=env_id, **keywords)
    _check_device(device)
    identity = {
        "agent": agent,
        "seed": checks.integer("seed", seed, 0, 2**63 - 1),
        "settings": dataclasses.asdict(settings),
        "scenario": json.loads(json.dumps(env.scenario.describe())),
    }
    about = identity | {
        "command": _command(agent, env_id, seed, keywords, tuning),
        "libraries": library_versions(),
    }

    with claimed_folder(out), one_thread(), progress_bar() as bar:
        set_random_seed(_seed_at(seed, -1))
        learner = learner_class(env.scenario, settings, device)
        history = _resume(out / RESUME_NAME, identity, learner)
        done = history["steps"][-1] if history else 0
        task = bar.add_task(f"{agent} on {env_id}", total=settings.steps, completed=done)
        history = history or {"references": _references(env), "steps": [], "scores": []}

        with SummaryWriter(str(out / "tensorboard"), purge_step=done + 1) as board:
            for start in range(done, settings.steps, settings.round_steps):
                steps = range(start, min(start + settings.round_steps, settings.steps))
                _train_round(learner, steps, _seed_at(seed, start))
                checkpoint = Checkpoint(learner.weights(), about | {"steps": steps.stop})
                score = _validate(env, checkpoint_policy(agent, checkpoint, env.scenario, 0))
                if score > max(history["scores"], default=-np.inf):
                    checkpoint.save(out / BEST_NAME)
                history["steps"].append(steps.stop)
                history["scores"].append(score)
                saved = {"format_version": RESUME_VERSION, "identity": identity, "history": history}
                with atomic_write(out / RESUME_NAME) as stream:
                    torch.save(saved | {"learner": learner.state()}, stream)

                bar.console.print(_log(board, env, steps.stop, score, history["references"]))
                plot_learning_curve(
                    out / CURVE_NAME,
                    agent,
                    env_id,
                    scoring_of(env.scenario.describe()).label,
                    history,
                )
                bar.update(task, completed=steps.stop)
        plot_learning_curve(
            out / CURVE_NAME, agent, env_id, scoring_of(env.scenario.describe()).label, history
        )
    return history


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


def _settings(settings_class: Any, tuning: dict[str, Any]) -> Any:
    defaults = dataclasses.asdict(settings_class())
    for name, value in tuning.items():
        high = MAX_SETTING.get(checks.choice("setting", name, defaults), 2**20)
        if isinstance(defaults[name], int):
            checks.integer(
                name,
                value,
                2 if name in ("draws", "twins", "pair_width", "batch_size") else 1,
                high,
            )
        else:
            checks.number(name, value, 0, high)
    return settings_class(**tuning)


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = _first_line(error)
        raise ValueError(f"PyTorch cannot use the device {device!r} ({reason}). Try cpu.") from None


def _command(
    agent: str, env_id: str, seed: int, keywords: dict[str, Any], tuning: dict[str, Any]
) -> str:
    words = ["fdmc", "train", agent, "--env", env_id, "--seed", str(seed)]
    for flag, values in (("--set", keywords), ("--tune", tuning)):
        for name, value in values.items():
            words += [flag, f"{name}={value}"]
    return shlex.join([*words, "--out", "DIR"])


def _seed_at(seed: int, step: int) -> int:
    """Hashed, so that runs with nearby seeds share no episodes."""
    return int(np.random.SeedSequence(seed, spawn_key=(step + 1,)).generate_state(1)[0] >> 1)


def _resume(path: Path, identity: dict[str, Any], learner: Learner) -> dict[str, Any]:
    """Restore the learner and return the run's history, which is empty for a new run."""
    if not path.exists():
        if path.with_name(BEST_NAME).exists() and not path.with_name("tensorboard").exists():
            raise ValueError(
                f"{path.parent} holds another run's {BEST_NAME}. Choose another --out."
            )
        return {}
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        version = int(saved["format_version"])
    except Exception as error:  # PyTorch has many errors for a broken file
        raise ValueError(
            f"{path} is truncated or damaged. Choose another --out to start again."
        ) from error
    if version > RESUME_VERSION:
        raise ValueError(f"{path} has a newer format (version {version}). Upgrade fdmc-gym.")
    for name, value in identity.items():
        was = saved["identity"][name]
        differing = (
            [k for k in was if was[k] != value.get(k)]
            if isinstance(was, dict)
            else [name] * (was != value)
        )
        if differing:
            raise ValueError(
                f"{path.parent} holds a run with another {', '.join(differing)}. "
                "Repeat its command to resume it, or choose another --out."
            )
    learner.restore(saved["learner"])
    return saved["history"]


def _validation_episodes(env: FdmcEnv) -> range:
    return range(playable_episodes(env.scenario, PROTOCOL.validation_episodes))


def _validate(env: FdmcEnv, policy: Policy) -> float:
    records = (play_policy(env, policy, "validation", e) for e in _validation_episodes(env))
    return float(np.mean([record["score"] for record in records]))


def _references(env: FdmcEnv) -> dict[str, float]:
    references = {"sca": _validate(env, make_policy("sca", env))}
    if scoring_of(env.scenario.describe()).has_bound:
        bounds = [play_bound(env, "validation", e)["score"] for e in _validation_episodes(env)]
        references["bound"] = float(np.mean(bounds))
    return references


def _log(
    board: SummaryWriter, env: FdmcEnv, step: int, score: float, references: dict[str, float]
) -> str:
    board.add_scalar("validation/score", score, step)
    line = f"{step:>11,} steps: validation score {score:.4f}"
    for name, reference in references.items():
        if reference > 0:
            ours, theirs = scoring_of(env.scenario.describe()).as_rate(np.array([score, reference]))
            board.add_scalar(f"validation/percent_of_{name}", 100 * ours / theirs, step)
            line += f", {ours / theirs:.2%} of {name}"
    board.flush()
    return line
