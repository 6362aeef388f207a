"""Recording a scenario's true channel as a trace."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np

from . import checks
from .channel.trace import MAX_TRACE_GAINS, save_trace
from .env import unwrap
from .episodes import MAX_EPISODE, EpisodeSequence
from .simulator import Simulator


def record_trace(
    env: gym.Env,
    path: str | os.PathLike[str],
    *,
    episodes: int = 1,
    seed: int = 0,
    split: str = "train",
) -> None:
    """Write the first `episodes` episodes of `env.reset(seed=seed, options={"split": split})`.

    `path` ends in .npz or .mat. The same scenario with `trace=path`, reset in the same way,
    gives the same rewards for the same actions. `env` itself is not touched.
    """
    scenario = unwrap(env).scenario
    n_slots = checks.integer("episodes", episodes, 1, MAX_EPISODE) * scenario.episode_slots
    if n_slots * scenario.sizes.n_gains > MAX_TRACE_GAINS:
        raise ValueError(f"A trace holds at most {MAX_TRACE_GAINS:,} gains. Record fewer episodes.")
    simulator, sequence = Simulator(scenario, batch_size=1), EpisodeSequence()
    silence = np.full((1, simulator.actions.size), -1.0)
    gains = np.empty((n_slots, scenario.n_subcarriers, scenario.sizes.n_links), dtype=np.float32)
    for slot in range(n_slots):
        if slot % scenario.episode_slots == 0:
            simulator.reset([sequence.next(None if slot else seed, {"split": split})])
        gains[slot] = simulator.true_gains()[0]
        simulator.step(silence)
    save_trace(Path(path), gains, scenario.sizes)
