"""Recording a scenario's true channel as a trace."""

import os
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

from . import checks
from .env import unwrap
from .episodes import MAX_EPISODE, Episode, EpisodeSequence
from .files.arrays import prepare_to_save, save_arrays
from .files.traces import MAX_TRACE_GAINS, trace_arrays
from .parameters import Scenario
from .simulator.cell import Simulator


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
    if scenario.cell_axis:
        raise ValueError(
            "A network cannot be recorded: a trace holds one cell, and no gains between cells. "
            "Its seed gives the same channels again, and env.unwrapped.slot.gain holds them."
        )
    n_slots = checks.integer("episodes", episodes, 1, MAX_EPISODE) * scenario.episode_slots
    if n_slots * scenario.sizes.n_gains > MAX_TRACE_GAINS:
        raise ValueError(f"A trace holds at most {MAX_TRACE_GAINS:,} gains. Record fewer episodes.")
    first, path = EpisodeSequence().next(seed, {"split": split}), prepare_to_save(path)
    played = [first._replace(number=number) for number in range(episodes)]
    gains = np.empty((n_slots, scenario.n_subcarriers, scenario.sizes.n_links), dtype=np.float32)
    for slot, gain in enumerate(gain for e in played for gain in true_gains(scenario, e)):
        gains[slot] = gain
    save_arrays(path, trace_arrays(gains, scenario.sizes))


def true_gains(scenario: Scenario, episode: Episode) -> Iterator[np.ndarray]:
    """Each slot's packed gains, (N, L). They do not depend on the actions."""
    simulator = Simulator(scenario, batch_size=1)
    simulator.reset([episode])
    silence = np.full((1, simulator.actions.size), -1.0)
    while not simulator.truncated:
        yield simulator.true_gains()[0]
        simulator.step(silence)
