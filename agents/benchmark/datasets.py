"""Slots with a solver's answers and their bounds, in one file, for work without RL."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fdmc_gym import checks, throughput
from fdmc_gym.env import make_env
from fdmc_gym.episodes import SPLITS, Episode
from fdmc_gym.files import traces
from fdmc_gym.files.arrays import prepare_to_save, save_arrays
from fdmc_gym.files.traces import MAX_TRACE_GAINS
from fdmc_gym.scenario import Scenario, make_scenario

from ..loading.allocations import check_slots_stand_alone
from ..loading.allocations.arrays import NAMES
from ..loading.allocations.origin import (
    VERSION_NAME,
    format_version,
    scenario_variables,
    slot_variables,
)
from ..objectives.episode_bound import bound_of_slot
from ..policies.table import POLICIES
from ..runtime.console import counted, progress_bar
from ..runtime.libraries import require_extra
from ..runtime.snapshots import SentScenario
from ..runtime.workers import check_workers, open_workers
from ..solvers.bounds.slot import upper_bound
from .protocol import chosen_episodes
from .scoring import reference_of

Arrays = dict[str, np.ndarray]


def write_dataset(
    path: str | os.PathLike[str],
    env_id: str = "FDMC-v0",
    *,
    keywords: Mapping[str, Any] | None = None,
    split: str = "train",
    episodes: int | None = None,
    seed: int = 0,
    solver: str | None = None,
    jobs: int = 1,
    progress: bool = False,
) -> Path:
    """Write the slots of `episodes` episodes (by default 100) of `env_id` to a .npz or .mat file.

    With split="test" they are the ones that the leaderboard plays with the same `seed`, and with
    "train" those of `env.reset(seed=seed)` and the resets after it. `keywords` change the
    scenario. The labels are the answers of the built-in policy `solver`, by default the one that
    aims at the objective, found by `jobs` processes. docs/files.md has the variables, with
    their shapes and units. `progress` shows a bar. Returns the path.
    """
    scenario = make_scenario(env_id, dict(keywords or {}))
    check_slots_stand_alone(scenario)
    if (reference := reference_of(scenario.describe())) is None:
        raise ValueError(
            "An objective that is a plain function has no bound, and no solver for labels. "
            "Leave it out: the slots are the same, and your answers can be ranked under it."
        )
    known = [name for name, entry in POLICIES.items() if entry.rule]
    solver = checks.choice("solver", reference if solver is None else solver, known)
    if obstacle := POLICIES[solver].obstacle(scenario):
        raise ValueError(f"{solver} {obstacle}")
    if extra := POLICIES[solver].extra:
        require_extra(extra, solver)
    check_workers(jobs)
    chosen = _episodes(scenario, checks.choice("split", split, SPLITS), episodes, seed)
    path = prepare_to_save(path, (keywords or {}).get("trace"))

    of_slots = _solve_all(scenario, solver, chosen, jobs, progress)
    versions = {VERSION_NAME: format_version(scenario), traces.VERSION_NAME: traces.FORMAT_VERSION}
    once = scenario_variables(scenario) | {"first_user": 0} | versions
    if path.suffix.lower() == ".mat":  # slots go down the rows
        of_slots = {name: a[:, None] if a.ndim == 1 else a for name, a in of_slots.items()}
        save_arrays(path, {name: _for_matlab(name, v) for name, v in (of_slots | once).items()})
    else:
        save_arrays(path, of_slots | once)
    return path


def _episodes(scenario: Scenario, split: str, count: int | None, seed: int) -> list[Episode]:
    numbers = chosen_episodes(scenario, count, seed)
    most = MAX_TRACE_GAINS // (scenario.episode_slots * scenario.sizes.n_gains)
    if len(numbers) > most:
        advice = f"That is {counted(most, 'episode')} of this scenario. Write several files, "
        advice += "each with its own seed."
        raise ValueError(
            f"{counted(len(numbers), 'episode')} would pass the limit of {MAX_TRACE_GAINS:,} gains "
            f"in a file. {advice if most else 'Lower episode_slots or the sizes of the cell.'}"
        )
    if count is not None and len(numbers) < count:
        warnings.warn(f"The trace holds only {counted(len(numbers), 'episode')}.", stacklevel=3)
    if split == "train":
        return [Episode(split, seed, number) for number in range(len(numbers))]
    return [Episode(split, 0, number) for number in numbers]


def _solve_all(
    scenario: Scenario, solver: str, episodes: list[Episode], jobs: int, progress: bool
) -> Arrays:
    sent, n_slots = SentScenario(scenario), scenario.episode_slots
    shared, arrays = (sent, solver), Arrays()
    with open_workers(jobs if sent.travels else 1) as run, progress_bar(progress) as bar:
        task = bar.add_task(f"{solver} on {counted(len(episodes), 'episode')}", total=len(episodes))
        for _, (place, _), parts in run(_solve_episode, ((shared, e) for e in enumerate(episodes))):
            for name, part in parts.items():
                if name not in arrays:
                    arrays[name] = np.empty((len(episodes) * n_slots, *part.shape[1:]), part.dtype)
                arrays[name][place * n_slots : (place + 1) * n_slots] = part
            bar.advance(task)
    return arrays


def _solve_episode(shared: tuple[SentScenario, str], own: tuple[int, Episode]) -> Arrays:
    (sent, solver), (_, episode) = shared, own
    with sent.opened() as scenario:
        env, rows, state = make_env(scenario), [], None
        policy_seed = np.random.SeedSequence([episode.seed, episode.number]).generate_state(1)
        policy = POLICIES[solver].build(scenario, policy_seed.item())
        options = {"split": episode.split, "episode": episode.number}
        observation, _ = env.reset(seed=episode.seed, options=options)
        for index in range(scenario.episode_slots):
            action, state = policy.predict(observation, state, np.array([index == 0]))
            slot, allocation = env.slot, env.decode_action(action)
            observation, reward, *_ = env.step(action)
            row = {name: getattr(allocation, name) for name in NAMES}
            if scenario.objective.is_weighted_sum:
                row |= {"throughput": throughput(slot, allocation), "bound": upper_bound(slot)}
            else:
                weight = np.concatenate([slot.downlink_weight, slot.uplink_weight])
                row |= {"reward": reward, "bound": bound_of_slot(scenario, slot, weight)}
            rows.append(row)
        labels = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return slot_variables(scenario, episode) | labels


def _for_matlab(name: str, value: Any) -> np.ndarray:
    """Users count from 1. Integers become doubles, because MATLAB rounds whatever they touch."""
    value = np.asarray(value) + 1 if name.endswith("_user") else np.asarray(value)
    return value.astype(np.float64) if value.dtype.kind == "i" else value
