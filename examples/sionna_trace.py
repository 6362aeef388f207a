"""Turn 3GPP TR 38.901 channels from Sionna into a trace, and rank the policies on it.

Sionna is not a dependency of fdmc-gym. Install it first: pip install "sionna-no-rt>=2"
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL, Antenna, UMi

from fdmc_agents import leaderboard

N, K, J = 64, 10, 10
SLOTS, SLOT_RATE_HZ = 50, 1000.0  # one drop for each episode of FDMC-v0
CARRIER_HZ, SPACING_HZ, SPEED_M_S = 2.5e9, 78e3, 3.0


def draw_drop(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Complex coefficients with time first. All but the self-interference include path loss."""

    def response(amplitudes: torch.Tensor, delays_s: torch.Tensor) -> np.ndarray:
        h = cir_to_ofdm_channel(subcarrier_frequencies(N, SPACING_HZ), amplitudes, delays_s)
        return np.moveaxis(h.cpu().numpy().reshape(-1, SLOTS, N), 0, -1)  # (T, N, links)

    def vectors(planar: np.ndarray, height: float) -> torch.Tensor:
        columns = [planar.real, planar.imag, np.full(len(planar), height)]
        return torch.tensor(np.stack(columns, axis=-1)[None], dtype=torch.float32)

    # Between the base station and its users: the urban microcell model.
    place_m = np.sqrt(rng.uniform(30**2, 600**2, K + J)) * np.exp(2j * np.pi * rng.random(K + J))
    antenna = Antenna("single", "V", "omni", CARRIER_HZ)
    cell = UMi(CARRIER_HZ, "low", ut_array=antenna, bs_array=antenna, direction="uplink")
    cell.set_topology(
        ut_loc=vectors(place_m, 1.5),
        bs_loc=vectors(np.zeros(1, complex), 10.0),
        ut_orientations=torch.zeros(1, K + J, 3),
        bs_orientations=torch.zeros(1, 1, 3),
        ut_velocities=vectors(SPEED_M_S * np.exp(2j * np.pi * rng.random(K + J)), 0.0),
        in_state=torch.zeros(1, K + J, dtype=torch.bool),
    )
    to_bs = response(*cell(SLOTS, SLOT_RATE_HZ))

    # Between users: TDL-C fading under the path loss of FDMC-v0, since UMi needs a base station.
    distance_m = np.maximum(np.abs(place_m[K:, None] - place_m[:K]), 1.0)
    fading = TDL("C", 100e-9, CARRIER_HZ, min_speed=SPEED_M_S)(J * K, SLOTS, SLOT_RATE_HZ)
    cross = response(*fading).reshape(SLOTS, N, J, K) * 10 ** (-40.41 / 20) * distance_m**-1.8

    # Self-interference: TDL-D, which has a line of sight. The scenario scales it.
    leakage = response(*TDL("D", 10e-9, CARRIER_HZ)(1, SLOTS, SLOT_RATE_HZ))
    return {
        "downlink_channel": to_bs[..., :K],
        "uplink_channel": to_bs[..., K:],
        "cross_channel": cross.astype(np.complex64),
        "self_interference_channel": leakage[..., 0],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("results/sionna"), metavar="DIR")
    arguments = parser.parse_args()

    config.seed = arguments.seed
    rng = np.random.default_rng(arguments.seed)
    drops = [draw_drop(rng) for _ in range(arguments.drops)]

    path = arguments.out / "umi.npz"
    arguments.out.mkdir(parents=True, exist_ok=True)
    np.savez(path, **{name: np.concatenate([drop[name] for drop in drops]) for name in drops[0]})
    print(leaderboard(keywords={"trace": path}, jobs=2, out=arguments.out))
