"""Slots, environments and independent references that many tests share."""

import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import strategies as st

from fdmc_agents import leaderboard
from fdmc_agents.policies.table import POLICIES
from fdmc_agents.runtime.libraries import has_extra
from fdmc_gym import Slot
from fdmc_gym.scenario import PRESETS

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
IDS = list(PRESETS)
NETWORK = "FDMC-Network-v0"
CELL_IDS = [env_id for env_id in IDS if env_id != NETWORK]
SOLVERS = [name for name, entry in POLICIES.items() if entry.solver and entry.rule]
TINY = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 3}
BRIEF_CELL = TINY | {"episode_slots": 3}
GAINS = ("downlink_gain", "uplink_gain", "cross_gain", "self_interference_gain")
FDMC = [sys.executable, "-m", "fdmc_agents"]

needs_rl = pytest.mark.skipif(not has_extra("rl"), reason="needs the rl extra")

WORKED_SLOT = Slot(
    downlink_gain=[[900, 200], [50, 400]],
    uplink_gain=[[3000, 500], [800, 6000]],
    cross_gain=[[[2, 40], [300, 5]], [[60, 900], [2000, 700]]],
    self_interference_gain=[1, 500],
    downlink_weight=[1, 0.5],
    uplink_weight=[0.8, 1],
    bs_power_w=1.0,
    uplink_power_w=[0.1, 0.05],
)


def make(env_id="FDMC-v0", **keywords):
    return gym.make(env_id, **keywords).unwrapped


def board(policies, env="FDMC-v0", keywords=BRIEF_CELL, **options):
    return leaderboard(env, policies, **{"episodes": 3} | options, keywords=keywords)


def cell_slot(seed, env_id="FDMC-v0", **keywords):
    env = make(env_id, **keywords)
    env.reset(seed=seed)
    return env.slot


def slots_of_episode(env, **reset):
    env.reset(**reset)
    slots, truncated = [], False
    while not truncated:
        slots.append(env.slot)
        truncated = env.step(np.zeros(env.action_space.shape))[3]
    return slots


def random_slot(rng, n, k, j, decades=(0, 4), zeros=0.0):
    """Gains that are log-uniform over these decades, with this share of everything set to zero."""

    def holed(values):
        return values * (rng.random(np.shape(values)) >= zeros)

    gains = [holed(10 ** rng.uniform(*decades, s)) for s in ((n, k), (n, j), (n, j, k), (n,))]
    weights = [holed(rng.uniform(0.05, 1, size)) for size in (k, j)]
    return Slot(
        *gains, *weights, holed(10 ** rng.uniform(-1, 1)), holed(10 ** rng.uniform(-2, 0, j))
    )


@st.composite
def wild_slots(draw):
    n, k, j = (draw(st.integers(1, high)) for high in (6, 3, 4))
    low = draw(st.integers(-12, 6))
    decades = (low, low + draw(st.sampled_from([1, 4, 20])))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return random_slot(rng, n, k, j, decades, zeros=draw(st.sampled_from([0, 0.2, 0.6])))


def rate_of(slot, sinr):
    """As docs/link.md states it."""
    gap = 10 ** (slot.sinr_gap_db / 10)
    return np.log1p(sinr / (gap * (1 + slot.evm**2 * sinr))) / np.log(2)


def exhaustive_search(slot, levels=41, decades=4):
    """The best throughput over all pairings and a grid of powers, for two subcarriers."""
    share = np.unique(np.r_[np.linspace(0, 1, levels), 10.0 ** -np.arange(2, decades + 1)])
    p, q = slot.bs_power_w * share[:, None], share[None, :]

    def best_of_pairs(i, r):  # (p, q)
        power = q * slot.uplink_power_w[r]
        uplink = rate_of(
            slot, slot.uplink_gain[i, r] * power / (1 + slot.self_interference_gain[i] * p)
        )
        downlinks = [
            w * rate_of(slot, slot.downlink_gain[i, m] * p / (1 + slot.cross_gain[i, r, m] * power))
            for m, w in enumerate(slot.downlink_weight)
        ]
        return slot.uplink_weight[r] * uplink + np.max(downlinks, axis=0)

    rest = np.searchsorted(share, 1 - share + 1e-12, side="right") - 1  # most that is left over
    best = 0.0
    for r0, r1 in itertools.product(range(slot.n_uplink), repeat=2):
        second = np.maximum.accumulate(np.maximum.accumulate(best_of_pairs(1, r1), 0), 1)
        second = second[rest][:, rest] if r0 == r1 else second[rest][:, -1:]
        best = max(best, (best_of_pairs(0, r0) + second).max() / 2)
    return best


def run(command, cwd=None, **variables):
    environment = os.environ | variables
    return subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result
