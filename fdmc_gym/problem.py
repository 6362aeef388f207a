"""One slot of the allocation problem: its data, equation (3) and constraints C1 to C6.

The problem is that of Sun, Ng and Schober, "Joint Power and Subcarrier Allocation for
Multicarrier Full-Duplex Systems". There are N subcarriers (index i), K downlink users (m) and
J uplink users (r). Subcarrier i, with downlink power p and uplink power q, is worth

    U_i = w_m log2(1 + H p / (1 + F q)) + mu_r log2(1 + G q / (1 + S p)).

With leakage kappa, the base station's transmitter also disturbs its receiver across the band, and
S p becomes S (p + kappa p_mean), where p_mean is the mean of p over the subcarriers.
A gap and an EVM, if the slot has them, lower each of the two SINRs: see link/shannon.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from . import checks
from .link.coded import check_mcs
from .link.shannon import LINK_RANGES, RateCurve
from .sizes import GAIN_NAMES

MAX_GAIN = 1e30  # 1/W
MAX_BUDGET_W = 1e15
BUDGET_TOLERANCE = 1e-6  # relative; lets powers that were rounded to float32 pass C1 and C3
LEAKAGE_RANGE_DB = (-300.0, 0.0)
ALLOCATION_NAMES = ("downlink_user", "uplink_user", "downlink_power_w", "uplink_power_w")

Record = TypeVar("Record", "Slot", "Allocation")


class CheckedSlot:
    """What the slots of a cell and of a network share."""

    sinr_gap_db: float
    evm: float

    @property
    def curve(self) -> RateCurve:
        return RateCurve.of(self.sinr_gap_db, self.evm)

    def _freeze(self, gains: dict[str, Any], cells: tuple[int, ...], k: int, j: int) -> None:
        """Check each field's shape and range, and make it read-only. `gains` has their shapes."""
        for name, shape, high in (
            *((name, shape, MAX_GAIN) for name, shape in gains.items()),
            ("downlink_weight", (*cells, k), 1.0),
            ("uplink_weight", (*cells, j), 1.0),
            ("bs_power_w", (), MAX_BUDGET_W),
            ("uplink_power_w", (j,), MAX_BUDGET_W),
            *((name, (), high) for name, (_, high) in LINK_RANGES.items()),
        ):
            value = getattr(self, name)
            if not (isinstance(value, float) and not shape and 0 <= value <= high):
                value = checks.bounded_array(name, value, shape, 0.0, high)
            object.__setattr__(self, name, value if shape else float(value))


@dataclass(frozen=True, eq=False)
class Slot(CheckedSlot):
    """The data of one problem, with N subcarriers, K downlink users and J uplink users.

    Gains are power gains over the noise power, in 1/W: `downlink_gain` H (N, K), `uplink_gain` G
    (N, J), `cross_gain` F (N, J, K) from uplink to downlink users, and `self_interference_gain` S
    (N,). `downlink_weight` (K,) and `uplink_weight` (J,) lie in [0, 1]. The budgets are
    `bs_power_w`, and `uplink_power_w` (J,). `sinr_gap_db` and `evm` are those of docs/link.md.
    `si_leakage_db` is kappa in dB, and None means no leakage.
    """

    downlink_gain: np.ndarray
    uplink_gain: np.ndarray
    cross_gain: np.ndarray
    self_interference_gain: np.ndarray
    downlink_weight: np.ndarray
    uplink_weight: np.ndarray
    bs_power_w: float
    uplink_power_w: np.ndarray
    sinr_gap_db: float = 0.0
    evm: float = 0.0
    si_leakage_db: float | None = None

    def __post_init__(self) -> None:
        n, k = _matrix_shape("downlink_gain", self.downlink_gain)
        _, j = _matrix_shape("uplink_gain", self.uplink_gain)
        shapes = (n, k), (n, j), (n, j, k), (n,)
        self._freeze(dict(zip(GAIN_NAMES, shapes, strict=True)), (), k, j)
        if self.si_leakage_db is None:
            del vars(self)["si_leakage_db"]  # programs make a tensor of each value in vars(slot)
        else:
            leakage_db = checks.number("si_leakage_db", self.si_leakage_db, *LEAKAGE_RANGE_DB)
            object.__setattr__(self, "si_leakage_db", leakage_db)

    @property
    def leakage(self) -> float:
        return leakage_ratio(self.si_leakage_db)

    @property
    def n_subcarriers(self) -> int:
        return self.downlink_gain.shape[0]

    @property
    def n_downlink(self) -> int:
        return self.downlink_gain.shape[1]

    @property
    def n_uplink(self) -> int:
        return self.uplink_gain.shape[1]

    def sinr_of(self, allocation: "Allocation") -> tuple[np.ndarray, np.ndarray]:
        """The downlink's and the uplink's SINR on each subcarrier. It checks no constraint."""
        i, m, r = np.arange(self.n_subcarriers), allocation.downlink_user, allocation.uplink_user
        gains = (
            self.downlink_gain[i, m],
            self.uplink_gain[i, r],
            self.cross_gain[i, r, m],
            self.self_interference_gain,
        )
        p, q = allocation.downlink_power_w, allocation.uplink_power_w
        return pair_sinr(gains, p, q, self.leakage)


@dataclass(frozen=True, eq=False)
class Allocation:
    """One pair of users and two powers per subcarrier. A power of zero turns that link off.

    `downlink_user` and `uplink_user` count from 0, and `downlink_power_w` and `uplink_power_w` are
    in watts: all (N,). `mcs` is for a coded link: 0 to 27, downlink users first, (K + J,).
    """

    downlink_user: np.ndarray
    uplink_user: np.ndarray
    downlink_power_w: np.ndarray
    uplink_power_w: np.ndarray
    mcs: np.ndarray | None = None

    def __post_init__(self) -> None:
        shape = checks.real_array("downlink_user", self.downlink_user).shape
        if len(shape) != 1:
            raise ValueError(
                "downlink_user must hold one user's index for each subcarrier, with shape "
                f"(subcarriers,), not {shape}. An Allocation is for one slot of one cell."
            )
        for name in ALLOCATION_NAMES:
            array = checks.bounded_array(name, getattr(self, name), shape, -1e18, 1e18)
            if name.endswith("_user"):
                if (array % 1).any():
                    raise ValueError(f"{name} must hold whole user indices (C5).")
                array = array.astype(np.int64)
                array.flags.writeable = False
            object.__setattr__(self, name, array)
        if self.mcs is not None:
            check_mcs(mcs := checks.real_array("mcs", self.mcs))
            mcs = mcs.astype(np.int64)
            mcs.flags.writeable = False
            object.__setattr__(self, "mcs", mcs)


def unchecked(kind: type[Record], *values: Any) -> Record:
    """Make a Slot or an Allocation without the checks, which take nine tenths of the time.

    The values must be valid by construction. Arrays are not copied, and must be float64, or int64
    for users.
    """
    made = object.__new__(kind)
    for name, value in zip(kind.__dataclass_fields__, values, strict=False):
        if isinstance(value, np.ndarray):
            value = np.ascontiguousarray(value)
            value.setflags(write=False)
        if value is not None:
            vars(made)[name] = value
    return made


def pair_sinr(
    gains: Sequence[Any] | np.ndarray, p: Any, q: Any, leakage: float = 0.0, p_mean: Any = None
) -> tuple[Any, Any]:
    """The downlink's and the uplink's SINR in equation (3), in NumPy or PyTorch.

    `gains` are H, G, F and S of the chosen pairs, and they broadcast with the powers p and q.
    `leakage` is kappa. `p_mean` may be left out if the last axis of p is the whole band.

    Only the compiled solvers and `sca-paper` have their own copies of this formula.
    """
    h, g, f, s = gains
    at_user, at_station = pair_interference(f, s, p, q, leakage, p_mean)
    return h * p / (1.0 + at_user), g * q / (1.0 + at_station)


def pair_interference(
    f: Any, s: Any, p: Any, q: Any, leakage: float = 0.0, p_mean: Any = None
) -> tuple[Any, Any]:
    """The interference in `pair_sinr`, over the noise: at the downlink user and at the station."""
    if leakage:
        p = p + leakage * (p.mean(-1)[..., None] if p_mean is None else p_mean)
    return f * q, s * p


def leakage_ratio(si_leakage_db: float | None) -> float:
    """kappa, which is 0 without leakage."""
    return 0.0 if si_leakage_db is None else 10 ** (si_leakage_db / 10)


def throughput(slot: Slot, allocation: Allocation) -> float:
    """The mean of U_i over the subcarriers, in bit/s/Hz of the whole band.

    Raises ValueError, naming the constraint, if the allocation is not feasible.
    """
    check_slot(slot)
    n, k = slot.downlink_gain.shape
    check_feasible(allocation, n, k, slot.bs_power_w, slot.uplink_power_w)
    return weighted_sum_rate(slot, allocation)


def weighted_sum_rate(slot: Slot, allocation: Allocation) -> float:
    """`throughput` without its checks."""
    weight = np.concatenate([slot.downlink_weight, slot.uplink_weight])
    return float(weight @ user_rates(slot, allocation))


def user_rates(slot: Slot, allocation: Allocation) -> np.ndarray:
    """In bit/s/Hz of the band, with the downlink users first."""
    m, r = allocation.downlink_user, allocation.uplink_user
    downlink, uplink = map(slot.curve.rate, slot.sinr_of(allocation))
    rates = np.bincount(m, downlink, slot.n_downlink), np.bincount(r, uplink, slot.n_uplink)
    return np.concatenate(rates) / slot.n_subcarriers


def check_slot(slot: Slot) -> None:
    if not isinstance(slot, Slot):
        raise TypeError(
            f"slot must be a Slot, such as env.unwrapped.slot, not {type(slot).__name__}."
        )


def check_feasible(
    allocation: Allocation,
    n_subcarriers: int,
    n_downlink: int,
    bs_power_w: float,
    uplink_power_w: np.ndarray,
    is_coded: bool = False,
) -> None:
    """Raise ValueError unless the allocation meets C1 to C6."""
    if not isinstance(allocation, Allocation):
        raise TypeError(f"allocation must be an Allocation, not {type(allocation).__name__}.")
    if allocation.mcs is not None and not is_coded:
        raise ValueError(
            'The allocation has an mcs, which acts only in an environment with link="coded". '
            "Leave it out here."
        )
    p, q = allocation.downlink_power_w, allocation.uplink_power_w
    if len(p) != n_subcarriers:
        raise ValueError(f"allocation has {len(p)} subcarriers, but the slot has {n_subcarriers}.")

    # An Allocation holds one pair per subcarrier, so C5 and C6 need only that the users exist.
    for name, count in (("downlink_user", n_downlink), ("uplink_user", len(uplink_power_w))):
        first, last = checks.extremes(getattr(allocation, name))
        if first < 0 or last >= count:
            raise ValueError(
                f"C5 and C6 are broken: {name} must be from 0 to {count - 1}. "
                "To turn a link off, give it a power of zero."
            )
    if p[i := p.argmin()] < 0:
        raise ValueError(f"C2 is broken: downlink_power_w[{i}] is negative.")
    if q[i := q.argmin()] < 0:
        raise ValueError(f"C4 is broken: uplink_power_w[{i}] is negative.")
    if not p.sum() <= bs_power_w * (1 + BUDGET_TOLERANCE):  # NaN too
        raise ValueError(
            f"C1 is broken: downlink_power_w sums to {p.sum():.7g} W, "
            f"over the base station's {bs_power_w:.7g} W."
        )
    spent_w = np.bincount(allocation.uplink_user, q, len(uplink_power_w))
    fits = spent_w <= uplink_power_w * (1 + BUDGET_TOLERANCE)
    if not fits[r := fits.argmin()]:
        raise ValueError(
            f"C3 is broken: uplink_power_w of user {r} sums to {spent_w[r]:.7g} W, "
            f"over its {uplink_power_w[r]:.7g} W."
        )


def _matrix_shape(name: str, gain: np.ndarray) -> tuple[int, ...]:
    shape = checks.real_array(name, gain).shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{name} must have shape (subcarriers, users), not {shape}.")
    return shape
