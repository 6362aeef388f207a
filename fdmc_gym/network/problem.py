"""One slot of a network of C cells that share N subcarriers.

    gain[i, c, a, d, b]    on subcarrier i, from transmitter a of cell c to receiver b of cell d

Transmitter 0 and receiver 0 are the base station. Transmitter 1 + r is uplink user r, and receiver
1 + m is downlink user m. What a receiver hears from other cells adds to the 1 in its denominator
of equation (3). Each cell has its own constraints C1 to C6.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .. import checks, problem
from ..link.shannon import RateCurve
from ..problem import Allocation, CheckedSlot, Slot, check_feasible, pair_interference

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class NetworkSlot(CheckedSlot):
    """The data of one network's problem, with C cells.

    `gain` (N, C, 1 + J, C, 1 + K) is from each transmitter to each receiver, base stations first,
    over the noise power, in 1/W. `downlink_weight` (C, K) and `uplink_weight` (C, J) lie in [0, 1],
    on one scale for all cells. `bs_power_w`, `uplink_power_w` (J,), `sinr_gap_db` and `evm` are as
    in a Slot, and the same in each cell.
    """

    gain: np.ndarray
    downlink_weight: np.ndarray
    uplink_weight: np.ndarray
    bs_power_w: float
    uplink_power_w: np.ndarray
    sinr_gap_db: float = 0.0
    evm: float = 0.0

    def __post_init__(self) -> None:
        found = checks.real_array("gain", self.gain).shape
        if len(found) != 5 or 0 in found or found[1] != found[3] or min(found[2], found[4]) < 2:
            raise ValueError(
                "gain must have shape (subcarriers, cells, 1 + uplink users, cells, "
                f"1 + downlink users), not {found}."
            )
        self._freeze({"gain": found}, found[1:2], found[4] - 1, found[2] - 1)

    @property
    def n_subcarriers(self) -> int:
        return self.gain.shape[0]

    @property
    def n_cells(self) -> int:
        return self.gain.shape[1]

    @property
    def n_downlink(self) -> int:
        return self.downlink_weight.shape[1]

    @property
    def n_uplink(self) -> int:
        return self.uplink_weight.shape[1]

    def cell(self, index: int) -> Slot:
        """That cell's problem if all the others were silent."""
        return Slot(
            *cell_gains(self.gain, index),
            downlink_weight=self.downlink_weight[index],
            uplink_weight=self.uplink_weight[index],
            bs_power_w=self.bs_power_w,
            uplink_power_w=self.uplink_power_w,
            sinr_gap_db=self.sinr_gap_db,
            evm=self.evm,
        )


@dataclass(frozen=True, eq=False)
class Reception:
    """What the chosen links receive, over the noise power.

    Arrays are (2, ..., C, N): the downlink and the uplink of each cell on each subcarrier.
    """

    signal: np.ndarray
    from_own_cell: np.ndarray
    from_each_cell: np.ndarray  # (C, 2, ..., C, N), by the cell that is heard; 0 for a link's own
    curve: RateCurve

    def sinr(self, from_other_cells: np.ndarray | None = None) -> np.ndarray:
        """`from_other_cells`, if given, replaces the interference from the other cells."""
        if from_other_cells is None:
            from_other_cells = self.from_each_cell.sum(axis=0)
        return self.signal / (1.0 + (self.from_own_cell + from_other_cells))

    def rates(self, from_other_cells: np.ndarray | None = None) -> np.ndarray:
        """In bit/s/Hz of one subcarrier."""
        return self.curve.rate(self.sinr(from_other_cells))

    def rates_without_each_cell(self) -> np.ndarray:
        """The other cells' rates if one were silent: (C, 2, ..., C, N), by the silent cell."""
        # Summed afresh: subtracting one loud cell from the total would round the rest away.
        return self.rates(
            np.tensordot(1 - np.eye(len(self.from_each_cell)), self.from_each_cell, 1)
        )

    def loss_slopes(self) -> np.ndarray:
        """The nats that each link loses for one more unit of interference."""
        floor = 1.0 + self.from_own_cell + self.from_each_cell.sum(axis=0)
        return self.curve.loss_slope(self.signal, floor)


def cell_gains(
    gain: np.ndarray, cell: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Views of that cell's own H, G, F and S."""
    own = gain[:, cell, :, cell]
    return own[:, 0, 1:], own[:, 1:, 0], own[:, 1:, 1:], own[:, 0, 0]


def link_ends(user: np.ndarray, n_downlink: int, n_uplink: int) -> tuple[np.ndarray, np.ndarray]:
    """For users (2, ..., C, N), each link's index among the network's C (1 + J) transmitters, and
    among its C (1 + K) receivers."""
    cell = np.arange(user.shape[-2])[:, None]
    transmitter, receiver = user + 1, user + 1
    transmitter[0] = receiver[1] = 0
    return transmitter + (1 + n_uplink) * cell, receiver + (1 + n_downlink) * cell


def receive(gain: np.ndarray, user: np.ndarray, power_w: np.ndarray, curve: RateCurve) -> Reception:
    """The signal and the interference at the receiver of each chosen link.

    `gain` is (N, C, 1 + J, C, 1 + K), or a batch (B, N, ...). `user` and `power_w` are
    (2, ..., C, N), or (2, ..., B, C, N), where the dots are any number of draws on those gains.
    """
    *batch, n, c, transmitters, _, receivers = gain.shape
    transmitter, receiver = link_ends(user, receivers - 1, transmitters - 1)
    # The gains are a matrix of transmitters by receivers for each subcarrier, read by flat index.
    matrix = np.arange(math.prod(batch) * n).reshape(*batch, 1, n)
    row = (matrix * (c * transmitters) + transmitter) * (c * receivers)

    def as_sender(array: np.ndarray) -> np.ndarray:  # (2, C, 1, ..., 1, N)
        return array.transpose(0, -2, *range(1, array.ndim - 2), -1)[:, :, None, ..., None, :]

    # By the sender's link and cell, then the receiver's: (2, C, 2, ..., C, N).
    link_gain = gain.reshape(-1).take(as_sender(row) + receiver)
    received = link_gain * as_sender(power_w)
    from_each_cell = received[0] + received[1]
    np.einsum("c...cn->c...n", from_each_cell)[:] = 0.0  # a writable view of the diagonal

    # Within each cell, by the sender's link and then the receiver's: (2, 2, ..., C, N).
    own = link_gain.diagonal(axis1=1, axis2=-2).swapaxes(-1, -2)
    h, g, f, s = own[0, 0], own[1, 1], own[1, 0], own[0, 1]
    p, q = power_w[0], power_w[1]
    signal, from_own_cell = np.array([h * p, g * q]), np.array(pair_interference(f, s, p, q))
    return Reception(signal, from_own_cell, from_each_cell, curve)


def throughput(slot: Slot | NetworkSlot, allocation: Allocation | Sequence[Allocation]) -> float:
    """The weighted sum of the rates that `allocation` gets on `slot`, in bit/s/Hz of the band.

    A `NetworkSlot` takes one allocation for each cell, and gives the mean over the cells.
    Raises ValueError, naming the constraint, if an allocation is not feasible.
    """
    if not isinstance(slot, NetworkSlot):
        return problem.throughput(slot, allocation)  # type: ignore[arg-type]

    def checked(own: Allocation) -> Allocation:
        n, k = slot.n_subcarriers, slot.n_downlink
        check_feasible(own, n, k, slot.bs_power_w, slot.uplink_power_w)
        return own

    allocations = one_for_each_cell(checked, allocation, slot.n_cells)
    user = np.stack([(own.downlink_user, own.uplink_user) for own in allocations], axis=1)
    power_w = np.stack([(own.downlink_power_w, own.uplink_power_w) for own in allocations], axis=1)
    downlink, uplink = receive(slot.gain, user, power_w, slot.curve).rates()
    downlink *= np.take_along_axis(slot.downlink_weight, user[0], axis=1)
    uplink *= np.take_along_axis(slot.uplink_weight, user[1], axis=1)
    return float(np.mean(downlink + uplink))


def one_for_each_cell(
    function: Callable[[Allocation], T], allocations: object, n_cells: int
) -> list[T]:
    """The function of each cell's allocation. Its errors name the cell."""
    advice = f"A network takes a list with an Allocation for each of its {n_cells} cells"
    if not isinstance(allocations, Sequence | np.ndarray):
        raise TypeError(f"{advice}, not one {type(allocations).__name__}.")
    if len(allocations) != n_cells:
        raise ValueError(f"{advice}, not {len(allocations)}.")
    results = []
    for cell, allocation in enumerate(allocations):
        try:
            results.append(function(allocation))
        except (TypeError, ValueError) as error:
            raise type(error)(f"Cell {cell}: {error}") from None
    return results
