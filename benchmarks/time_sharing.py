"""Why `sca-myopic` stays under the bound with minimum rates, on cells small enough for SCIP.

The gap has three parts: the solver's miss of the optimum, what subcarriers would gain by being
shared in time, and the bound's lead over that.
"""

import argparse
import itertools
from typing import Any

import gymnasium as gym
import numpy as np
import pyscipopt
from scipy.optimize import linprog

from fdmc_agents import episode_bound, make_policy
from fdmc_gym import Slot

K = J = 2
MINIMUM, PENALTY = 1.0, 10.0  # the users together need 4 bit/s/Hz, as on FDMC-QoS-v0
SHARES = np.r_[0, np.geomspace(1e-5, 0.1, 25), np.linspace(0.125, 1, 22)]
SECONDS = 5  # for SCIP, on one pairing


def rates(slot: Slot, i: int, m: int, r: int, p: Any, q: Any, log: Any) -> tuple[Any, Any]:
    """Of a pair's two links, in bit/s/Hz of the band, for shares p and q of the budgets."""
    p_w, q_w = p * slot.bs_power_w, q * float(slot.uplink_power_w[r])
    cross, leak = 1 + q_w * slot.cross_gain[i, r, m], 1 + p_w * slot.self_interference_gain[i]
    downlink = log(cross + p_w * slot.downlink_gain[i, m]) - log(cross)
    uplink = log(leak + q_w * slot.uplink_gain[i, r]) - log(leak)
    unit = 1 / np.log(2) / slot.n_subcarriers
    return downlink * unit, uplink * unit


def optimum(slot: Slot, known: float) -> tuple[float, float]:
    """The best reward that SCIP finds over every pairing, and the most that it leaves possible."""
    n, best, most = slot.n_subcarriers, known, known
    for pairing in itertools.product(itertools.product(range(K), range(J)), repeat=n):
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"limits/gap": 1e-4, "limits/time": SECONDS, "numerics/feastol": 1e-8})
        p, q = ([model.addVar(lb=0, ub=1) for _ in range(n)] for _ in range(2))
        model.addCons(sum(p) <= 1)
        for user in {r for _, r in pairing}:
            model.addCons(sum(q[i] for i, (_, r) in enumerate(pairing) if r == user) <= 1)
        rate: list[Any] = [0.0] * (K + J)
        for i, (m, r) in enumerate(pairing):
            links = rates(slot, i, m, r, p[i], q[i], pyscipopt.log)
            for user, link in zip((m, K + r), links, strict=True):
                carried = model.addVar(lb=0, ub=40)
                model.addCons(carried <= link)
                rate[user] = rate[user] + carried
        shortfalls = [model.addVar(lb=0) for _ in rate]
        for own, shortfall in zip(rate, shortfalls, strict=True):
            model.addCons(own + shortfall >= MINIMUM)
        model.setObjective(sum(rate) - PENALTY * sum(shortfalls), "maximize")
        model.setObjlimit(best)
        model.optimize()
        if model.getStatus() != "infeasible":  # which means that it cannot pass the limit
            most = max(most, model.getDualbound())
            best = max(best, model.getObjVal()) if model.getNSols() else best
    return best, max(best, most)


def shared_in_time(slot: Slot) -> float:
    """A linear program in the share of time that each pair has, at each point of a grid of powers.
    Budgets hold on average. No prices can bring the bound below this."""
    n, blocks = slot.n_subcarriers, []
    p, q = (grid.ravel() for grid in np.meshgrid(SHARES, SHARES))
    for i, m, r in itertools.product(range(n), range(K), range(J)):
        block = np.zeros((n + 1 + J + K + J, len(p)))  # time, budgets, and minus the rates
        block[i], block[n], block[n + 1 + r] = 1, p, q
        block[[m - K - J, r - J]] -= rates(slot, i, m, r, p, q, np.log)
        blocks.append(block)
    uses = np.hstack(blocks)
    shortfalls = -np.eye(len(uses))[:, -K - J :]
    cost = np.append(uses[-K - J :].sum(axis=0), np.full(K + J, PENALTY))
    limits = np.append(np.ones(n + 1 + J), np.full(K + J, -MINIMUM))
    return -linprog(cost, np.hstack([uses, shortfalls]), limits).fun


def measure(n: int, episode: int) -> tuple[float, ...]:
    env: Any = gym.make(
        "FDMC-QoS-v0",
        **{"n_subcarriers": n, "n_downlink": K, "n_uplink": J, "episode_slots": 1},
        **{"minimum_rate_bps_hz": MINIMUM, "shortfall_penalty": PENALTY},
        bs_power_dbm=31 + 10 * np.log10(n / 64),  # the same on each subcarrier
    ).unwrapped
    options = {"split": "test", "episode": episode}
    observation, slot = env.reset(options=options)[0], env.slot
    aimed = env.step(make_policy("sca-myopic", env).predict(observation)[0])[1]
    return aimed, *optimum(slot, aimed), shared_in_time(slot), episode_bound(env, options=options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subcarriers", type=int, nargs="+", default=[2, 3])
    parser.add_argument("--slots", type=int, default=12, help="of each size; default: 12")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    if arguments.tiny:
        arguments.subcarriers, arguments.slots = [1], 2
    for n in arguments.subcarriers:
        results = np.array([measure(n, episode) for episode in range(arguments.slots)])
        aimed, best, most, shared, bound = results.mean(axis=0)
        miss, sharing, lead = np.diff([aimed, best, shared, bound]) / (bound - aimed)
        print(
            f"{n} x {K} x {J}: sca-myopic {aimed:.3f}, optimum {best:.3f} (at most {most:.3f}), "
            f"shared in time {shared:.3f}, bound {bound:.3f}\n"
            f"  of the gap: the solver {miss:.1%}, sharing {sharing:.1%}, the rest {lead:.1%}\n"
            f"  slots whose optimum passes the bound: {(results[:, 1] > results[:, 4]).sum()}",
            flush=True,
        )
