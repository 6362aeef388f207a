"""Training the learned agents. Everything but this file needs the `rl` extra."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fdmc_gym import checks

from ..runtime.libraries import require_extra


def train(
    agent: str,
    env: str = "FDMC-v0",
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    start: str | os.PathLike[str] | None = None,
    device: str = "cpu",
    keywords: Mapping[str, Any] | None = None,
    tuning: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """Train an agent on the id `env`, or resume its run, as `fdmc train` does.

    `agent` is "credit-pg", "ppo", "ppo-mlp" or "sac-mlp". The folder `out`, by default
    runs/AGENT-ENV-SEED, gets the best weights and the learning curve, and is a policy's name from
    then on. `steps` counts environment steps. `start` names weights to begin from, and `device`
    goes to PyTorch. `keywords` change the scenario, and `tuning` the agent's settings. A run that
    resumes keeps its own settings, whatever the defaults have become. `progress` prints each round.

    Returns the folder as "out", and scores on the validation episodes: "scores" after so many
    "steps", "best_score" of the weights that are kept, and "references" by name.
    """
    require_extra("rl", "Training")
    from . import loop

    keywords, tuning = _plain("keywords", keywords), _plain("tuning", tuning)
    if steps is not None and tuning.setdefault("steps", np.asarray(steps).tolist()) != steps:
        raise ValueError("steps is also among the settings, with another value. Give only one.")
    agent, env = str(agent), str(env).removeprefix("fdmc_gym:")
    folder = Path("runs", f"{agent}-{env}-{seed}") if out is None else checks.path("out", out)
    history = loop.train(
        agent,
        env,
        folder,
        seed=seed,
        device=device,
        keywords=keywords,
        tuning=tuning,
        start=None if start is None else os.fspath(start),
        progress=progress,
    )
    return history | {"out": folder}


def _plain(name: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Without NumPy's types, which PyTorch would not read back from resume.pt."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else value

    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} must be a dict, not {type(given).__name__}.")
    return {str(key): plain(value) for key, value in (given or {}).items()}
