"""Duplex modes that allow fewer links than in-band full duplex: sub-band full duplex, and TDD.

The solvers need not know of them. A forbidden link is shown to a solver with a gain of zero. To
keep two links off one subcarrier, the solver is shown the largest possible gain between the users.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdmc_gym.problem import MAX_GAIN, Allocation, Slot
from fdmc_gym.sizes import Sizes

from ..solvers.expected.model import GainLaw

DOWNLINK, UPLINK = 0, 1
PARTS = 5  # the uplink has one of them, of the band or of the time, as in 3GPP's TR 38.858
LOG_OF_NO_GAIN = -600.0


@dataclass(frozen=True, eq=False)
class DuplexMode:
    """At most one link on each subcarrier, in a pattern that repeats and starts with this slot."""

    sizes: Sizes
    may_send: np.ndarray  # bool, (slots of the pattern, N, direction)

    @classmethod
    def sub_band(cls, sizes: Sizes) -> "DuplexMode":
        """Either direction on any subcarrier."""
        return cls(sizes, np.ones((1, sizes.n_subcarriers, 2), bool))

    @classmethod
    def sub_band_fixed(cls, sizes: Sizes) -> "DuplexMode":
        """The uplink on the middle fifth of the band, and the downlink on the rest."""
        n = sizes.n_subcarriers
        width = max(1, round(n / PARTS))
        is_uplink = np.zeros((1, n), bool)
        is_uplink[:, (n - width) // 2 :][:, :width] = True
        return cls(sizes, np.stack([~is_uplink, is_uplink], axis=-1))

    @classmethod
    def tdd(cls, sizes: Sizes) -> "DuplexMode":
        """Four downlink slots, then an uplink slot."""
        is_uplink = np.zeros((PARTS, sizes.n_subcarriers), bool)
        is_uplink[-1] = True
        return cls(sizes, np.stack([~is_uplink, is_uplink], axis=-1))

    def phases(self) -> list["DuplexMode"]:
        """The mode as it is seen from each slot of its pattern."""
        slots = range(len(self.may_send))
        return [replace(self, may_send=np.roll(self.may_send, -slot, axis=0)) for slot in slots]

    def slots_to_next_turn(self) -> np.ndarray:
        """For each user, in how many slots it may next send after this one: 1 or more, (U,)."""
        later = np.roll(self.may_send.any(axis=1), -1, axis=0)
        return self._of_users(1 + later.argmax(axis=0))

    def shares(self) -> np.ndarray:
        """The share of all subcarriers and slots that each user's direction may use: (U,)."""
        return self._of_users(self.may_send.mean(axis=(0, 1)))

    def restrict_gains(self, gains: np.ndarray, slots_ahead: int | np.ndarray = 0) -> np.ndarray:
        """Packed gains as a solver must see them: (N, L), or (T, N, L) with `slots_ahead` (T,)."""
        n_users = self.sizes.n_users
        restricted = gains.astype(np.float64)
        restricted[..., :n_users] *= self._of_users(self.may_send[slots_ahead % len(self.may_send)])
        restricted[..., n_users:-1] = MAX_GAIN
        return restricted

    def restrict_slot(self, slot: Slot) -> Slot:
        """The present slot as a solver must see it."""
        return replace(
            slot,
            downlink_gain=slot.downlink_gain * self.may_send[0, :, DOWNLINK, None],
            uplink_gain=slot.uplink_gain * self.may_send[0, :, UPLINK, None],
            cross_gain=np.full_like(slot.cross_gain, MAX_GAIN),
        )

    def restrict_law(self, law: GainLaw) -> GainLaw:
        """The forecast of the present slot as a solver must see it."""
        with np.errstate(divide="ignore"):
            log_gain = np.log(self.restrict_gains(np.exp(law.log_gain, dtype=np.float64)))
        return law._replace(log_gain=np.maximum(log_gain, LOG_OF_NO_GAIN))

    def enforce(self, slot: Slot, allocation: Allocation) -> Allocation:
        """A solver may leave power on a link that earns nothing on the restricted `slot`. This
        turns off forbidden links, and the weaker of any two that share a subcarrier."""
        downlink_sinr, uplink_sinr = slot.sinr_of(allocation)
        return replace(
            allocation,
            downlink_power_w=allocation.downlink_power_w * (downlink_sinr > uplink_sinr),
            uplink_power_w=allocation.uplink_power_w * (uplink_sinr > downlink_sinr),
        )

    def _of_users(self, by_direction: np.ndarray) -> np.ndarray:
        return by_direction.repeat([self.sizes.n_downlink, self.sizes.n_uplink], axis=-1)
