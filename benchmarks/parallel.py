"""The leaderboard with two jobs against one, and its memory at ten times the episodes."""

import argparse
import os
import subprocess
import sys
import tempfile
import time


def run(*arguments: str) -> tuple[float, float]:
    """The command's seconds from start to end, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fdmc_agents", "leaderboard", *arguments]
        started = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{' '.join(command)} failed.")
        return time.perf_counter() - started, usage.ru_maxrss / 1e3


def show(what: str, one: float, other: float, unit: str) -> None:
    print(f"{what}: {one:.0f} {unit} / {other:.0f} {unit} = {one / other:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    tiny = parser.parse_args().tiny
    timed, few, many = ("1", "1", "10") if tiny else ("150", "100", "1000")  # episodes
    policies = ("--policies", "sca", "optimal", "decoupled", "greedy")
    if not tiny:
        run(*policies, "--episodes", "1")  # compiles the solvers

    work = (*policies, "--episodes", timed)
    (one_s, _), (two_s, _) = (run(*work, "--jobs", jobs) for jobs in "12")
    show("one job / two jobs", one_s, two_s, "s")

    work = ("--env", "FDMC-Small-v0", "--policies", "sca", "greedy", "--set", "episode_slots=5")
    (_, few_mb), (_, many_mb) = (run(*work, "--episodes", count) for count in (few, many))
    show(f"memory, {many} / {few} episodes", many_mb, few_mb, "MB")
