"""How close the solvers come to the bound: on FDMC-v0, across a sweep, and for Algorithm 1."""

import argparse
import itertools
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import linprog

from fdmc_agents import certify, solve
from fdmc_agents.solvers.slot.batched_sca import sca_steps
from fdmc_agents.solvers.slot.options import to_throughput
from fdmc_agents.solvers.slot.sca import solve_dual
from fdmc_agents.solvers.slot.steps import utility
from fdmc_gym import Slot, throughput

SIZES = ((64, 10, 10), (8, 3, 3), (32, 24, 2), (16, 2, 24), (4, 10, 16))
BUDGETS_DBM = ((-10, -10), (10, 18), (31, 18), (46, 18), (46, 46))  # base station, uplink
ISOLATIONS_DB = (0, 30, 70)
WIDE_GAP = 2e-3
MODEM = {"sinr_gap_db": 2, "evm": 0.035}


def measure(solver: str, count: int, **keywords: Any) -> np.ndarray:
    """The solver's throughput, `optimal`'s, the bound and, where the gap is wide, time sharing's:
    each on the first slot of every test drop."""
    env: Any = gym.make("fdmc_gym:FDMC-v0", **keywords).unwrapped
    results = []
    for episode in range(count):
        env.reset(options={"split": "test", "episode": episode})
        certificate = certify(env.slot)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "sca-paper")
            achieved = throughput(env.slot, solve(env.slot, solver))
        shared = time_sharing(env.slot) if certificate.gap > WIDE_GAP else np.nan
        results.append((achieved, certificate.throughput, certificate.bound, shared))
    return np.transpose(results)


def time_sharing(slot: Slot) -> float:
    """What options earn if they may share a subcarrier in time. No prices can bring the bound
    below this, so its lead over the best allocation is duality gap."""
    options, _, price = solve_dual(slot)
    columns = []
    for factor in (1.0, 0.99, 1.01, 0.9, 1.1):
        columns.append(options.copy())
        sca_steps(columns[-1], np.arange(len(options)), factor * price, 30)
    table = np.concatenate(columns)
    holds = table["i"] == np.arange(slot.n_subcarriers)[:, None]
    spends = table["q"] * (table["r"] == np.arange(slot.n_uplink)[:, None])
    limits = np.vstack([holds, table["p"], spends])
    worth = np.array([utility(option, option["p"], option["q"]) for option in table])
    return to_throughput(slot, -linprog(-worth, limits, np.ones(len(limits))).fun)


def percent(part: np.ndarray, whole: np.ndarray) -> str:
    return f"{part.sum() / whole.sum():.3%} on average, {(part / whole).min():.2%} at worst"


def sweep_cell(
    count: int, sizes: tuple[int, ...], budgets_dbm: tuple[int, int], isolation_db: int
) -> np.ndarray:
    return measure(
        "sca",
        count,
        **dict(zip(("n_subcarriers", "n_downlink", "n_uplink"), sizes, strict=True)),
        bs_power_dbm=budgets_dbm[0],
        uplink_power_dbm=budgets_dbm[1],
        si_isolation_db=isolation_db,
        downlink_weight="random",
        uplink_weight="random",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    tiny = parser.parse_args().tiny
    base_slots, sweep_slots, paper_slots = (2, 1, 1) if tiny else (1000, 50, 100)

    for keywords in ({}, MODEM, MODEM | {"bs_power_dbm": 46}):
        sca, optimal, bound, _ = measure("sca", base_slots, **keywords)
        print(f"FDMC-v0, {base_slots:,} slots", keywords or "")
        print("  optimal / bound:", percent(optimal, bound))
        print("  sca / bound:", percent(sca, bound))

    cells = itertools.product(SIZES, BUDGETS_DBM, ISOLATIONS_DB)
    jobs = (delayed(sweep_cell)(sweep_slots, *cell) for cell in cells)
    results = np.array(Parallel(n_jobs=1 if tiny else -1)(jobs))
    sca, optimal, bound, shared = results.swapaxes(0, 1)  # each (cells, slots)
    print(f"Sweep, {len(sca)} cells of {sca.shape[1]} slots")
    print(f"  sca / optimal in the worst cell: {(sca.sum(1) / optimal.sum(1)).min():.3%}")
    print("  sca / optimal:", percent(sca, optimal))
    print("  optimal / bound:", percent(optimal, bound))
    print(f"  optimal / bound in the worst cell: {(optimal.sum(1) / bound.sum(1)).min():.3%}")
    wide = ~np.isnan(shared)
    explained = (shared - optimal)[wide].sum() / (bound - optimal)[wide].sum()
    print(
        f"  {wide.sum()} slots have a gap over {WIDE_GAP:.1%}; {explained:.0%} of it is duality gap"
    )

    paper, optimal, *_ = measure(
        "sca-paper", paper_slots, n_subcarriers=8, n_downlink=3, n_uplink=3
    )
    print(f"8 x 3 x 3, {paper_slots} slots\n  sca-paper / optimal:", percent(paper, optimal))
