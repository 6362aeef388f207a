"""Equation (3) in PyTorch, for training a model on the rate itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from fdmc_gym import checks
from fdmc_gym.link.shannon import LINK_RANGES, RateCurve
from fdmc_gym.problem import LEAKAGE_RANGE_DB, Slot, leakage_ratio, pair_sinr

SLOT_AXES = {
    "downlink_gain": "NK",
    "uplink_gain": "NJ",
    "cross_gain": "NJK",
    "self_interference_gain": "N",
    "downlink_weight": "K",
    "uplink_weight": "J",
}


def expected_throughput(
    slots: Mapping[str, Any] | Slot,
    chance: torch.Tensor,
    downlink_power_w: torch.Tensor,
    uplink_power_w: torch.Tensor,
) -> torch.Tensor:
    """Each slot's mean throughput if every subcarrier draws its pair by `chance`: (...).

    `slots` holds the gains and weights under a data set's names, with any leading axes.
    Its `sinr_gap_db`, `evm` and `si_leakage_db` count if it has them.
    `chance` is (..., N, J, K). `downlink_power_w` and `uplink_power_w` are (..., N), or
    (..., N, J, K) to depend on the pair.
    With chances of 0 and 1 this is `throughput`, except that it does not check the budgets.
    With leakage and powers that depend on the pair, the other subcarriers leak their mean power.
    The result is in bit/s/Hz, and in single precision at least.
    """
    if not isinstance(chance, torch.Tensor) or chance.ndim < 3:
        raise TypeError("chance must be a tensor of shape (..., N, J, K).")
    if chance.dtype not in (torch.float32, torch.float64):  # gains overflow half precision
        is_double = torch.float64 in (
            _tensor(downlink_power_w).dtype,
            _tensor(uplink_power_w).dtype,
        )
        chance = chance.to(torch.float64 if is_double else torch.float32)
    slots = vars(slots) if isinstance(slots, Slot) else slots
    if missing := [name for name in SLOT_AXES if name not in slots]:
        raise ValueError(f"slots lacks {', '.join(missing)}. A data set holds all that it needs.")

    h, g, f, s, w, mu = (_like(chance, name, slots[name], SLOT_AXES[name]) for name in SLOT_AXES)
    p = _like(chance, "downlink_power_w", downlink_power_w, "N", "NJK")
    q = _like(chance, "uplink_power_w", uplink_power_w, "N", "NJK")
    link = (_one_number(slots, name, limits, 0.0) for name, limits in LINK_RANGES.items())
    rate = RateCurve.of(*link).rate
    leakage = leakage_ratio(_one_number(slots, "si_leakage_db", LEAKAGE_RANGE_DB, None))
    p_mean = _mean_power_w(chance, p) if leakage else None
    downlink, uplink = pair_sinr((h, g, f, s), p, q, leakage, p_mean)
    utility = w * rate(downlink) + mu * rate(uplink)
    return (chance * utility).sum(dim=(-2, -1)).mean(dim=-1)


def _mean_power_w(chance: torch.Tensor, p: torch.Tensor) -> torch.Tensor:
    """The band's expected mean downlink power, given that a subcarrier has drawn a pair."""
    expected = (chance * p).sum(dim=(-2, -1), keepdim=True)
    elsewhere = expected.sum(dim=-3, keepdim=True) - expected
    return (elsewhere + p) / chance.shape[-3]


def _tensor(value: Any) -> torch.Tensor:
    return value if isinstance(value, torch.Tensor) else torch.tensor(np.array(value))


def _one_number(
    slots: Mapping[str, Any], name: str, limits: tuple[float, float], default: Any
) -> Any:
    given: Any = slots.get(name)
    values = set((given.ravel() if isinstance(given, torch.Tensor) else np.ravel(given)).tolist())
    if len(values) != 1:
        raise ValueError(f"{name} must be the same for all slots.")
    (value,) = values
    return default if value is None else checks.number(name, value, *limits)


def _like(chance: torch.Tensor, name: str, value: Any, *layouts: str) -> torch.Tensor:
    """`value` with an axis for each of chance's. Broadcasting alone could pair the wrong ones."""
    tensor = _tensor(value).to(chance)
    batch, lengths = chance.shape[:-3], dict(zip("NJK", chance.shape[-3:], strict=True))
    shapes = [(*batch, *map(lengths.get, axes)) for axes in layouts]
    if tensor.shape not in shapes:
        raise ValueError(
            f"{name} must have shape {' or '.join(map(str, shapes))}, not {tuple(tensor.shape)}, "
            f"since chance has (..., N, J, K) = {tuple(chance.shape)}."
        )
    axes = layouts[shapes.index(tensor.shape)]
    return tensor.reshape(*batch, *(lengths[axis] if axis in axes else 1 for axis in "NJK"))
