"""Outer-loop link adaptation (OLLA): an MCS for any allocation, from a margin on each user's SINR.

loop, margin_db = ON_REPORTS.suited_to(scenario), None           # as an episode starts
margin_db = loop.margins(margin_db, observation[-2 * n_users :])  # then once in each slot
mcs = choose_mcs(reported_slot, allocation, margin_db, scenario.symbols_per_slot)
"""

from typing import Any, NamedTuple

import numpy as np

from ..units import db_to_ratio
from .coded import EFFICIENCY, FEATURES, MODULATION_OF_MCS, MODULATIONS, N_MCS, error_probability
from .shannon import BITS_PER_NAT, effective_sinr

# Their modules import this package, so importing them here would make a circle.
Scenario = Any
Slot = Any
Allocation = Any


class OuterLoop(NamedTuple):
    """A lost block raises a user's margin by `step_db`, and a success lowers it by
    step_db target / (1 - target). So the block error rate settles at `target`."""

    target: float
    step_db: float
    first_margin_db: float
    exponent: int = 1  # the power of `csi_error_spread` that scales those two

    def suited_to(self, scenario: Scenario) -> "OuterLoop":
        """The better the CSI, the smaller the margin and the step. Perfect CSI needs neither."""
        factor = csi_error_spread(scenario) ** self.exponent
        return OuterLoop(self.target, self.step_db * factor, self.first_margin_db * factor)

    def margins(self, margin_db: np.ndarray | None, feedback: np.ndarray) -> np.ndarray:
        """This slot's margins (..., U), from the last slot's, or from None in the first.

        `feedback` is the end of the observation, (..., 2 U). A margin does not rise at the
        lowest MCS or fall at the highest (anti-windup).
        """
        last_mcs, ack = read_feedback(feedback)
        rises = (last_mcs > 0) & ~ack
        falls = (last_mcs < N_MCS - 1) & ack
        change_db = self.step_db * (rises - falls * self.target / (1 - self.target))
        return (self.first_margin_db if margin_db is None else margin_db) + change_db


# benchmarks/link_adaptation.py tunes both, on validation episodes of FDMC-Modem-v0.
ON_REPORTS = OuterLoop(target=0.15, step_db=0.1, first_margin_db=8.0)
# A forecast gains most where the channel is slow: the best fixed margins there follow the square.
ON_FORECASTS = OuterLoop(target=0.15, step_db=0.25, first_margin_db=3.5, exponent=2)


def read_feedback(feedback: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's last MCS, or -1 if it sent nothing, and whether that block got through."""
    last_mcs, ack = np.split(np.asarray(feedback), len(FEATURES), axis=-1)
    return np.rint(last_mcs * N_MCS).astype(np.intp) - 1, ack > 0.5


def csi_error_spread(scenario: Scenario) -> float:
    """The standard deviation of a fading power that its newest report leaves unexplained, as a
    share of the whole: 0 for perfect CSI, and 1 for a useless report."""
    from scipy.special import j0

    correlation = 1.0
    if scenario.report_delay_slots and scenario.fading != "none":
        doppler = scenario.doppler_rad_per_slot
        correlation = 0.0 if doppler is None else j0(doppler * scenario.report_delay_slots) ** 2
    if scenario.report_error_db is not None:
        correlation /= 1 + db_to_ratio(scenario.report_error_db)
    return float(np.sqrt(1 - correlation**2))


class ActiveLinks(NamedTuple):
    """The links of an allocation that have power, each (links,)."""

    subcarrier: np.ndarray
    user: np.ndarray  # downlink users first
    sinr: np.ndarray


def active_links(slot: Slot, allocation: Allocation) -> ActiveLinks:
    is_on = np.array([allocation.downlink_power_w, allocation.uplink_power_w]) > 0
    user = np.array([allocation.downlink_user, slot.n_downlink + allocation.uplink_user])
    return ActiveLinks(is_on.nonzero()[1], user[is_on], np.array(slot.sinr_of(allocation))[is_on])


def choose_mcs(
    slot: Slot, allocation: Allocation, margin_db: np.ndarray | float, symbols: float
) -> np.ndarray:
    """Each user's MCS (U,): the one that delivers most on average, if the true SINRs are the
    slot's less the user's margin. `symbols` is what a subcarrier carries in a slot."""
    return (EFFICIENCY * chance_of_success(slot, allocation, margin_db, symbols)).argmax(axis=1)


def chance_of_success(
    slot: Slot, allocation: Allocation, margin_db: np.ndarray | float, symbols: float
) -> np.ndarray:
    """The chance that each user's block gets through at each MCS, on the slot's SINRs less the
    user's margin: (U, MCS)."""
    links, curve = active_links(slot, allocation), slot.curve
    owns = links.user == np.arange(slot.n_downlink + slot.n_uplink)[:, None]  # (U, links)
    backed_off = links.sinr / (curve.gap * (db_to_ratio(margin_db) * np.ones(len(owns)) @ owns))
    x = effective_sinr(backed_off, 1.0, curve.distortion)
    count = owns.sum(axis=1, keepdims=True)
    mean_over_block = owns / np.maximum(count, 1)
    information = mean_over_block @ np.minimum(np.log1p(x)[:, None] * BITS_PER_NAT, MODULATIONS)
    dispersion = mean_over_block @ (1 - (1 + x[:, None]) ** -2)
    return 1 - error_probability(
        information[:, MODULATION_OF_MCS], dispersion, count * symbols, EFFICIENCY
    )
