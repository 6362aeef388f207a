"""What the agents of B cells see and earn on each subcarrier, from their observations alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from .. import checks
from ..encoding import OBSERVATION_HIGH, ActionCoder, to_log_scale
from ..link import coded
from ..link.olla import ON_REPORTS, choose_mcs
from ..link.shannon import BITS_PER_NAT
from ..network.encoding import NetworkObservationCoder, observation_coder
from ..parameters import Scenario
from ..problem import Allocation
from ..sizes import MAX_USERS
from .actions import ACTIONS, power_levels
from .schedule import DILUTION, GAIN, POWER_W, Schedule

# The observation has each of these for every candidate. Then come the cross interference of each
# pair of candidates, the self-interference, and the position in the band.
CANDIDATE_FEATURES = ("gain", "half_gain", "dilution", "price", "snr")
PRICE = POWER_W  # the features are the rows of the offers, with a price in place of the power
SELF_INTERFERENCE, POSITION = -2, -1
LEAST_SCALE = 0.05  # of the slot's largest so far, for when nobody has much left to gain
# A price can be thousands of times the gain, which would swamp a learner.
LEAST_REWARD, MOST_REWARD = -1.0, 3.0
TINY = 1e-200


class View:
    """Cells do not affect each other here. The other arguments are those of `PerSubcarrier`."""

    def __init__(
        self,
        scenario: Scenario,
        n_cells: int,
        action: str = "discrete",
        *,
        candidates: int = 3,
        downlink_levels: Any = None,
        uplink_levels: Any = None,
    ) -> None:
        if scenario.objective.is_opaque:
            raise ValueError(
                "PerSubcarrier ranks users by their utility, and an objective that is a plain "
                "function has none. For a function of each user's rate, write Utility(function)."
            )
        if not scenario.objective.is_separable:
            raise ValueError(
                f"PerSubcarrier rewards what each link adds to a sum over the users, and "
                f"{scenario.objective.name} is no such sum. A steep Utility comes near it, such as "
                "Utility(lambda rate: -1 / (rate + 0.01))."
            )
        kind = ACTIONS[checks.choice("action", action, ACTIONS)]
        candidates = checks.integer("candidates", candidates, 1, MAX_USERS)
        levels = power_levels(scenario, action, downlink_levels, uplink_levels)
        self._scenario, self._sizes, self._n_cells = scenario, scenario.sizes, n_cells
        _, k, j = scenario.sizes
        self.counts = downlink, uplink = min(candidates, k), min(candidates, j)
        self.actions = kind(self.counts, levels)
        self._schedule = Schedule(scenario, n_cells, (max(levels[0]), max(levels[1])))
        self._observations, self._coder = observation_coder(scenario), ActionCoder(scenario)
        self._cost = scenario.objective.power_cost
        self._is_priced = bool(self._cost.per_w or scenario.cell_axis)
        self._loop = ON_REPORTS.suited_to(scenario) if scenario.is_coded else None
        self._is_running = False
        # Libraries for constrained RL read a cost on every step, and it falls due as a slot ends.
        has_cost = "cost" in scenario.objective.info(np.zeros((1, k + j)))
        self.info_within_slot = {"cost": 0.0} if has_cost else {}

        # Users are ranked within each cell and direction, which is their group. In that order,
        # each group's first places are its candidates: (downlink + uplink, B).
        self._cell = np.arange(n_cells)
        group = np.repeat(np.arange(2 * n_cells), [k, j] * n_cells)
        self._group = group.astype(np.min_scalar_type(2 * n_cells))  # short integers sort faster
        self._best_places = np.r_[:downlink, k : k + uplink][:, None] + self._cell * (k + j)
        self._features_end = len(CANDIDATE_FEATURES) * (downlink + uplink)
        self._size = self._features_end + downlink * uplink + 2

    @property
    def is_slot_decided(self) -> bool:
        return self._schedule.decided == self._sizes.n_subcarriers

    def observation_space(self) -> Box:
        return Box(-OBSERVATION_HIGH, OBSERVATION_HIGH, (self._size,), np.float32)

    def check_running(self) -> None:
        if not self._is_running:
            raise ResetNeeded("No episode is running. Call reset() before step().")

    def start_episode(self, observations: np.ndarray) -> None:
        self._margin_db: Any = None
        self.start_slot(observations)

    def start_slot(self, observations: np.ndarray, is_final: bool = False) -> None:
        """From the environment's observations, (B, D). The final ones cannot be acted on."""
        coder, scenario, (n, _, j) = self._observations, self._scenario, self._sizes
        scaled, users = coder.split(observations)
        self._gains, self._weight = coder.decode_gains(scaled), users[:, 0]
        utilities: list[Any] = [scenario.objective.slot_utility(scenario, own) for own in users]
        self._schedule.start(self._gains, utilities)

        # The price of interference, in the reward's units: (N, transmitter).
        self._tax_per_w = np.zeros((n, self._n_cells * (1 + j)))
        if isinstance(coder, NetworkObservationCoder):
            nats_per_w = coder.price_per_w(observations).swapaxes(0, 1).reshape(n, -1)
            self._tax_per_w = nats_per_w * (BITS_PER_NAT / n)
        self._tax_per_unit_w = np.zeros(self._tax_per_w.shape[1])
        self._cost_per_w = self._cost.per_w if self._cost.static is None else 0.0
        if self._loop:
            feedback = users[:, -len(coded.FEATURES) :].reshape(self._n_cells, -1)
            self._margin_db = self._loop.margins(self._margin_db, feedback)
        self._value, self._least_scale = np.zeros(self._n_cells), np.full(self._n_cells, TINY)
        self._is_running = not is_final

    def observe(self) -> np.ndarray:
        """Rank the users for the next subcarrier, and show the candidates: (B, size)."""
        schedule, first_uplink, end = self._schedule, self.counts[0], self._features_end
        i, offers = schedule.decided, schedule.offers
        ranked = np.lexsort((offers[DILUTION] - offers[GAIN], self._group))
        self._offered = user = ranked.take(self._best_places)

        # Utilities are shown, and rewarded, over a scale: the largest gain of any user.
        best = np.maximum.reduce(offers[GAIN].reshape(self._n_cells, -1), axis=1)
        scale = np.maximum(best, self._least_scale)
        np.maximum(self._least_scale, LEAST_SCALE * best, out=self._least_scale)
        self._reward_scale = scale

        shown = np.empty((self._size, self._n_cells))
        features = shown[:end].reshape(len(CANDIDATE_FEATURES), *user.shape)
        offers.take(user, axis=1, out=features, mode="clip")  # the default mode makes a copy
        power_w = features[POWER_W]
        cross = schedule.cross_gain(user[:first_uplink, None], user[first_uplink:])
        shown[end:SELF_INTERFERENCE] = (cross * power_w[first_uplink:]).reshape(-1, self._n_cells)
        shown[SELF_INTERFERENCE] = schedule.self_interference_gain[i] * power_w[0]
        shown[POSITION] = i / self._sizes.n_subcarriers
        features[:PRICE] /= scale
        if self._is_priced:
            self._reward_scale = self._cost.net(scale, 0.0)
            price_per_w = self._tax_per_w[i].take(schedule.transmitter.take(user))
            features[PRICE] = (price_per_w + self._cost_per_w) * power_w / self._reward_scale
        else:
            features[PRICE] = 0.0
        to_log_scale(shown[PRICE * len(user) : POSITION])  # all of these are ratios
        np.minimum(shown, OBSERVATION_HIGH, out=shown)
        return np.maximum(shown, -OBSERVATION_HIGH, out=shown).T.astype(np.float32, order="C")

    def decide(self, actions: Sequence[Any] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Takes each cell's action. Returns the rewards, and what was added to the estimate of
        the slot's reward."""
        schedule, (candidate, level) = self._schedule, self.actions.read(actions)
        user = self._offered[candidate, self._cell]
        schedule.add(user, level)
        value = self._net_value(user, level) if self._is_priced else schedule.utility
        added, self._value = value - self._value, value
        return np.minimum(np.maximum(added / self._reward_scale, LEAST_REWARD), MOST_REWARD), added

    def slot_actions(self) -> np.ndarray:
        """Each cell's action in the environment, once the slot is decided: (B, A)."""
        user, power_w = self._schedule.links()
        if not self._loop:
            return self._coder.encode_links(user, power_w)
        mcs, symbols = [], self._scenario.symbols_per_slot
        for cell in range(self._n_cells):
            slot = self._observations.slot(self._gains[cell], self._weight[cell])
            allocation = Allocation(*user[:, cell], *power_w[:, cell])
            mcs.append(choose_mcs(slot, allocation, self._margin_db[cell], symbols))
        return self._coder.encode_links(user, power_w, np.array(mcs))

    def _net_value(self, user: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The utility less what power costs, now that these links have been added."""
        schedule, cost, value = self._schedule, self._cost, self._schedule.utility
        if cost.per_w:
            # As if the rest of the band were like the decided part, so that a ratio prices power
            # rightly from the first subcarrier on.
            share = schedule.decided / self._sizes.n_subcarriers
            net = cost.net(value / share, self._paid(schedule.asked) / share)
            value = share * net
            if cost.static is not None:
                self._cost_per_w = net * (cost.per_w / cost.static)
        if self._scenario.cell_axis:
            transmitter = schedule.transmitter.take(user)
            tax_per_w = self._tax_per_w[schedule.decided - 1].take(transmitter)
            self._tax_per_unit_w[transmitter] += tax_per_w * level
            value = value - self._paid(self._tax_per_unit_w)
        return value

    def _paid(self, per_unit_w: np.ndarray) -> np.ndarray:
        """Each cell's sum over its transmitters, at the power that a level of 1 now gets."""
        return np.add.reduce(
            (per_unit_w * self._schedule.unit_w).reshape(self._n_cells, -1), axis=1
        )


def check_spaces(scenario: Scenario, observation_space: Space, action_space: Space) -> None:
    """Refuse wrappers underneath that hide the cell's own observation or action."""
    own = observation_coder(scenario).space(), ActionCoder(scenario).space()
    if (observation_space, action_space) != own:
        raise ValueError(
            "PerSubcarrier reads the environment's own observation and plays its own action. "
            "Apply it first, and wrappers that change those after it."
        )
