"""The utility of one slot's rates, given what the rest of its window can still deliver.

This is model predictive control on a sample average. The slots to come are stood in for by samples
of their gains. Each **near** sample is one slot whose fading can be forecast, and the **far** ones
share the slots beyond. A sample keeps a few allocations, of which some are renewed in every slot.
The episode bound's master problem then shares the samples' time among them, which gives a price for
each user's rate, and the rate that the user can expect later.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.objectives.windows import read_window
from fdmc_gym.problem import MAX_GAIN, Slot, pair_sinr
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import pack

from ...objectives.windows import FIRST_RATE, demand_of, price_step
from ...solvers.bounds.bundle import Bundles
from ...solvers.concave.reward import uniform_penalty
from ...solvers.slot.sca import rough_sca
from ..duplex import DuplexMode
from .future_gains import FutureGains
from .residual import residual_utility, steps_up_to

WORK = 260  # solves in each decision, times about the number of subcarriers
MOST_NEAR_SLOTS = 12
ALLOCATIONS = 6  # that a sample keeps
PASSES, FIRST_PASSES = 2, 8  # of renewing allocations and then prices, in a decision
JITTER = 0.05  # on the log of the prices that a sample is solved at, so that near ties are found
GAIN_JITTER = 0.3  # likewise on the users' gains, so that a flat band is shared out
ELASTICITY = 7.0  # of a user's later rate in its price
LEAST_AMOUNT = 0.3  # of the mean supply: under it, a user's price would take too long a step
CROWDED = 0.3  # unserved users of one direction, for each subcarrier that the window has left


class Plan(NamedTuple):
    history: np.ndarray | None  # of `FutureGains`
    slots_seen: int
    user: np.ndarray  # (2, samples, allocations, N), downlink first
    power_w: np.ndarray
    shares: np.ndarray  # (samples, allocations)
    price: np.ndarray | None = None  # (U,)
    opening_price: np.ndarray | None = None  # in the window's first slot, to start the next from
    far_turn: int = 0  # the next far sample to be solved


class WindowPlanner:
    def __init__(self, scenario: Scenario, mode: DuplexMode | None = None) -> None:
        self._scenario, self._mode, self._coder = scenario, mode, ObservationCoder(scenario)
        self._objective: Any = scenario.objective
        self._solves = max(4, WORK // (scenario.n_subcarriers + 4))
        longest = min(MOST_NEAR_SLOTS, self._solves // 2, scenario.window_slots - 1)
        horizon = FutureGains(scenario, 1).horizon(longest)
        self._n_near = horizon and 1 + horizon  # the present slot is the first of them
        self._n_far = 2 * self._solves * (self._n_near < scenario.window_slots)
        if mode:  # each slot of its pattern has equally many
            self._n_far += -self._n_far % len(mode.may_send)
        self._future = FutureGains(scenario, self._n_near + self._n_far)

    def __call__(
        self, slot: Slot, users: np.ndarray, plan: Plan | None, last_rate: Any = None
    ) -> tuple[Any, Plan]:
        window, weight = self._scenario.window_slots, users[0].astype(float)
        plan = self._having_seen(slot, plan or self._first_plan())
        received, slots_served = read_window(users, window)
        final = self._objective.window_utility(weight, window, received)
        if not (slots_left := window - 1 - slots_served):
            return final, plan._replace(price=plan.opening_price)

        whole = self._objective.window_utility(weight, window, 0 * received)
        typical_price = demand_of(whole).mean_slope(FIRST_RATE * window)
        demand = demand_of(final)
        plan, now, later = self._find_prices(plan, slots_left, demand, typical_price)
        if not slots_served:
            plan = plan._replace(opening_price=plan.price)

        assert plan.price is not None
        at_its_pace = slots_left * (received + now + later) / window
        give = ELASTICITY * np.maximum(later, at_its_pace)
        if not isinstance(final, ConcaveUtility):
            final = steps_up_to(demand.asked[0], plan.price, final.weight > 0, window)
        if self._is_crowded((received == 0) & (weight > 0), slots_left):
            later = give = np.zeros_like(later)
        return residual_utility(final, plan.price, later, give), plan

    def _is_crowded(self, is_unserved: np.ndarray, slots_left: int) -> bool:
        """The plan shares subcarriers in time, but each user needs a whole one. Where few are left
        for the users who have had none, the present slot must not count on the later ones."""
        n, k, _ = self._scenario.sizes
        waiting = max(is_unserved[:k].sum(), is_unserved[k:].sum())
        return waiting >= CROWDED * n * (1 + slots_left)

    def _first_plan(self) -> Plan:
        shape = (2, self._n_near + self._n_far, ALLOCATIONS, self._scenario.n_subcarriers)
        shares = np.zeros(shape[1:3])
        shares[:, 0] = 1
        return Plan(None, 0, np.zeros(shape, np.intp), np.zeros(shape), shares)

    def _having_seen(self, slot: Slot, plan: Plan) -> Plan:
        """A copy of the plan, whose arrays may be changed in place."""
        gains = pack(
            slot.downlink_gain, slot.uplink_gain, slot.cross_gain, slot.self_interference_gain
        )
        return plan._replace(
            history=self._future.remember(plan.history, gains.astype(float)),
            slots_seen=plan.slots_seen + 1,
            user=plan.user.copy(),
            power_w=plan.power_w.copy(),
            shares=plan.shares.copy(),
        )

    def _find_prices(
        self, plan: Plan, slots_left: int, demand: Any, typical_price: np.ndarray
    ) -> tuple[Plan, np.ndarray, np.ndarray]:
        """The plan with new prices, and the rates that it gives now and in the later slots."""
        gains, near, far_slots = self._samples(plan, slots_left)
        price = demand.price_at((typical_price if plan.price is None else plan.price)[None])
        rng, per_w = np.random.default_rng(plan.slots_seen), self._objective.power_cost.per_w
        rates, far = self._rates(gains, plan), slice(self._n_near, None)
        for index in range(FIRST_PASSES if plan.price is None else PASSES):
            # The present slot is solved in every pass, and the other near ones take turns.
            due = list(dict.fromkeys([*near[index % PASSES :: PASSES], *near[:1]]))
            if far_slots:
                turns = plan.far_turn + np.arange(max(self._solves // PASSES - len(due), 2))
                plan = plan._replace(far_turn=turns[-1] + 1)
                due += list(self._n_near + turns % self._n_far)
            for sample in due if far_slots else near:
                costs = per_w * plan.power_w[:, sample].sum(axis=(0, 2))
                least_used = np.lexsort((rates[sample] @ price[0] - costs, plan.shares[sample]))[0]
                jitter = np.exp(JITTER * rng.choice([-1, 1], len(typical_price)))
                seen = gains[sample].copy()
                own = seen[:, : len(jitter)]
                own *= np.exp(GAIN_JITTER * rng.standard_normal(own.shape))
                self._solve(plan, sample, least_used, seen, price[0] * jitter)
            rates = self._rates(gains, plan)

            slots = np.zeros(len(gains))  # that each sample stands for
            is_solved = plan.power_w[:, far].any(axis=(0, 2, 3))
            slots[near], slots[far] = 1, far_slots * is_solved / max(is_solved.sum(), 1)
            costs = per_w * plan.power_w.sum(axis=(0, 3))
            bundles = Bundles(rates, costs, plan.shares * slots[:, None])
            supplied = bundles.mean_rates().sum(axis=0)
            if index == 0:
                demand.asked[0] = supplied * (typical_price > 0)
            amount = np.maximum(supplied, demand.asked[0]).clip(LEAST_AMOUNT * supplied.mean() or 1)
            level = bundles.settle(demand, price, price_step(price, typical_price, amount))
            price = demand.price_at(level)
            plan.shares[slots > 0] = bundles.shares[slots > 0] / slots[slots > 0, None]

        planned = bundles.mean_rates()
        now = planned[near[0]] if len(near) else planned.sum(axis=0) / (slots_left + 1)
        return plan._replace(price=price[0]), now, planned.sum(axis=0) - now

    def _samples(self, plan: Plan, slots_left: int) -> tuple[np.ndarray, np.ndarray, int]:
        """All samples' gains, the near samples that lie in the window from the present slot on,
        and how many slots the far ones stand for.

        A near sample stays the same slot as that comes closer, so its allocations stay useful.
        """
        first_far = max(self._n_near, 1)
        far_slots = max(slots_left + 1 - self._n_near, 0)
        near_lead = (np.arange(self._n_near) - plan.slots_seen) % first_far
        far_lead = first_far + np.arange(self._n_far) * far_slots // max(self._n_far, 1)
        assert plan.history is not None
        lead = np.concatenate([near_lead, far_lead])
        gains = self._future.samples(plan.history, plan.slots_seen, lead).clip(0, MAX_GAIN)
        if self._mode:  # and a far sample keeps its place in the mode's pattern
            place = np.concatenate([near_lead, np.arange(self._n_far) - plan.slots_seen])
            gains = self._mode.restrict_gains(gains, place)
        return gains, np.argsort(near_lead)[: slots_left + 1], far_slots

    def _solve(
        self, plan: Plan, sample: int, place: int, gains: np.ndarray, price: np.ndarray
    ) -> None:
        if not (highest := price.max()):
            return
        slot, per_w = self._coder.slot(gains, price / highest), self._objective.power_cost.per_w
        best = rough_sca(slot, uniform_penalty(slot, per_w / highest) if per_w else None)
        plan.user[:, sample, place] = best.downlink_user, best.uplink_user
        plan.power_w[:, sample, place] = best.downlink_power_w, best.uplink_power_w

    def _rates(self, gains: np.ndarray, plan: Plan) -> np.ndarray:
        """Of every allocation, on its sample's present gains: (samples, allocations, U)."""
        scenario, (m, r) = self._scenario, plan.user
        n, k, j = scenario.sizes
        row_start = np.arange(0, gains.size, gains.shape[-1]).reshape(len(gains), 1, n)
        links = m, k + r, k + j + r * k + m, gains.shape[-1] - 1
        picked = [gains.take(row_start + link) for link in links]
        p, q = plan.power_w
        rate = scenario.curve.rate(np.array(pair_sinr(picked, p, q, scenario.leakage)))
        first = np.arange(plan.shares.size).reshape(*plan.shares.shape, 1) * (k + j)
        sums = np.bincount(np.ravel([first + m, first + k + r]), rate.ravel(), first.size * (k + j))
        return sums.reshape(*plan.shares.shape, -1) / n
