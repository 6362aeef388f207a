"""`sca-paper`: the weighted sum rate by the paper's Algorithm 1 as printed, through CVXPY.

The binary choice s of a pair is relaxed to [0, 1], with big-M constraints and a penalty on s - s^2.
That gives a difference of convex (d.c.) functions, which SCA minimises. The result is then rounded,
so that it is feasible.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdmc_gym import checks
from fdmc_gym.link.shannon import BITS_PER_NAT, SHANNON
from fdmc_gym.problem import Allocation, Slot, check_feasible, check_slot
from fdmc_gym.scenario import Scenario
from fdmc_gym.units import dbm_to_watts

from .baselines import greedy
from .options import options_of_pairing, scale, to_allocation
from .pairing import POLISH_ROUNDS, POLISH_TOLERANCE
from .powers import solve_powers

# A cap on time would make results depend on the machine's load. SCS looks for Ctrl-C in its first
# iteration and every 25th after it, so the last is one of those.
SCS_ITERATIONS = 2501
MAX_TRIPLES = 2**18  # N J K
VIOLATION_TOLERANCE = 1e-3  # of a budget, or of a subcarrier


@dataclass(frozen=True)
class PaperRun:
    """`objectives` are those of the relaxed problem, in which all pairs may transmit at once.
    They can be many times the upper bound, and are not throughputs."""

    allocation: Allocation
    objectives: tuple[float, ...]  # after each iteration: mean U less the penalty, in bit/s/Hz
    statuses: tuple[str, ...]  # of each convex step


def run_paper_algorithm(
    slot: Slot,
    *,
    start: str | Allocation = "greedy",
    eta: float | None = None,
    iterations: int = 5,
    conic_solver: str = "SCS",
    conic_options: dict[str, Any] | None = None,
) -> PaperRun:
    """Run Algorithm 1 on `slot`, round s to one pair per subcarrier, and solve the powers again.

    Each of the `iterations` is a convex step, by CVXPY's `conic_solver` with its `conic_options`.
    `start` is "greedy", "uniform" or an Allocation. `eta` is the penalty factor; the default is
    the paper's 10 log2(1 + P / noise), at its noise power. A step that is inaccurate or fails
    gives a RuntimeWarning. After a failure, the last good iterate is rounded.
    """
    import cvxpy

    check_slot(slot)
    if slot.curve != SHANNON:
        raise ValueError(
            'sca-paper knows only the paper\'s rate. Set sinr_gap_db and evm to 0, or use "sca".'
        )
    if slot.leakage:
        raise ValueError(
            "sca-paper knows only the paper's rate, which has no leakage. "
            'Leave out si_leakage_db, or use "sca".'
        )
    checks.integer("iterations", iterations, 1, 1000)
    conic_solver = checks.choice(
        "conic_solver", str(conic_solver).upper(), cvxpy.installed_solvers()
    )
    if conic_options is not None and not isinstance(conic_options, dict):
        raise TypeError("conic_options must be a dict of the conic solver's settings.")
    if slot.cross_gain.size > MAX_TRIPLES:
        raise ValueError(f'sca-paper takes at most N J K = {MAX_TRIPLES:,}. Use "sca".')
    eta = paper_eta(slot.bs_power_w) if eta is None else checks.number("eta", eta, 0, 1e12)
    settings = ({"max_iters": SCS_ITERATIONS} if conic_solver == "SCS" else {}) | (
        conic_options or {}
    )

    problem = _Relaxation(slot, eta)
    point, objectives, statuses = problem.first_point(start), [], []
    for _ in range(iterations):
        status, solution = problem.convex_step(point, conic_solver, settings)
        statuses.append(status)
        if solution is None:
            break
        point = solution
        objectives.append(problem.objective(point))
    if faults := sorted(set(statuses) - {"optimal"}):
        warnings.warn(
            f"sca-paper: {conic_solver} ended a convex step as {', '.join(faults)}. The allocation "
            "is feasible, but may be poorer. conic_options can allow the solver more iterations.",
            RuntimeWarning,
            stacklevel=2,
        )
    return PaperRun(problem.rounded(point), tuple(objectives), tuple(statuses))


def sca_paper(slot: Slot, **options: Any) -> Allocation:
    """The paper's Algorithm 1 through CVXPY. About a minute a slot at full size."""
    return run_paper_algorithm(slot, **options).allocation


sca_paper.__wrapped__ = run_paper_algorithm  # type: ignore[attr-defined]  # lends its signature


def paper_eta(bs_power_w: float, noise_w: float = float(dbm_to_watts(Scenario.noise_dbm))) -> float:
    return 10 * math.log2(1 + bs_power_w / noise_w)


class _Relaxation:
    """The paper's d.c. problem. A point is s, p~ and q~, stacked as (3, N, J K).

    Powers are shares of their budgets, so each big-M is 1.
    """

    def __init__(self, slot: Slot, eta: float) -> None:
        self._slot, self._cell, self._eta = slot, scale(slot), eta
        n, j, k = slot.cross_gain.shape
        self._r, self._m = np.divmod(np.arange(j * k), k)
        self._h, self._g = self._cell.h[:, self._m], self._cell.g[:, self._r]
        self._f = self._cell.f.reshape(n, -1)
        self._si = np.broadcast_to(self._cell.s[:, None], self._f.shape)
        self._w = np.tile(slot.downlink_weight[self._m] * BITS_PER_NAT, (n, 1))
        self._mu = np.tile(slot.uplink_weight[self._r] * BITS_PER_NAT, (n, 1))

    def first_point(self, start: str | Allocation) -> np.ndarray:
        slot = self._slot
        n, j, k = slot.cross_gain.shape
        if not isinstance(start, Allocation):
            if checks.choice("start", start, ("greedy", "uniform")) == "uniform":
                return (
                    np.array([1, 1 / n, min(1, j / n)])[:, None, None]
                    * np.ones((n, j * k))
                    / (j * k)
                )
            start = greedy(slot)
        check_feasible(start, n, k, slot.bs_power_w, slot.uplink_power_w)
        point = np.zeros((3, n, j * k))
        point[:, np.arange(n), start.uplink_user * k + start.downlink_user] = (
            np.ones(n),
            start.downlink_power_w / max(slot.bs_power_w, 1e-300),
            start.uplink_power_w / np.maximum(slot.uplink_power_w, 1e-300)[start.uplink_user],
        )
        return point

    def objective(self, point: np.ndarray) -> float:
        s, p, q = point
        downlink = self._w * np.log1p(self._h * p / (1 + self._f * q))
        uplink = self._mu * np.log1p(self._g * q / (1 + self._si * p))
        return float((downlink + uplink - self._eta * (s - s**2)).sum() / len(s))

    def convex_step(
        self, point: np.ndarray, solver: str, settings: dict[str, Any]
    ) -> tuple[str, np.ndarray | None]:
        """Minimise F less the tangent of G, plus eta times (H less the tangent of M)."""
        import cvxpy as cp

        from .quiet_scs import QuietScs

        s0, p0, q0 = point
        n, j, k = self._slot.cross_gain.shape
        s, p, q = (cp.Variable(s0.shape) for _ in range(3))  # s, p~, q~
        p_raw, q_raw = cp.Variable((n, k)), cp.Variable((n, j))
        p_of_pair, q_of_pair = p_raw @ np.eye(k)[:, self._m], q_raw @ np.eye(j)[:, self._r]

        def log_of_sum(gain_p: np.ndarray, gain_q: np.ndarray) -> Any:
            size = 1 + (gain_p + gain_q * j) / (n * j * k)  # brings the argument near 1
            return cp.log(1 / size + cp.multiply(gain_p / size, p) + cp.multiply(gain_q / size, q))

        f = -cp.multiply(self._w, log_of_sum(self._h, self._f)) - cp.multiply(
            self._mu, log_of_sum(self._si, self._g)
        )
        g_tangent = -cp.multiply(self._w * self._f / (1 + self._f * q0), q) - cp.multiply(
            self._mu * self._si / (1 + self._si * p0), p
        )
        penalty = s - cp.multiply(2 * s0, s)
        constraints = [
            cp.sum(p) <= 1,  # C1
            p_raw >= 0,  # C2
            cp.sum(q, axis=0) @ np.eye(j)[self._r] <= 1,  # C3
            q_raw >= 0,  # C4
            s >= 0,  # C5b
            s <= 1,
            cp.sum(s, axis=1) <= 1,  # C6
            p <= s,  # C7
            p <= p_of_pair,  # C8
            p >= p_of_pair - (1 - s),  # C9
            p >= 0,  # C10
            q <= s,  # C11
            q <= q_of_pair,  # C12
            q >= q_of_pair - (1 - s),  # C13
            q >= 0,  # C14
        ]
        problem = cp.Problem(cp.Minimize(cp.sum(f - g_tangent + self._eta * penalty)), constraints)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the caller gives one warning, from the statuses
                problem.solve(solver=QuietScs() if solver == "SCS" else solver, **settings)
        except cp.SolverError:
            return "solver_error", None
        if (
            s.value is None
            or not np.isfinite(solution := np.array([s.value, p.value, q.value])).all()
        ):
            return ("not_a_number" if problem.status == "optimal" else problem.status), None
        violation = max(np.max(constraint.violation()) for constraint in constraints)
        status = "optimal_inaccurate" if violation > VIOLATION_TOLERANCE else problem.status
        return status, solution.clip(0, 1)

    def rounded(self, point: np.ndarray) -> Allocation:
        """Keep each subcarrier's largest s, and solve the powers by SCA from several starts."""
        pair = point[0].argmax(axis=1)
        r = self._r[pair]
        pairing = options_of_pairing(self._cell, self._m[pair], r)
        equal = np.array([np.full(len(r), 1 / len(r)), 1 / np.bincount(r)[r]])
        results = []
        for p, q in (
            point[1:, np.arange(len(r)), pair],
            equal,
            equal * [[1], [0]],
            equal * [[0], [1]],
        ):
            chosen = pairing.copy()
            chosen["p"], chosen["q"] = p * (chosen["w"] > 0), q * (chosen["mu"] > 0)
            price = np.full(1 + self._slot.n_uplink, _price_guess(chosen))
            results.append(
                (solve_powers(chosen, price, POLISH_ROUNDS, POLISH_TOLERANCE, 0.0), chosen)
            )
        return to_allocation(self._slot, max(results, key=lambda result: result[0])[1])


def _price_guess(chosen: np.ndarray) -> float:
    slope = max((chosen["w"] * chosen["h"]).max(), (chosen["mu"] * chosen["g"]).max())
    return float(np.clip(slope, 1e-100, 1.0))
