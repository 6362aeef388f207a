"""SCS for CVXPY, except that it prints nothing unasked and Ctrl-C raises KeyboardInterrupt.

SCS traps Ctrl-C itself. While it iterates it then stops, which CVXPY reports as a solver error.
While it factorises, it forgets the signal.
"""

import io
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext, redirect_stdout
from typing import Any

import scs
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS, dims_to_solver_dict

POLL_S = 2e-4


class QuietScs(SCS):
    def name(self) -> str:
        return "QUIET_SCS"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        problem = {name: data[name] for name in ("A", "b", "c", "P") if name in data}
        cones, settings = (
            dims_to_solver_dict(data[self.DIMS]),
            self.parse_solver_options(solver_opts),
        )
        with nullcontext() if verbose else redirect_stdout(io.StringIO()):
            result = _heeding_ctrl_c(
                lambda: scs.SCS(problem, cones, verbose=verbose, **settings)
            ).solve()
        if result["info"]["status_val"] == scs.SIGINT:
            raise KeyboardInterrupt
        return result


def _heeding_ctrl_c(task: Callable[[], Any]) -> Any:
    """Run the task on another thread, while this one keeps putting Python's handler back."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        return task()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(task)
        while not wait([future], POLL_S).done:
            signal.signal(signal.SIGINT, handler)
        return future.result()
