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

from ...objectives.fair import NETWORK_CELL_RATE
from ...objectives.table import specifics_of

NEIGHBOURS = 6
MEDIAN_DISTANCE = 0.64  # of a user from its base station, in radii of the hexagon


@dataclass(frozen=True)
class Tuning:
    """The first five are the shares that are paid of a typical victim's loss."""

    station_price: float  # on a base station, for deafening other base stations
    downlink_price: float = 0.45  # on it too, for deafening other cells' users
    half_duplex_price: float = 1.0  # in place of both, when no station listens while another sends
    uplink_price: float = 0.15  # on an uplink user, for deafening other base stations
    user_price: float = 0.15  # on it too, for deafening other cells' users
    yielding: float = 3.0  # how fast a direction loses its protection as it is worth less
    heaviest: float = 2.0  # the most that a victim's weight counts, over a typical one
    trust: float = 0.9  # the share of the observed price that is paid
    late_trust: float = 0.65  # the same in half duplex, where it is two slots old
    fixed_share: float = 0.05  # the share of the fixed prices that is paid on top of that
    memory: float = 0.15  # of earlier slots' interference, in decibels
    isolated_memory: float = 0.45  # the same with no observed price and full isolation
    spread: float = 0.15  # the share of its interference that a subcarrier takes from the band
    newcomer_gain: float = 0.9  # a link that was off counts as this much weaker: hysteresis
    price_memory: float = 0.0  # of earlier slots' observed prices
    rate_variation: float = 0.0  # that is expected of a user who hears mostly other cells
    margin: float = 0.5  # a rate this share beyond the utility's last step is worth
    margin_slope: float = 0.0  # this share of its first slope


def fixed_price_per_w(scenario: NetworkScenario, tuning: Tuning, half_duplex: bool) -> np.ndarray:
    """In nats at a typical weight, on each transmitter of a cell: (1 + J,).

    It is the interference price that typical neighbours would ask. Their links have equal shares
    of power, and hear the noise and the same direction of the cells around. Arrays of two are for
    the downlink and the uplink.
    """
    if scenario.n_cells == 1:
        return np.zeros(1 + scenario.n_uplink)
    antenna = db_to_ratio(scenario.bs_antenna_gain_dbi)
    leak = NEIGHBOURS * path_gain(scenario, spacing_m(scenario)) * antenna  # to or from a user
    distance_m = max(MEDIAN_DISTANCE * scenario.outer_radius_m, scenario.inner_radius_m)
    share_w = NetworkObservationCoder(scenario).equal_shares_w * (scenario.budgets_w > 0)
    share_w = np.array([share_w[0], share_w[1:].mean()])
    signal, noise = path_gain(scenario, distance_m) * antenna * share_w, 1 + leak * share_w
    weight, stake = _weights_and_stakes(scenario, scenario.curve.rate(signal / noise))
    weight = np.minimum(weight, tuning.heaviest)
    weight *= specifics_of(scenario.objective).busy_share(scenario)
    harm = weight * leak * scenario.curve.loss_slope(signal, noise)

    price = harm * [
        tuning.half_duplex_price if half_duplex else tuning.downlink_price,
        tuning.uplink_price,
    ]
    if not half_duplex:
        # A direction that has less at stake than the other is not worth the other's silence.
        downlink, uplink = harm * (stake / (stake.max() or 1.0)) ** tuning.yielding
        price[0] += tuning.station_price * _coupling(scenario) * antenna * uplink
        price[1] += tuning.user_price * downlink
    return price.repeat([1, scenario.n_uplink])


def unpriced_memory(scenario: NetworkScenario, tuning: Tuning) -> float:
    """Cells that all flee the last slot's interference meet again on other subcarriers. A heavy
    price damps that swing, and as isolation lightens the price, a longer memory must."""
    coupling = _coupling(scenario)
    return coupling * tuning.memory + (1 - coupling) * tuning.isolated_memory


def _weights_and_stakes(
    scenario: NetworkScenario, link_rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each direction, if its users shared that rate: the slope of their utility, over that at
    a typical rate, and what they would lose with half of the rate."""
    counts, utility = [scenario.n_downlink, scenario.n_uplink], scenario.objective.utility
    rate = np.repeat(link_rate / counts, counts)
    rate = np.array([rate, np.full_like(rate, NETWORK_CELL_RATE / len(rate))])
    priority = np.concatenate(
        [
            np.broadcast_to(0.5 if own == "random" else own, count)
            for own, count in zip(
                (scenario.downlink_weight, scenario.uplink_weight), counts, strict=True
            )
        ]
    )
    lost, typically = priority * (utility(rate) - utility(rate / 2))
    stake = np.add.reduceat(lost, [0, counts[0]]).clip(0)
    divisor = link_rate * typically.sum() / NETWORK_CELL_RATE
    return np.divide(stake, divisor, out=np.zeros(2), where=divisor > 0), stake


def _coupling(scenario: NetworkScenario) -> float:
    """The best price falls about as the root of the gain between base stations."""
    return db_to_ratio(-scenario.bs_to_bs_isolation_db / 2)
