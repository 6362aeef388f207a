"""How time and memory grow, and what start-up costs, on one core. Use an idle machine."""

import argparse
import itertools
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents import solve, upper_bound
from fdmc_agents.runtime.libraries import one_thread
from fdmc_gym import Slot, throughput

Task = Callable[[], Any]
TINY = "--tiny" in sys.argv  # read here, so that the processes of `footprint` see it too
FIRST_CALL = """
import time, fdmc_agents, fdmc_gym
env = fdmc_gym.FdmcEnv(); env.reset(seed=0); started = time.process_time()
fdmc_agents.certify(env.slot); print(time.process_time() - started); started = time.process_time()
env = fdmc_gym.FdmcEnv(objective='fair')
fdmc_agents.make_policy('sca-myopic', env).predict(env.reset(seed=0)[0])
print(time.process_time() - started)
"""


def seconds_each(tasks: list[Task], calls: int, rounds: int = 15) -> np.ndarray:
    """The tasks take turns, so that a drift in the machine's speed meets them all."""
    calls, rounds = (1, 1) if TINY else (calls, rounds)
    times = np.empty((rounds + 1, len(tasks)))
    for row, (column, task) in itertools.product(times, enumerate(tasks)):
        started = time.process_time()
        for _ in range(calls):
            task()
        row[column] = (time.process_time() - started) / calls
    return np.median(times[1:], axis=0)


def first_slots(count: int, **keywords: int) -> list[Slot]:
    env: Any = gym.make("FDMC-v0", **keywords).unwrapped
    return [(env.reset(seed=seed), env.slot)[1] for seed in range(1 if TINY else count)]


def stepping(env: Any) -> Task:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(8)])

    def step() -> None:
        if env.step(next(actions))[3] is True:  # vector environments reset themselves
            env.reset()

    return step


def solving(solver: Callable[[Slot], Any], **keywords: int) -> Task:
    own = itertools.cycle(first_slots(20, **keywords))
    return lambda: solver(next(own))


def peak_bytes(task: Task) -> int:
    """Numba and NumPy both allocate where tracemalloc sees it."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(what: str, one_s: float, other_s: float) -> None:
    print(f"{what}: {one_s * 1e3:.4g} ms / {other_s * 1e3:.4g} ms = {one_s / other_s:,.2f}")


def compilation() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for when in ("compiling", "from the cache"):
            variables = os.environ | ({} if TINY else {"NUMBA_CACHE_DIR": cache})
            output = subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=variables)
            first_s, myopic_s = map(float, output.split())
            print(f"first solve, {when}: {first_s:.1f} s, and {myopic_s:.1f} s more for sca-myopic")


def environments() -> None:
    rng = np.random.default_rng(0)
    tasks = [
        stepping(gym.make("FDMC-v0")),
        lambda: np.log1p(rng.standard_exponential(7744, np.float32)),
    ]
    show("step / NumPy's draw", *seconds_each(tasks, 1000))
    tasks = [stepping(gym.make_vec("FDMC-Small-v0", 256, mode)) for mode in ("sync", None)]
    show("256 environments, sync / native", *seconds_each(tasks, 51, 7))


def slow_slots() -> None:
    """Each slot's time is the median of three, so that what is left is the solver's own spread."""
    times = seconds_each([partial(solve, slot) for slot in first_slots(1000)], 1, 3)
    show("sca, 99th percentile / mean", np.percentile(times, 99), times.mean())


def solvers(paper_slots: int) -> None:
    tasks = [solving(upper_bound), solving(solve)]
    show("upper_bound / sca", *seconds_each(tasks, 20))
    times, scores = np.zeros((2, paper_slots)), np.zeros((2, paper_slots))
    cell = {"n_subcarriers": 2, "n_downlink": 2, "n_uplink": 2} if TINY else {}
    for column, slot in enumerate(first_slots(paper_slots, **cell)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            started = time.process_time()
            allocation = solve(slot, "sca-paper")
        times[0, column] = time.process_time() - started
        times[1, column] = seconds_each([lambda slot=slot: solve(slot)], 5)[0]
        scores[:, column] = throughput(slot, allocation), throughput(slot, solve(slot))
    if paper_slots:
        show("sca-paper / sca", *times.mean(axis=1))
        print(f"  throughputs: sca-paper {scores[0].round(3)}, sca {scores[1].round(3)}")


def scaling() -> None:
    sizes = ({"n_subcarriers": 640}, {"n_subcarriers": 64})
    for name, solver in (("sca", solve), ("upper_bound", upper_bound)):
        tasks = [solving(solver, **size) for size in sizes]
        show(f"{name}, 640 / 64 subcarriers", *seconds_each(tasks, 20, 5))
        large, small = map(peak_bytes, tasks)
        print(f"  memory: {large / 1e6:.2f} MB / {small / 1e6:.2f} MB = {large / small:.1f}")
    tasks = [stepping(gym.make("FDMC-v0", **size)) for size in sizes]
    show("step, 640 / 64 subcarriers", *seconds_each(tasks, 200))
    large, small = (
        peak_bytes(lambda size=size: stepping(gym.make("FDMC-v0", **size))()) for size in sizes
    )
    print(f"  memory: {large / 1e6:.2f} MB / {small / 1e6:.2f} MB = {large / small:.1f}")


def resident_mb(field: str) -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1e3


def large_slot() -> None:
    started = time.process_time()
    env: Any = gym.make("FDMC-v0", n_subcarriers=1024, n_downlink=32, n_uplink=32).unwrapped
    env.reset(seed=0)
    bound, reward = upper_bound(env.slot), env.step(env.encode_action(solve(env.slot)))[1]
    print(
        f"1,024 x 32 x 32: sca has {reward / bound:.3%} of the bound, in "
        f"{time.process_time() - started:.1f} s and {resident_mb('VmHWM'):.0f} MB"
    )


def million_steps() -> None:
    step, resident = stepping(gym.make("FDMC-Small-v0")), []
    for _ in range(10):
        for _ in range(10 if TINY else 100_000):
            step()
        resident.append(resident_mb("VmRSS"))
    print(
        f"memory after 100,000 steps: {resident[0]:.1f} MB; after a million: {resident[-1]:.1f} MB"
    )


def footprint() -> None:
    for measure in (large_slot, million_steps) if sys.platform == "linux" else ():
        process = multiprocessing.get_context("spawn").Process(target=measure)  # a clean peak
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(f"{measure.__name__} failed.")


if __name__ == "__main__":
    parts: dict[str, Task] = {
        "compilation": compilation,
        "environments": environments,
        "slow-slots": slow_slots,
        "solvers": lambda: solvers(arguments.paper_slots),
        "scaling": scaling,
        "footprint": footprint,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--paper-slots", type=int, default=1, help="each takes minutes")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    with one_thread():
        for name in arguments.only:
            parts[name]()
