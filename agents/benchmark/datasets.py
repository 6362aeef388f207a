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
from fdmc_gym.files.arrays import prepare_to_save, save_arrays
from fdmc_gym.files.traces import MAX_TRACE_GAINS, trace_arrays
from fdmc_gym.scenario import Scenario, make_scenario
from fdmc_gym.sizes import GAIN_NAMES, pack

from ..loading import allocations
from ..loading.allocation_arrays import NAMES
from ..policies.table import POLICIES
from ..runtime.console import counted, progress_bar
from ..runtime.libraries import require_extra
from ..runtime.snapshots import SentScenario
from ..runtime.workers import check_workers, open_workers
from ..solvers.bounds.slot import upper_bound
from .protocol import chosen_episodes

Arrays = dict[str, np.ndarray]


def write_dataset(
    path: str | os.PathLike[str],
    env_id: str = "FDMC-v0",
    *,
    keywords: Mapping[str, Any] | None = None,
    split: str = "train",
    episodes: int | None = None,
    seed: int = 0,
    solver: str = "sca",
    jobs: int = 1,
    progress: bool = False,
) -> Path:
    """Write the slots of `episodes` episodes (by default 100) to a .npz or .mat file.

    With split="test" they are the ones that the leaderboard plays with the same `seed`, and with
    "train" those of `env.reset(seed=seed)` and the resets after it. See docs/without-rl.md.
    """
    scenario = make_scenario(env_id, dict(keywords or {}))
    allocations.check_slots_stand_alone(scenario)
    checks.choice("solver", solver, [name for name, entry in POLICIES.items() if entry.rule])
    if extra := POLICIES[solver].extra:
        require_extra(extra, solver)
    check_workers(jobs)
    chosen = _episodes(scenario, checks.choice("split", split, SPLITS), episodes, seed)
    path = prepare_to_save(path, (keywords or {}).get("trace"))

    arrays = _solve_all(scenario, solver, chosen, jobs, progress)
    variables = trace_arrays(arrays.pop("gains"), scenario.sizes) | arrays
    variables |= {
        "bs_budget_w": scenario.budgets_w[0],
        "uplink_budget_w": scenario.budgets_w[1:],
        "episode_slots": scenario.episode_slots,
        "first_user": 0,
        allocations.VERSION_NAME: allocations.FORMAT_VERSION,
    }
    save_arrays(path, _for_matlab(variables) if path.suffix.lower() == ".mat" else variables)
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
            rows.append(_row(env.slot, env.decode_action(action)))
            observation = env.step(action)[0]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _row(slot: Any, allocation: Any) -> dict[str, Any]:
    gains = pack(*(getattr(slot, name) for name in GAIN_NAMES))
    return {
        "gains": gains,
        "downlink_weight": slot.downlink_weight,
        "uplink_weight": slot.uplink_weight,
        **{name: getattr(allocation, name) for name in NAMES},
        "throughput": throughput(slot, allocation),
        "bound": upper_bound(slot),
        allocations.CHECK_NAME: allocations.channel_check(gains),
    }


def _for_matlab(variables: dict[str, Any]) -> dict[str, Any]:
    """Users count from 1, and slots go down the rows. Integers become doubles, because MATLAB
    rounds whatever an integer touches."""
    converted = {}
    for name, value in variables.items():
        value = np.asarray(value) + 1 if name.endswith("_user") else np.asarray(value)
        if value.ndim == 1 and name != "uplink_budget_w":
            value = value[:, None]
        converted[name] = value.astype(np.float64) if value.dtype.kind == "i" else value
    return converted
