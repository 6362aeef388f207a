"""The time of a step and of a decision, on one core. Use an idle machine.

With --against, another commit takes turns with the installed checkout. Each runs this file in a
process of its own, so `steps` and `decisions` use only what every release has.
"""

import argparse
import multiprocessing
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
TINY = "--tiny" in sys.argv  # read here, so that the measuring processes see it too
EPISODES = 1 if TINY else 6
CELL = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 2, "episode_slots": 2} if TINY else {}
VARIANTS: dict[str, dict[str, Any]] = {
    "FDMC-v0 with a gap and an EVM": {"sinr_gap_db": 2, "evm": 0.035},
    "FDMC-v0 with Utility(np.sqrt)": {"objective": np.sqrt},
    "FDMC-v0 with leakage": {"si_leakage_db": -20},
    "FDMC-QoS-v0 with windows": {"averaging_slots": "episode"},
    "FDMC-QoS-v0 on a flat channel": {"fading": "none"},
}
COMPARED_STEPS = [
    *((f"FDMC{name}-v0", 1) for name in ("", "-Small", "-Mobile", "-Fair", "-Traffic", "-Network")),
    ("FDMC-Small-v0", 256),
    ("FDMC-Mobile-v0", 16),
]
COMPARED_DECISIONS = [
    ("FDMC-v0", "sca"),
    ("FDMC-v0", "credit-pg"),
    ("FDMC-Fair-v0", "credit-pg"),
    ("FDMC-Traffic-v0", "credit-pg"),
    ("FDMC-Network-v0", "sca-priced"),
    ("FDMC-v0", "optimal"),
    ("FDMC-Fair-v0", "sca-myopic"),
    ("FDMC-Traffic-v0", "sca-lookahead"),
    ("FDMC-QoS-v0", "sca-myopic"),
    ("FDMC-Energy-v0", "sca-myopic"),
    ("FDMC-Mobile-v0", "sca-mean"),
    ("FDMC-Modem-v0", "sca-expected"),
]
Task = tuple[Executor, Callable[..., tuple[float, float]], tuple[Any, ...]]


@cache
def make(name: str, count: int = 1) -> Any:
    import fdmc_gym  # only here, once the process knows its checkout

    env_id, keywords = name.split()[0], CELL | VARIANTS.get(name, {})
    if "objective" in keywords:
        keywords["objective"] = fdmc_gym.Utility(keywords["objective"])
    return gym.make(env_id, **keywords) if count == 1 else gym.make_vec(env_id, count, **keywords)


@cache
def policy_of(name: str, policy: str) -> Any:
    from fdmc_agents import make_policy

    return make_policy(policy, make(name))


def steps(name: str, count: int, episode: int) -> tuple[float, float]:
    """The seconds of a step, with its share of the reset, and the return of random actions."""
    env = make(name, count)
    env.action_space.seed(episode)
    actions, slots = (
        [env.action_space.sample() for _ in range(4)],
        env.unwrapped.scenario.episode_slots,
    )
    started = time.process_time()
    env.reset(seed=episode)
    rewards = [env.step(actions[slot % 4])[1] for slot in range(slots)]
    return (time.process_time() - started) / slots, float(np.sum(rewards))


def decisions(name: str, policy: str, episode: int) -> tuple[float, float]:
    """The seconds from observation to action, and the return, on a test episode."""
    env, predict = make(name), policy_of(name, policy).predict
    observation, _ = env.reset(options={"split": "test", "episode": episode})
    state, truncated, seconds, total = None, False, [], 0.0
    while not truncated:
        started = time.process_time()
        action, state = predict(observation, state=state, deterministic=True)
        seconds.append(time.process_time() - started)
        observation, reward, _, truncated, _ = env.step(action)
        total += reward
    return float(np.mean(seconds)), total


def bounds(name: str, episode: int) -> tuple[float, float]:
    """The seconds for the bound of a test episode, and the bound."""
    from fdmc_agents import episode_bound

    started = time.process_time()
    bound = episode_bound(make(name), options={"split": "test", "episode": episode})
    return time.process_time() - started, bound


def playable() -> list[tuple[str, str]]:
    """`sca`, the reference and the shipped agents of each id, and the variants' references."""
    from fdmc_agents.benchmark.scoring import reference_of
    from fdmc_gym.scenario import PRESETS

    rows = []
    for name in [*PRESETS, *VARIANTS]:
        reference = reference_of(make(name).unwrapped.scenario.describe())
        others = ("sca", "credit-pg", "ppo") if name in PRESETS else ()
        for policy in dict.fromkeys([str(reference), *others]):
            try:
                policy_of(name, policy)
                rows.append((name, policy))
            except (ValueError, ImportError) as error:
                print(f"  left out: {policy} on {name}. {error}", flush=True)
    return rows


def export(commit: str) -> Path:
    """A folder with that commit's packages. It stays, so that they are compiled only once."""
    git = partial(subprocess.run, cwd=ROOT, capture_output=True, check=True)
    try:
        digest = git(["git", "rev-parse", "--short", f"{commit}^{{commit}}"]).stdout.decode()
    except subprocess.CalledProcessError:
        sys.exit(f"--against must be a commit of this repository, not {commit}.")
    folder = ROOT / "build" / digest.strip()
    if not (folder / "fdmc_agents").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = git(["git", "archive", commit, "fdmc_gym", "agents"]).stdout
        subprocess.run(["tar", "xf", "-"], cwd=folder, input=archive, check=True)
        (folder / "agents").rename(folder / "fdmc_agents")
    return folder


def prefer(folders: list[str]) -> None:
    sys.path[:0] = folders


def process_for(*folders: Path) -> Executor:
    """It imports the packages from there, or else those that are installed."""
    paths = list(map(str, folders))
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), prefer, (paths,))


def in_turns(tasks: list[Task], repeats: int) -> np.ndarray:
    """Seconds and returns, each (tasks,), as means over the episodes. An episode's time is the
    least of its repeats, since compiling and a shared machine's other users only add to it."""
    repeats = 1 if TINY else repeats
    results = [
        [pool.submit(function, *row, episode).result() for pool, function, row in tasks]
        for episode in [*range(EPISODES)] * repeats
    ]
    return np.reshape(results, (repeats, EPISODES, -1, 2)).min(axis=0).mean(axis=0).T


def compare(what: str, one: Task, other: Task, returns: bool = False) -> None:
    (one_s, other_s), total = in_turns([one, other], 30 if one[1] is steps else 3)
    line = f"{1e3 * one_s:8.3f} ms {1e3 * other_s:8.3f} ms {one_s / other_s:6.2f}"
    quality = f"   returns {total[0]:.6g}, {total[1]:.6g}" if returns else ""
    print(f"  {what:48}{line}{quality}", flush=True)


def main(commit: str | None, only: str) -> None:
    with ExitStack() as stack:
        ours = stack.enter_context(process_for())
        if commit or TINY:
            theirs = stack.enter_context(process_for(export(commit))) if commit else ours
            commit = commit or "this checkout"
            print(f"{commit}, this checkout, and how many times faster this is")
            rows: list[tuple[str, Any, Any]] = [
                *((f"a step of {n} {name}", steps, (name, n)) for name, n in COMPARED_STEPS),
                *((f"{p} on {name}", decisions, (name, p)) for name, p in COMPARED_DECISIONS),
            ]
            for what, function, row in rows:
                if re.search(only, what):
                    compare(what, (theirs, function, row), (ours, function, row), returns=True)
            print(f"sca-myopic in this checkout, over sca on FDMC-v0 at {commit}")
            for name in ("FDMC-QoS-v0", "FDMC-Energy-v0", "FDMC-v0 with Utility(np.sqrt)"):
                if re.search(only, what := f"aimed, on {name}"):
                    plain = theirs, decisions, ("FDMC-v0", "sca")
                    compare(what, (ours, decisions, (name, "sca-myopic")), plain)
            print(f"sca-lookahead in this checkout, over sca-myopic on FDMC-QoS-v0 at {commit}")
            for name in ("FDMC-LongTerm-v0", "FDMC-QoS-v0 with windows"):
                if re.search(only, what := f"planning, on {name}"):
                    myopic = theirs, decisions, ("FDMC-QoS-v0", "sca-myopic")
                    compare(what, (ours, decisions, (name, "sca-lookahead")), myopic)

        print("This checkout: what the link and the channel cost")
        if re.search(only, what := "sca, with leakage / without"):
            names = ("FDMC-v0 with leakage", "FDMC-v0")
            compare(what, *((ours, decisions, (name, "sca")) for name in names))
        if re.search(only, what := "the bound, on a flat channel / as usual"):
            names = ("FDMC-QoS-v0 on a flat channel", "FDMC-QoS-v0")
            compare(what, *((ours, bounds, (name,)) for name in names))
        if re.search(only, what := "a step, FDMC-Modem-v0 / FDMC-Mobile-v0"):
            compare(what, *((ours, steps, (f"FDMC-{name}-v0", 1)) for name in ("Modem", "Mobile")))
        if re.search(only, what := "sca, with a gap and an EVM / without"):
            names = ("FDMC-v0 with a gap and an EVM", "FDMC-v0")
            compare(what, *((ours, decisions, (name, "sca")) for name in names))

        if re.search(only, "every decision"):
            print(f"This checkout: every decision, as the mean over {EPISODES} test episodes")
            played = ours.submit(playable).result()
            seconds, _ = in_turns([(ours, decisions, row) for row in played], 2)
            for (name, policy), own in zip(played, seconds, strict=True):
                print(f"  {name:32}{policy:16}{1e3 * own:8.2f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--only", default="", metavar="REGEX", help="the rows to measure")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    main(arguments.against, arguments.only)
