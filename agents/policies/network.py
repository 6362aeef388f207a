"""Solvers for one cell of a network, which see that cell's observation and nothing else."""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.encoding import ActionCoder
from fdmc_gym.network.encoding import NetworkObservationCoder
from fdmc_gym.network.parameters import NetworkScenario

from ..solvers.sca import sca_taxed
from .forecast import State
from .network_central import shape_of_worth
from .network_taxes import TUNINGS, Tuning, fixed_tax_per_w
from .rules import StateReminder

TYPICAL_CELL_RATE = 4.0  # bit/s/Hz under fair demand; it only sets the unit of the fixed taxes


class Memory(NamedTuple):
    """One cell's state. T is 2 in half duplex, where each direction has its own past, or else 1."""

    played: np.ndarray  # slots, ()
    largest_backlog: np.ndarray  # ()
    interference: np.ndarray  # log(1 + it), (T, N, 1 + K)
    tax: np.ndarray  # per watt, over a typical weight, (T, N, 1 + J)
    was_on: np.ndarray  # (T, N, U)


class Neighbourly:
    """Maximises the slot's own reward, less a tax, against the interference that it expects.

    With `priced`, the tax is the observed one wherever there is a backhaul. Otherwise it is fixed.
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
        self._tuning = tuning or TUNINGS[scenario.demand]
        self._fixed_tax = fixed_tax_per_w(scenario, self._tuning, half_duplex)
        self._priced, self._turns = priced and scenario.backhaul, 2 if half_duplex else 1
        harm = "never serves the uplink" if half_duplex else "plays every slot as the first"
        self._reminder = StateReminder("This policy", harm)

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        self._reminder.notice(state, episode_start)
        (n, k, j), turns = self._scenario.sizes, self._turns
        if state is None:
            shapes = ((), (), (turns, n, 1 + k), (turns, n, 1 + j), (turns, n, k + j))
            state = tuple(np.zeros((len(observations), *shape)) for shape in shapes)
        state = tuple(part.copy() for part in state)
        for part in state:
            part[episode_start] = 0.0
        actions = [
            self._act(observation, Memory(*(part[row, ...] for part in state)))
            for row, observation in enumerate(observations)
        ]
        return np.array(actions), state

    def _act(self, observation: np.ndarray, memory: Memory) -> np.ndarray:
        coder, tuning, played = self._coder, self._tuning, int(memory.played)
        (n, k, j), turn = coder.sizes, played % self._turns
        scaled, users = coder.split(observation)
        bend, cap = shape_of_worth(self._scenario, users[None])
        weight = users[0].astype(float)
        bend, cap = np.ravel(bend), np.ravel(cap)
        typical_then = typical_now = weight.mean()
        if self._scenario.demand == "fair":
            unit = np.mean(weight / bend) * (k + j) / TYPICAL_CELL_RATE
            typical_then, typical_now = unit / (max(played, 1) - 0.9), unit / (played + 0.8)
        if self._scenario.demand == "traffic":
            memory.largest_backlog[()] = max(memory.largest_backlog, cap.max())
            typical_then, typical_now = memory.largest_backlog / (cap.max() or np.inf), 1.0
            weight = np.minimum(cap, 1.0)
        heard = coder.interference(observation)
        if played:
            last = (played - 1) % self._turns
            kept = tuning.memory if played > self._turns else 0.0
            memory.interference[last] *= kept
            memory.interference[last] += (1 - kept) * np.log1p(heard)
            memory.tax[last] = coder.tax_per_w(observation) / (typical_then or np.inf)

        tax = np.tile(self._fixed_tax, (n, 1))
        if self._priced and played >= self._turns:
            tax = tuning.fixed_share * tax + tuning.trust * memory.tax[turn]

        gains = coder.decode_gains(scaled)
        downlink, uplink, cross, own = coder.sizes.unpack(gains)
        past = memory.interference[turn]
        expected = (1 - tuning.spread) * np.exp(past) + tuning.spread * np.exp(past.mean(axis=0))
        change = (1 + heard) / expected
        downlink *= change[:, 1:]
        cross *= change[:, None, 1:]
        uplink *= change[:, :1]
        own *= change[:, 0]
        if played >= self._turns:
            doubt = np.where(memory.was_on[turn], 1.0, tuning.newcomer_gain)
            downlink *= doubt[:, :k]
            uplink *= doubt[:, k:]
        if self._turns == 2:
            (uplink, downlink)[turn][:] = 0.0

        slot = coder.slot(np.minimum(gains, 1e30), weight / (1 + bend * 0.4))
        allocation = sca_taxed(slot, tax * typical_now)
        memory.was_on[turn] = 0.0
        memory.was_on[turn, range(n), allocation.downlink_user] = allocation.downlink_power_w > 0
        memory.was_on[turn, range(n), k + allocation.uplink_user] = allocation.uplink_power_w > 0
        memory.played[()] += 1
        return self._actions.encode(allocation)
