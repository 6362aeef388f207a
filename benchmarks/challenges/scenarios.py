"""The challenge's seeded scenarios.

A scenario depends on its number alone. Each function in FEATURES draws some of its keywords from a
random stream that is named after the function, so a new feature moves no other draw.
"""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym import FdmcEnv, Utility
from fdmc_gym.units import dbm_to_watts

N_SCENARIOS = 300
FIRST_HELD_OUT = 200  # this one and the later ones are never used for tuning
KINDS = {"exact": 0.45, "uncertain": 0.23, "coded": 0.16, "network": 0.16}  # and their shares
TYPICAL_SUM_RATE = 8.0  # bit/s/Hz; minimum rates, demands and prices are drawn around it


class Case(NamedTuple):
    number: int
    kind: str
    keywords: dict[str, Any]

    @property
    def env_id(self) -> str:
        return "FDMC-Network-v0" if self.kind == "network" else "FDMC-v0"

    @property
    def n_users(self) -> int:
        return self.keywords["n_downlink"] + self.keywords["n_uplink"]

    def make(self, **changes: Any) -> FdmcEnv:
        return FdmcEnv(preset=self.env_id, **self.keywords | changes)

    def __str__(self) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.keywords.items())
        return f"gym.make({self.env_id!r}, {keywords})"


@dataclass(frozen=True)
class AlphaFair:
    """The manual's alpha-fair utility. An alpha of 1 is proportional fairness in each slot."""

    alpha: float

    def __call__(self, rate: np.ndarray) -> np.ndarray:
        if self.alpha == 1:
            return np.log(rate + 1e-3)
        return (rate + 1e-3) ** (1 - self.alpha) / (1 - self.alpha)


@dataclass(frozen=True)
class Demand:
    """A user wants this rate, and no more."""

    rate_bps_hz: float

    def __call__(self, rate: np.ndarray) -> np.ndarray:
        return np.minimum(rate, self.rate_bps_hz)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, low, high):
    """Rounded to two digits, so that the keywords are easy to type."""
    return float(f"{low * (high / low) ** rng.random():.2g}")


def sizes(rng, case):
    if case.kind == "network":
        n_cells = pick(rng, 1, 7, 7, 7, 7, 7, 7, 19)
        n_subcarriers = pick(rng, *{1: (16, 64), 7: (2, 4, 8, 16, 32), 19: (4, 8)}[n_cells])
        k, j = rng.integers(1, 11 if n_cells == 1 else 7, 2).tolist()
        return {"n_cells": n_cells, "n_subcarriers": n_subcarriers, "n_downlink": k, "n_uplink": j}
    if rng.random() < 0.15:
        return {"n_subcarriers": 64, "n_downlink": 10, "n_uplink": 10}
    k, j = (pick(rng, 1, 2, 2, 3, 3, 4, 5, 7, 10) for _ in range(2))
    return {"n_subcarriers": pick(rng, 2, 4, 8, 16, 16, 32, 32, 64), "n_downlink": k, "n_uplink": j}


def radio(rng, case):
    return {
        "bs_power_dbm": round(rng.uniform(10, 50)),
        "uplink_power_dbm": round(rng.uniform(0, 30)),
        "si_isolation_db": pick(rng, 0, 15, 30, 30, 50),
    }


def geometry(rng, case):
    return {"outer_radius_m": log_uniform(rng, 100, 2500), "shadowing_db": pick(rng, 0, 0, 8)}


def weights(rng, case):
    downlink, uplink = pick(rng, (1, 1), (1, 1), ("random", "random"), (1, 0.3), (0.3, 1))
    return {"downlink_weight": downlink, "uplink_weight": uplink}


def fading(rng, case):
    if rng.random() < 0.15:
        return {"fading": "none"}
    keywords = {"speed_kmh": pick(rng, None, 0, 3, 30, 30, 120)}
    if case.kind != "network":
        keywords["delay_spread_s"] = pick(rng, None, None, None, 0, 1e-8, 3e-8, 1e-7, 1e-6, 3e-6)
    return keywords


def csi(rng, case):
    if case.kind in ("exact", "network") or (case.kind == "coded" and rng.random() < 0.25):
        return {}
    delay, error_db = pick(rng, 1, 2, 4, 8), pick(rng, -20, -10, -10, -3)
    noisy, stale = {"report_error_db": error_db}, {"report_delay_slots": delay}
    return (
        noisy if case.keywords.get("fading") == "none" else pick(rng, noisy, stale, noisy | stale)
    )


def link(rng, case):
    modem = {"sinr_gap_db": pick(rng, 0, 2, 5), "evm": pick(rng, 0.01, 0.035, 0.1)}
    if case.kind == "coded":
        return {"link": "coded"} | pick(rng, modem, modem, {})
    return pick(rng, modem, {}, {}, {})


def neighbours(rng, case):
    if case.keywords.get("n_cells", 1) == 1:
        return {}
    return {"backhaul": pick(rng, True, False), "bs_to_bs_isolation_db": pick(rng, 0, 0, 20, 60)}


def objective(rng, case):
    name = pick(rng, "full-buffer", "energy", *["fair", "traffic", "minimum-rate"] * 2, *[""] * 3)
    return {"objective": name or _utility(rng, case)}


def _utility(rng, case):
    share = TYPICAL_SUM_RATE / case.n_users
    steep = AlphaFair(round(rng.uniform(2, 5), 1))
    demand = Demand(log_uniform(rng, share / 5, 2 * share))
    f = pick(rng, steep, steep, steep, AlphaFair(1), AlphaFair(0.5), demand)
    if rng.random() < 0.65:
        return Utility(f)
    # At this price, the station's budget costs as much as the users gain from their typical rates.
    worth = case.n_users * float(f(share) - f(share / 10))
    price = worth / float(dbm_to_watts(case.keywords["bs_power_dbm"]))
    return Utility(f, log_uniform(rng, price / 100, price))


def objectives_keywords(rng, case):
    share = TYPICAL_SUM_RATE / case.n_users
    minimum_rate = {
        "minimum_rate_bps_hz": log_uniform(rng, share / 10, share),
        "shortfall_penalty": pick(rng, 2, 10, 10, 100),
    }
    traffic = {"load_bps_hz": log_uniform(rng, 1, 20), "deadline_slots": pick(rng, 2, 5, 10)}
    energy = {"static_power_w": log_uniform(rng, 0.1, 10)}
    own = {"minimum-rate": minimum_rate, "traffic": traffic, "energy": energy}
    return own.get(case.keywords["objective"], {})


def max_min(rng, case):
    is_plain = case.keywords["objective"] in ("full-buffer", "energy") and case.kind != "network"
    if not (is_plain and rng.random() < 0.35):
        return {}
    case.keywords.pop("static_power_w", None)
    return {"objective": "max-min"}


def leakage(rng, case):
    if case.kind in ("exact", "uncertain") and rng.random() < 0.15:
        return {"si_leakage_db": pick(rng, -30, -20, -10, 0)}
    return {}


def windows(rng, case):
    """Each length divides any episode that is drawn next."""
    applies = case.kind != "network" and case.make().scenario.objective.takes_windows
    return (
        {"averaging_slots": pick(rng, 2, 5, "episode")} if applies and rng.random() < 0.25 else {}
    )


def episode_length(rng, case):
    """Short where slots stand alone, and longer where a forecast or a margin has to settle."""
    if case.kind in ("uncertain", "coded"):
        return {"episode_slots": 20}
    return {"episode_slots": 2 if case.make().scenario.is_memoryless else 10}


# In this order, since each sees the keywords that were drawn before it, and may replace them.
FEATURES = (
    sizes,
    radio,
    geometry,
    weights,
    fading,
    csi,
    link,
    neighbours,
    objective,
    objectives_keywords,
    max_min,
    leakage,
    windows,
    episode_length,
)


def draw(number: int) -> Case:
    def stream(name: str) -> np.random.Generator:
        return np.random.default_rng([number, zlib.crc32(name.encode())])

    case = Case(number, str(stream("kind").choice(list(KINDS), p=list(KINDS.values()))), {})
    for feature in FEATURES:
        case.keywords.update(feature(stream(feature.__name__), case))
    return case
