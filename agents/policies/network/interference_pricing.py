"""Solvers for one cell of a network, which see that cell's observation and nothing else."""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.encoding import ActionCoder
from fdmc_gym.network.encoding import NetworkObservationCoder
from fdmc_gym.network.parameters import NetworkScenario
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.problem import MAX_GAIN

from ...objectives.table import specifics_of
from ...solvers.concave.reward import maximise_reward
from ...solvers.expected.shannon import smoothed
from ..rules import RowRule
from .fixed_prices import Tuning, fixed_price_per_w, unpriced_memory


class CellHistory(NamedTuple):
    """T is 2 in half duplex, where each direction has its own past, or else 1."""

    played: np.ndarray  # slots, ()
    largest_backlog: np.ndarray  # ()
    power_w: np.ndarray  # all that it sent in the last slot, ()
    interference: np.ndarray  # log(1 + it), (T, N, 1 + K)
    price: np.ndarray  # per watt, over a typical weight, (T, N, 1 + J)
    was_on: np.ndarray  # (T, N, U)


class InterferencePricing(RowRule):
    """Maximises the slot's own reward, less an interference price, under the expected noise.

    With `priced`, that is the observed price wherever there is a backhaul. Otherwise it is fixed.
    """

    def __init__(
        self,
        scenario: Any,
        seed: int | None = None,
        *,
        priced: bool,
        half_duplex: bool = False,
        tuning: Tuning | None = None,
    ) -> None:
        self._scenario: NetworkScenario = scenario
        self._coder, self._actions = NetworkObservationCoder(scenario), ActionCoder(scenario)
        self._specifics = specifics_of(scenario.objective)
        self._tuning = tuning or Tuning(**self._specifics.network_tuning)
        self._fixed_price = fixed_price_per_w(scenario, self._tuning, half_duplex)
        self._priced = priced and scenario.backhaul and not scenario.objective.is_opaque
        self._turns, self._cost = 2 if half_duplex else 1, scenario.objective.power_cost
        self._kept = self._tuning.memory
        if not (self._priced or half_duplex):
            self._kept = unpriced_memory(scenario, self._tuning)

    def first_state(self) -> CellHistory:
        (n, k, j), turns = self._scenario.sizes, self._turns
        return CellHistory(
            played=np.zeros(()),
            largest_backlog=np.zeros(()),
            power_w=np.zeros(()),
            interference=np.zeros((turns, n, 1 + k)),
            price=np.zeros((turns, n, 1 + j)),
            was_on=np.zeros((turns, n, k + j)),
        )

    def act(self, observation: np.ndarray, state: CellHistory) -> tuple[np.ndarray, CellHistory]:
        memory = CellHistory(*(part.copy() for part in state))  # which this slot then updates
        coder, tuning, played = self._coder, self._tuning, int(memory.played)
        (n, k, j), turn = coder.sizes, played % self._turns
        scaled_gains, users = coder.split(observation)
        utility = self._scenario.objective.slot_utility(self._scenario, users)
        assert isinstance(utility, ConcaveUtility)  # a network refuses max-min
        heard = coder.interference(observation)
        weight_then, weight_now = self._specifics.typical_weights(utility, memory)
        if self._cost.static is not None:  # the observed price counted a ratio's slope
            weight_then = self._cost.net(weight_then, memory.power_w)
        if played:
            last = (played - 1) % self._turns
            kept = self._kept if played > self._turns else 0.0
            memory.interference[last] *= kept
            memory.interference[last] += (1 - kept) * np.log1p(heard)
            observed = coder.price_per_w(observation) / (weight_then or np.inf)
            kept = tuning.price_memory if played > self._turns else 0.0
            memory.price[last] = kept * memory.price[last] + (1 - kept) * observed

        price = np.tile(self._fixed_price, (n, 1))
        if self._priced and played >= self._turns:
            trust = tuning.trust if self._turns == 1 else tuning.late_trust
            price = tuning.fixed_share * price + trust * memory.price[turn]
        level = np.exp(memory.interference[turn].mean(axis=0))
        doubt = np.append(1 - 1 / level[1:], np.full(j, 1 - 1 / level[0]))  # of each user, 0 to 1
        gains = self._expected_gains(coder.decode_gains(scaled_gains), heard, doubt, memory)
        slot = coder.slot(gains, users[0])
        effort = (1 - doubt.mean()) ** 4  # a fine search is wasted on a rough forecast
        if tuning.margin_slope:
            utility = _with_margin(utility, tuning)
        else:  # a rate that just reaches a corner would miss it whenever the interference rises
            utility = smoothed(utility, tuning.rate_variation * doubt)
        allocation = maximise_reward(slot, utility, self._cost, price * weight_now, effort)

        memory.power_w[()] = allocation.downlink_power_w.sum() + allocation.uplink_power_w.sum()
        memory.was_on[turn] = 0.0
        memory.was_on[turn, range(n), allocation.downlink_user] = allocation.downlink_power_w > 0
        memory.was_on[turn, range(n), k + allocation.uplink_user] = allocation.uplink_power_w > 0
        memory.played[()] += 1
        return self._actions.encode(allocation), memory

    def _expected_gains(
        self, gains: np.ndarray, heard: np.ndarray, doubt: np.ndarray, memory: CellHistory
    ) -> np.ndarray:
        """Packed gains over the interference that was last heard, put over the expected one."""
        tuning, turn = self._tuning, int(memory.played) % self._turns
        past = memory.interference[turn]
        expected = (1 - tuning.spread) * np.exp(past) + tuning.spread * np.exp(past.mean(axis=0))
        change = (1 + heard) / expected
        downlink, uplink, cross, own = self._coder.sizes.unpack(gains)
        downlink *= change[:, 1:]
        cross *= change[:, None, 1:]
        uplink *= change[:, :1]
        own *= change[:, 0]
        trusted = np.where(memory.was_on[turn], 1.0, 1 - (1 - tuning.newcomer_gain) * doubt)
        downlink *= trusted[:, : downlink.shape[1]]
        uplink *= trusted[:, downlink.shape[1] :]
        if self._turns == 2:
            (uplink, downlink)[turn][:] = 0.0
        return np.minimum(gains, MAX_GAIN)


def _with_margin(utility: ConcaveUtility, tuning: Tuning) -> ConcaveUtility:
    """Where the steps end, as at a backlog, a rate that just reaches the end falls short whenever
    the interference rises. So one more step follows, which is bought only if it is cheap."""
    return ConcaveUtility.stepped(
        np.column_stack([utility.slope, tuning.margin_slope * utility.first_slope]),
        np.column_stack([utility.width, tuning.margin * utility.width.sum(axis=1)]),
    )
