"""Slot <-> observation and Allocation <-> action. docs/environments.md gives the layouts."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from . import checks
from .link.coded import action_of_mcs, mcs_of_action
from .parameters import Scenario
from .problem import MAX_GAIN, Allocation, Slot, check_feasible, unchecked
from .sizes import GAIN_NAMES, Sizes, pack

NATS_PER_UNIT = 5.0  # an observed gain is log(1 + gain * equal-share power) / NATS_PER_UNIT
OBSERVATION_HIGH = 40.0  # above anything that the scenario's limits allow
POWER_FLOOR = 1e-30  # of the budget; a smaller power is encoded as off


class Decision(NamedTuple):
    """A batch of allocations. The first axis of the (2, ...) arrays is downlink, uplink."""

    user: np.ndarray  # (2, B, N)
    power_w: np.ndarray  # (2, B, N)
    spent_w: np.ndarray  # (B, 1 + J), the base station first
    mcs: np.ndarray | None = None  # (B, U)

    def allocation(self, row: int) -> Allocation:
        (m, r), (p, q) = self.user[:, row], self.power_w[:, row]
        return Allocation(m, r, p, q, None if self.mcs is None else self.mcs[row])


class ObservationCoder:
    """An observation is N packed rows of log-scaled gains, the weights, and users' features."""

    def __init__(self, scenario: Scenario) -> None:
        self.sizes = n, k, j = scenario.sizes
        self.features = scenario.features
        self.size = self.sizes.n_gains + (1 + len(self.features)) * (k + j)
        self._budgets_w = budgets_w = scenario.budgets_w
        self._radio = (  # the fields of a Slot that are the same in every slot
            float(budgets_w[0]),
            budgets_w[1:].copy(),
            scenario.sinr_gap_db,
            scenario.evm,
            scenario.si_leakage_db,
        )
        # The choice of logarithm sets an observation's last bits, so it is part of each id.
        self._quick_log = scenario.report_error_db is not None or bool(scenario.cell_axis)

        unit_w = np.where(self._budgets_w > 0, self._budgets_w, 1.0)  # zero would hide the gains
        bs_w, uplink_w = unit_w[0] / n, unit_w[1:] * min(1.0, j / n)
        self.equal_shares_w = np.array([bs_w, *uplink_w])
        row_w = pack(np.full(k, bs_w), uplink_w, np.outer(uplink_w, np.ones(k)), np.array(bs_w))
        self._share_w = np.tile(row_w, (n, 1))
        self._double_share_w = self._share_w.astype(np.float64)

    def space(self) -> Box:
        high = np.full(self.size, OBSERVATION_HIGH, dtype=np.float32)
        self.split(high)[1][0] = 1.0
        return Box(np.zeros_like(high), high)

    def split(self, observation: Any) -> tuple[Any, Any]:
        return split_observation(self.sizes, observation)

    def named_parts(self, observation: Any) -> dict[str, Any]:
        """Views of observations (..., D), in NumPy or PyTorch, under the names of Slot's fields."""
        gains, users = self.split(observation)
        parts = dict(zip(GAIN_NAMES, self.sizes.unpack(gains), strict=True))
        k = self.sizes.n_downlink
        for row, name in enumerate(("weight", *self.features)):
            parts[f"downlink_{name}"] = users[..., row, :k]
            parts[f"uplink_{name}"] = users[..., row, k:]
        return parts

    def encode_gains(self, gains: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """(..., N, L) in 1/W to the observation's scale."""
        return to_log_scale(np.multiply(gains, self._share_w, out=out), quick=self._quick_log)

    def decode_gains(self, scaled: np.ndarray) -> np.ndarray:
        gains = from_log_scale(scaled)
        gains /= self._double_share_w
        return gains if gains.item(gains.argmax()) <= MAX_GAIN else np.minimum(gains, MAX_GAIN)

    def slot(self, gains: np.ndarray, weight: np.ndarray) -> Slot:
        """Of packed gains (N, L) in 1/W, and the users' weights (U,)."""
        return self._slot(checks.bounded_array("gains", gains, None, 0, MAX_GAIN), weight)

    def decode(self, observation: Any) -> Slot:
        observation = checks.real_array("observation", observation, (self.size,))
        checks.within("observation", observation, 0, OBSERVATION_HIGH)
        scaled, users = self.split(observation)
        return self._slot(self.decode_gains(scaled), users[0])

    def _slot(self, gains: np.ndarray, weight: np.ndarray) -> Slot:
        weight, k = checks.bounded_array("weight", weight, None, 0, 1), self.sizes.n_downlink
        return unchecked(Slot, *self.sizes.unpack(gains), weight[:k], weight[k:], *self._radio)


class ActionCoder:
    """An action is N rows of K downlink scores, J uplink scores and two power levels.

    The highest scores pick the pair. A level a asks for (1 + a) ** exponent equal shares of its
    owner's budget, and a budget that is overspent is scaled down to fit. With a coded link, one
    value for each user follows, which picks its MCS.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.sizes = scenario.sizes
        self._rows_end = self.sizes.n_subcarriers * (self.sizes.n_users + 2)
        self._is_coded = scenario.is_coded
        self.size = self._rows_end + self.sizes.n_users * self._is_coded
        self._budgets_w = scenario.budgets_w
        self._exponent = level_exponent(self.sizes)

    def space(self) -> Box:
        return Box(-1.0, 1.0, (self.size,), dtype=np.float32)

    def decode_batch(self, actions: np.ndarray) -> Decision:
        n, k, _ = self.sizes
        batch = len(actions)
        least, most = checks.extremes(actions)
        if math.isnan(most):
            raise ValueError("action holds NaN. Every entry must be a number from -1 to 1.")
        if least < -1 or most > 1:
            actions = actions.clip(-1.0, 1.0)
        rows = actions[:, : self._rows_end].reshape(batch, n, -1)
        user = np.empty((2, batch, n), dtype=np.intp)
        rows[..., :k].argmax(axis=-1, out=user[0])
        rows[..., k:-2].argmax(axis=-1, out=user[1])
        shares = rows[..., -2:].transpose(2, 0, 1).astype(np.float64, order="C")
        shares += 1.0
        shares **= self._exponent
        decision = self.share_out(user, shares)
        if self._is_coded:
            return Decision(*decision[:3], mcs_of_action(actions[:, self._rows_end :]))
        return decision

    def share_out(self, user: np.ndarray, shares: np.ndarray) -> Decision:
        """Turn the numbers of equal shares that links ask for, (2, B, N), into powers.

        An equal share is a budget over the number of its links that are on. If they ask for more
        shares than that number, all are scaled down to fit.
        """
        batch, n_budgets = user.shape[1], len(self._budgets_w)
        owner = budget_owners(user, n_budgets)
        flat_owner, flat_shares = owner.ravel(), shares.ravel()
        asked = np.bincount(flat_owner, flat_shares, batch * n_budgets).reshape(batch, -1)
        links_on = np.bincount(flat_owner, np.sign(flat_shares), asked.size).reshape(batch, -1)
        share_w = self._budgets_w / np.maximum(np.maximum(asked, links_on), 1.0)
        return Decision(user, shares * share_w.take(owner), asked * share_w)

    def decode(self, action: Any) -> Allocation:
        action = checks.real_array("action", action, (self.size,))
        return self.decode_batch(action[None]).allocation(0)

    def encode(self, allocation: Allocation) -> np.ndarray:
        n, k, _ = self.sizes
        check_feasible(allocation, n, k, self._budgets_w[0], self._budgets_w[1:], self._is_coded)
        if self._is_coded and np.shape(allocation.mcs) != (self.sizes.n_users,):  # type: ignore[arg-type]
            raise ValueError(
                "The link is coded, so the allocation needs an mcs for each of "
                f"{self.sizes.n_users} users. On the leaderboard, Entry(solver=...) picks them."
            )
        user = np.array([allocation.downlink_user, allocation.uplink_user])
        power_w = np.array([allocation.downlink_power_w, allocation.uplink_power_w])
        return self.encode_links(user, power_w, allocation.mcs)

    def encode_links(
        self, user: np.ndarray, power_w: np.ndarray, mcs: np.ndarray | None = None
    ) -> np.ndarray:
        """The actions for users and powers, (2, N) or (2, B, N), that are known to be feasible."""
        by_cell, budgets_w = user.reshape(2, -1, user.shape[-1]), self._budgets_w
        owner = budget_owners(by_cell, len(budgets_w)).ravel()
        if by_cell.shape[1] > 1:
            budgets_w = np.tile(budgets_w, by_cell.shape[1])
        budget_w, power_w = budgets_w.take(owner), power_w.ravel()
        on = power_w > POWER_FLOOR * budget_w
        links_on = np.bincount(owner, on).take(owner)  # of each link's owner
        shares = np.divide(power_w * links_on, budget_w, out=np.zeros(len(on)), where=on)
        level = np.minimum(shares ** (1 / self._exponent) - 1.0, 1.0).reshape(user.shape)
        return assemble_action(self.sizes, user, level, mcs)


def to_log_scale(ratio: np.ndarray, quick: bool = False) -> np.ndarray:
    """A ratio x as an observation shows it: log(1 + x) / NATS_PER_UNIT. Works in place.

    Most processors have vector code for NumPy's log but not for its log1p. `quick` uses the first
    and adds back what 1 + ratio rounds away, which moves only the last bits.
    """
    if quick:
        total = ratio + 1
        ratio -= total - 1
        ratio /= total
        ratio += np.log(total, out=total)
    else:
        np.log1p(ratio, out=ratio)
    ratio *= 1 / NATS_PER_UNIT
    return ratio


def from_log_scale(scaled: np.ndarray) -> np.ndarray:
    return np.expm1(np.multiply(scaled, NATS_PER_UNIT, dtype=np.float64))


def split_observation(sizes: Sizes, observation: Any) -> tuple[Any, Any]:
    """Views of the gains (..., N, L), and of the weights and features (..., 1 + features, U)."""
    batch, n_gains, n_users = observation.shape[:-1], sizes.n_gains, sizes.n_users
    gains, users = observation[..., :n_gains], observation[..., n_gains:]
    return (  # every length is given, since -1 fails on an empty batch
        gains.reshape(*batch, sizes.n_subcarriers, sizes.n_links),
        users.reshape(*batch, users.shape[-1] // n_users, n_users),
    )


def level_exponent(sizes: Sizes) -> float:
    """The exponent of an action's power levels. It is large enough for the top level to ask for a
    whole budget, and for float32 to resolve tiny powers near the bottom."""
    return max(6.0, math.log2(sizes.n_subcarriers))


def budget_owners(user: np.ndarray, n_budgets: int) -> np.ndarray:
    """Each link's index into the flattened (B, 1 + J) budgets: (2, B, N)."""
    owner = user + 1
    owner[0] = 0
    if user.shape[1] > 1:
        owner += n_budgets * np.arange(user.shape[1])[:, None]
    return owner


def assemble_action(
    sizes: Sizes, user: np.ndarray, level: np.ndarray, mcs: np.ndarray | None = None
) -> np.ndarray:
    """Flat actions from user indices and power levels, each (2, ..., N)."""
    width = sizes.n_users + 2
    rows = np.empty((*user.shape[1:], width), dtype=np.float32)
    rows.fill(-1.0)
    starts = np.arange(0, rows.size, width).reshape(user.shape[1:])
    rows.put(starts + user[0], 1.0)
    rows.put(starts + sizes.n_downlink + user[1], 1.0)
    rows[..., -2], rows[..., -1] = level
    actions = rows.reshape(*user.shape[1:-1], -1)
    return actions if mcs is None else np.concatenate([actions, action_of_mcs(mcs)], axis=-1)
