"""`fdmc train`: rounds of learning, each followed by validation and a checkpoint."""

import dataclasses
import json
import math
import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed

from fdmc_gym import FdmcEnv, checks

from ..policies.learned import checkpoint_policy
from ..rl.checkpoint import Checkpoint
from ..rl.domain_randomization import warn_of_idle_shares
from ..rl.trained_range import RANGE_KEY, trained_range
from ..runtime.console import progress_bar
from ..runtime.folders import claimed_folder
from ..runtime.libraries import library_versions, one_thread
from .curves import LearningCurve, reference_scores, validate
from .folder import BEST_NAME, check_same_run, keep_best, read_run, write_run
from .learners import LEARNERS, Learner
from .start import REPLACED_DIGESTS, check_start, digest, load_start, read_start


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
    progress: bool = True,
) -> dict[str, Any]:
    """The work of the public `train`, which describes the arguments and makes them plain."""
    keywords, tuning = keywords or {}, tuning or {}
    learner_class = LEARNERS[checks.choice("agent", agent, LEARNERS)]
    env = FdmcEnv(preset=env_id, **keywords)
    defaults = learner_class.Settings.default(env.scenario)
    settings = defaults.tuned(tuning)
    settings.check(env.scenario)
    warn_of_idle_shares(env.scenario, vars(settings), tuning)
    _check_device(device)
    first_weights = None if start is None else read_start(start, settings)
    if first_weights:
        check_start(first_weights, agent, env.scenario, settings)
    identity = {
        "agent": agent,
        "seed": checks.integer("seed", seed, 0, 2**63 - 1),
        "scenario": json.loads(json.dumps(env.scenario.describe())),
        "start": first_weights and digest(first_weights),
    }

    with claimed_folder(out), one_thread(), progress_bar(progress) as bar:
        if saved := read_run(out):
            if start in REPLACED_DIGESTS and saved["identity"]["start"] == REPLACED_DIGESTS[start]:
                identity["start"] = REPLACED_DIGESTS[start]
            check_same_run(out, saved["identity"], identity)
            own = defaults.ONCE_UNNAMED | saved["identity"]["settings"]
            settings = defaults.tuned(own)
            check_same_run(out, dataclasses.asdict(settings), tuning)
        identity["settings"] = dataclasses.asdict(settings)
        changed = {k: v for k, v in identity["settings"].items() if v != getattr(defaults, k)}
        about = identity | {
            "command": command(agent, env_id, seed, start, keywords, tuning | changed),
            "libraries": library_versions(),
            RANGE_KEY: trained_range(env.scenario, identity["settings"]),
        }

        set_random_seed(_seed_at(seed, -1))
        learner: Any = learner_class(env.scenario, settings, device)
        if saved:
            learner.restore(saved["learner"])
        elif first_weights:
            load_start(learner.network, first_weights)

        def weights_at(steps: int) -> Checkpoint:
            return Checkpoint(learner.weights(), about | {"steps": steps})

        def score_at(steps: int) -> float:
            return validate(env, checkpoint_policy(agent, weights_at(steps), env.scenario, 0))

        history = saved["history"] if saved else {"steps": [], "scores": []}
        done = max(history["steps"], default=0)
        task = bar.add_task(f"{agent} on {env_id}", total=settings.steps, completed=done)
        curve = LearningCurve(out, agent, env_id, env)
        if saved:
            if env.scenario.has_opaque_code:
                _check_same_code(out, score_at(done), history["scores"][-1])
            best = keep_best(out, weights_at(done), history)
            curve.plot(history)
        else:
            history |= {"references": reference_scores(env), "first_score": score_at(0)}
            bar.console.print(curve.log(history))

        for first in range(done, settings.steps, settings.round_steps):
            steps = range(first, min(first + settings.round_steps, settings.steps))
            _train_round(learner, steps, _seed_at(seed, first))
            history["scores"].append(score_at(steps.stop))
            history["steps"].append(steps.stop)
            write_run(out, identity, history, learner.state())  # first, so no model is without it
            best = keep_best(out, weights_at(steps.stop), history)
            bar.console.print(curve.log(history))
            curve.plot(history)
            bar.update(task, completed=steps.stop)
    if best < (highest := max(history["scores"])):
        warnings.warn(
            f"The weights that scored {highest:.4f} are gone, so {out / BEST_NAME} holds later "
            "ones. To get them back, train again in another --out.",
            stacklevel=3,
        )
    return history | {"best_score": best}


def _check_same_code(out: Path, score: float, stored_score: float) -> None:
    """A scenario's description cannot show every edit to a user's function."""
    if not math.isclose(score, stored_score, rel_tol=1e-4):
        raise ValueError(
            f"The run in {out} scored {stored_score:.6g}, and now scores {score:.6g}: a function "
            "of yours has changed. Restore it, or choose another --out."
        )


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
