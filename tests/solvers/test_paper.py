import os
import signal
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scs

from fdmc_agents import run_paper_algorithm, solve, upper_bound
from fdmc_gym import throughput
from helpers import WORKED_SLOT, cell_slot

pytestmark = pytest.mark.filterwarnings("ignore:sca-paper")


@pytest.mark.slow
def test_it_comes_near_the_optimum_on_the_small_cell():
    slots = [cell_slot(seed, "FDMC-Small-v0") for seed in range(8)]
    achieved = sum(throughput(slot, solve(slot, "sca-paper")) for slot in slots)
    assert achieved > 0.97 * sum(map(upper_bound, slots))


@pytest.mark.parametrize("start", ["greedy", "uniform"])
def test_the_relaxed_objective_rises_with_each_iteration(start):
    run = run_paper_algorithm(
        WORKED_SLOT, start=start, iterations=4, eta=20, conic_solver="clarabel"
    )
    assert len(run.objectives) == len(run.statuses) == 4
    assert (np.diff(run.objectives) > -1e-4).all() and run.objectives[-1] > run.objectives[0]


def test_a_large_penalty_keeps_the_starts_pairing_and_makes_the_objective_a_throughput():
    best = solve(WORKED_SLOT, "optimal")
    run = run_paper_algorithm(WORKED_SLOT, start=best, eta=1e5, conic_solver="CLARABEL")
    assert run.objectives[-1] == pytest.approx(11.788506, abs=0.01)
    assert throughput(WORKED_SLOT, run.allocation) == pytest.approx(11.788506, abs=1e-5)


@pytest.mark.parametrize("max_iters", [2, 5])  # after 2, SCS prints that it has no status
def test_a_cut_solve_gives_one_warning_and_is_still_feasible(max_iters, capfd):
    with pytest.warns(RuntimeWarning, match="inaccurate|solver_error"):
        allocation = solve(WORKED_SLOT, "sca-paper", conic_options={"max_iters": max_iters})
    assert throughput(WORKED_SLOT, allocation) > 0
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def heeded_ctrl_c():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeded_ctrl_c")
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("phase", ["__init__", "solve"])
def test_ctrl_c_is_raised_while_scs_factorises_and_while_it_iterates(phase, monkeypatch):
    original, senders = getattr(scs.SCS, phase), []

    def interrupted(*arguments, **keywords):
        senders.append(subprocess.Popen(["sh", "-c", f"sleep 0.03; kill -INT {os.getpid()}"]))
        return original(*arguments, **keywords)

    monkeypatch.setattr(scs.SCS, phase, interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_paper_algorithm(cell_slot(0, n_subcarriers=24), iterations=1)
    senders[0].wait()


def test_a_failed_solve_warns_and_rounds_the_start(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.warns(RuntimeWarning, match="solver_error"):
        run = run_paper_algorithm(WORKED_SLOT)
    assert run.objectives == ()
    assert throughput(WORKED_SLOT, run.allocation) >= throughput(
        WORKED_SLOT, solve(WORKED_SLOT, "greedy")
    )


@pytest.mark.parametrize(
    "options",
    [
        {"start": "best"},
        {"eta": -1},
        {"iterations": 0},
        {"conic_solver": "none"},
        {"conic_options": 3},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        run_paper_algorithm(WORKED_SLOT, **options)
