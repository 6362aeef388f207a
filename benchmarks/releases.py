"""Time two checkouts side by side, for `speed.py --against`.

Each runs this file in a process of its own, so it uses only what every release has.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import fdmc_agents
from fdmc_gym import Slot

ROUNDS = 10
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
Ask = Callable[..., list[float]]


def played_slots(env_id: str, episodes: int, every: int) -> list[Slot]:
    """Some of the slots that `sca` meets."""
    env: Any = gym.make(env_id).unwrapped
    slots = []
    for seed in range(episodes):
        env.reset(seed=seed)
        for number in range(env.scenario.episode_slots):
            if (number + seed) % every == 0:
                slots.append(env.slot)
            env.step(env.encode_action(fdmc_agents.solve(env.slot)))
    return slots


def first_slots(count: int, **keywords: int) -> list[Slot]:
    env: Any = gym.make("FDMC-v0", **keywords).unwrapped
    return [(env.reset(seed=seed), env.slot)[1] for seed in range(count)]


def seconds(task: Callable[..., Any], *arguments: Any) -> float:
    started = time.process_time()
    task(*arguments)
    return time.process_time() - started


def time_slots(function: str, slots: list[dict[str, Any]], *arguments: str) -> list[float]:
    return [seconds(getattr(fdmc_agents, function), Slot(**slot), *arguments) for slot in slots]


@cache
def mobile() -> Any:
    env = gym.make_vec("FDMC-Mobile-v0", 64)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


def time_mobile() -> list[float]:
    """Each step of the next episode of 64 native environments, and the reset after it."""
    action = mobile().action_space.sample()
    return [seconds(mobile().step, action) for _ in range(51)]


@contextmanager
def opened(checkout: Path) -> Iterator[Ask]:
    """A way to call this file's functions on that checkout, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as folder:
        for package, source in (("fdmc_gym", "fdmc_gym"), ("fdmc_agents", "agents")):
            Path(folder, package).symlink_to((checkout / source).resolve(strict=True))
        variables = dict.fromkeys(THREAD_LIMITS, "1") | {
            "PYTHONPATH": folder,
            "NUMBA_CACHE_DIR": folder,
        }
        command, pipe = [sys.executable, __file__], subprocess.PIPE
        process: Any = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=os.environ | variables
        )

        def ask(*question: Any) -> list[float]:
            pickle.dump(question, process.stdin)
            process.stdin.flush()
            return list(pickle.load(process.stdout))

        with process:
            yield ask


def compare(other: Path) -> None:
    plain = [vars(slot) for slot in first_slots(300)]
    fair = [vars(slot) for slot in played_slots("FDMC-Fair-v0", 20, 10)]

    def on(slots: list[Any], function: str, *arguments: str) -> list[tuple[Any, ...]]:
        return [("time_slots", function, slots[r::ROUNDS], *arguments) for r in range(ROUNDS)]

    rows = {
        "compiling and ten certificates": [("time_slots", "certify", plain[:10])],
        "sca": on(plain, "solve"),
        "sca with the weights of Fair": on(fair, "solve"),
        "upper_bound": on(plain, "upper_bound"),
        "optimal": on(plain[:50], "solve", "optimal"),
        "decoupled": on(plain[:50], "solve", "decoupled"),
        "a step of 64 FDMC-Mobile-v0": [("time_mobile",)] * 8,
    }
    print(f"{other} / this checkout, in processor time")
    with opened(other) as theirs, opened(Path(__file__).parents[1]) as ours:
        for what, questions in rows.items():
            if len(questions) > 1:
                theirs(*questions[0]), ours(*questions[0])  # to warm up
            turns = np.array([(theirs(*question), ours(*question)) for question in questions])
            times_ms = 1e3 * turns.swapaxes(0, 1).reshape(2, -1)
            figures = {what: times_ms.mean(axis=1) if len(questions) > 1 else times_ms.sum(axis=1)}
            if what == "sca":
                figures["its 99th percentile"] = np.percentile(times_ms, 99, axis=1)
            for label, (old, new) in figures.items():
                print(f"  {label}: {old:,.2f} ms / {new:,.2f} ms = {old / new:.2f}", flush=True)


if __name__ == "__main__":
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, *values = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*values), sys.stdout.buffer)
        sys.stdout.buffer.flush()
