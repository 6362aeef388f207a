"""What a cell of a network charges itself for the harm that it does.

The numbers were tuned on validation episodes of FDMC-Network-v0, by benchmarks/network_tuning.py.
"""

from dataclasses import dataclass

import numpy as np

from fdmc_gym.channel.geometry import path_gain
from fdmc_gym.network.encoding import NetworkObservationCoder
from fdmc_gym.network.geometry import spacing_m
from fdmc_gym.network.parameters import NetworkScenario
from fdmc_gym.units import db_to_ratio

NOISE_LIMITED_BELOW = 6.0  # an uplink share from the next base station, over the noise


@dataclass(frozen=True)
class Tuning:
    """Fixed taxes are in nats, at a typical weight, for an uplink user's equal share of power."""

    station_tax: float  # for deafening other base stations, with no isolation between them
    downlink_tax: float = 0.1  # on a base station too, for deafening other cells' users
    uplink_tax: float = 0.1
    trust: float = 0.9  # the share of the observed tax that is paid
    fixed_share: float = 0.05  # the share of the fixed taxes that is paid on top of that
    memory: float = 0.15  # of earlier slots' interference, in decibels
    spread: float = 0.15  # the share of its interference that a subcarrier takes from the band
    newcomer_gain: float = 0.87  # a link that was off counts as this much weaker: hysteresis


TUNINGS = {
    "fair": Tuning(station_tax=2.8),
    "full-buffer": Tuning(station_tax=5.0, trust=1.1),
    "traffic": Tuning(station_tax=2.2, trust=0.7, fixed_share=0.3),
}


def fixed_tax_per_w(scenario: NetworkScenario, tuning: Tuning, half_duplex: bool) -> np.ndarray:
    """On each transmitter of a cell, (1 + J,).

    Where interference outweighs the noise, only the ratios of powers count, so the unit is the
    uplink's power. The best tax falls about as the root of the gain between base stations.
    """
    tax = np.zeros(1 + scenario.n_uplink)
    if scenario.n_cells == 1:
        return tax
    share_w = NetworkObservationCoder(scenario).equal_shares_w[1:].mean()
    antennas = db_to_ratio(2 * scenario.bs_antenna_gain_dbi)
    heard = path_gain(scenario, spacing_m(scenario)) * antennas * share_w
    tax[0], tax[1:] = tuning.downlink_tax, tuning.uplink_tax
    if not half_duplex:  # or no base station listens while another sends
        tax[0] += tuning.station_tax * db_to_ratio(-scenario.bs_to_bs_isolation_db / 2)
    return tax * np.sqrt(heard / (heard + NOISE_LIMITED_BELOW)) / share_w
