"""The leaderboard with two jobs against one, and its memory at ten times the episodes."""

import os
import subprocess
import sys
import tempfile
import time


def run(*arguments: str) -> tuple[float, float]:
    """The command's seconds from start to end, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "fdmc_agents", "leaderboard", "--out", out, *arguments]
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{' '.join(command)} failed.")
        return time.perf_counter() - started, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    run("--policies", "sca", "--episodes", "1")  # compiles the solvers
    work = ("--policies", "sca", "optimal", "greedy", "--episodes", "60")
    (one_s, _), (two_s, _) = (run(*work, "--jobs", jobs) for jobs in "12")
    print(f"one job / two jobs: {one_s:.0f} s / {two_s:.0f} s = {one_s / two_s:.2f} (at least 1.7)")

    work = ("--env", "FDMC-Small-v0", "--policies", "sca", "greedy", "--set", "episode_slots=5")
    (_, few_mb), (_, many_mb) = (run(*work, "--episodes", count) for count in ("100", "1000"))
    print(
        f"memory, 1,000 / 100 episodes: {many_mb:.0f} MB / {few_mb:.0f} MB = {many_mb / few_mb:.2f}"
    )
