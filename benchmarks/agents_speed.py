"""One decision of `credit-pg` on FDMC-v0, beside release 1's. Run it in a clone of the project.

Each release runs in a process of its own, on one thread. They take turns, so that a drift in the
machine's speed meets both.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE_1 = "da4b0ad"
TURNS = 25
TIMER = """
import sys, time, fdmc_agents, fdmc_gym
env = fdmc_gym.FdmcEnv()
policy = fdmc_agents.make_policy("credit-pg", env)
observations = [env.reset(seed=seed)[0] for seed in range(50)]
for _ in sys.stdin:
    started = time.process_time()
    for observation in observations:
        policy.predict(observation)
    print((time.process_time() - started) / len(observations), flush=True)
"""


def start_timer(source: Path, folder: Path) -> subprocess.Popen[str]:
    folder.mkdir()
    (folder / "fdmc_gym").symlink_to(source / "fdmc_gym")
    (folder / "fdmc_agents").symlink_to(source / "agents")
    return subprocess.Popen(
        [sys.executable, "-c", TIMER],
        cwd=folder,  # which Python searches first
        env=os.environ | {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds_per_decision(timer: subprocess.Popen[str]) -> float:
    assert timer.stdin and timer.stdout
    print(file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE_1], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with start_timer(folder, folder / "old") as old, start_timer(ROOT, folder / "new") as new:
            turns = [
                [seconds_per_decision(timer) for timer in (old, new)] for _ in range(1 + TURNS)
            ]
    old_s, new_s = np.array(turns[1:]).T
    print(f"release 1: {1e3 * np.median(old_s):.2f} ms a decision")
    print(f"this tree: {1e3 * np.median(new_s):.2f} ms a decision")
    print(f"{np.median(old_s / new_s):.2f} times faster (target: 2)")
