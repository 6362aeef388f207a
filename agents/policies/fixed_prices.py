"""What a cell of a network charges itself for the harm that it does.

The numbers were tuned on validation episodes of FDMC-Network-v0.
benchmarks/network_tuning.py shows what a change to each one does.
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
    """Fixed prices are in nats, at a typical weight, for an uplink user's equal share of power."""

    station_price: float  # for deafening other base stations, with no isolation between them
    downlink_price: float = 0.09  # on a base station too, for deafening other cells' users
    half_duplex_price: float = 0.22  # in place of both, when no station listens while another sends
    uplink_price: float = 0.15
    trust: float = 0.9  # the share of the observed price that is paid
    late_trust: float = 0.65  # the same in half duplex, where it is two slots old
    fixed_share: float = 0.05  # the share of the fixed prices that is paid on top of that
    memory: float = 0.15  # of earlier slots' interference, in decibels
    isolated_memory: float = 0.45  # the same with no observed price and full isolation
    spread: float = 0.15  # the share of its interference that a subcarrier takes from the band
    newcomer_gain: float = 0.9  # a link that was off counts as this much weaker: hysteresis


def fixed_price_per_w(scenario: NetworkScenario, tuning: Tuning, half_duplex: bool) -> np.ndarray:
    """On each transmitter of a cell, (1 + J,).

    Where interference outweighs the noise, only the ratios of powers count, so the unit is the
    uplink's power.
    """
    price = np.zeros(1 + scenario.n_uplink)
    if scenario.n_cells == 1:
        return price
    share_w = NetworkObservationCoder(scenario).equal_shares_w[1:].mean()
    antennas = db_to_ratio(2 * scenario.bs_antenna_gain_dbi)
    heard = path_gain(scenario, spacing_m(scenario)) * antennas * share_w
    station_price = tuning.station_price * _coupling(scenario)
    price[0] = tuning.half_duplex_price if half_duplex else station_price + tuning.downlink_price
    price[1:] = tuning.uplink_price
    return price * np.sqrt(heard / (heard + NOISE_LIMITED_BELOW)) / share_w


def unpriced_memory(scenario: NetworkScenario, tuning: Tuning) -> float:
    """Cells that all flee the last slot's interference meet again on other subcarriers. A heavy
    price damps that swing, and as isolation lightens the price, a longer memory must."""
    coupling = _coupling(scenario)
    return coupling * tuning.memory + (1 - coupling) * tuning.isolated_memory


def _coupling(scenario: NetworkScenario) -> float:
    """The best price falls about as the root of the gain between base stations."""
    return db_to_ratio(-scenario.bs_to_bs_isolation_db / 2)
