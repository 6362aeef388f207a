"""The batched simulator of a single cell."""

from collections.abc import Sequence

import numpy as np

from ..channel.fading import N_DOPPLER_SHIFTS, N_PATH_DELAYS
from ..channel.groups import GroupedChannel
from ..encoding import Decision, ObservationCoder
from ..episodes import Episode
from ..link.coded import CodedLink
from ..parameters import Scenario
from ..problem import Slot, pair_sinr
from .core import Core, Info, check_memory

# Slots are drawn in blocks of about this many gains: enough to save NumPy calls, and few enough to
# stay in the processor's cache.
BLOCK_GAINS = 2**16
GROUP_GAINS = 2**18


class Simulator(Core):
    """Observations are (B, D), actions (B, A) and rewards (B,)."""

    def __init__(self, scenario: Scenario, batch_size: int) -> None:
        if scenario.cell_axis:
            raise ValueError("This works on a single cell, and the scenario is a network.")
        sizes = scenario.sizes
        self._block_slots = max(1, min(BLOCK_GAINS // sizes.n_gains, scenario.episode_slots + 1))
        _check_memory(scenario, batch_size, self._block_slots)
        super().__init__(scenario, batch_size, ObservationCoder(scenario))
        # Where H, G, F and S start on each subcarrier, in a slot's flattened gains: (4, 1, N).
        first_columns = np.array([0, sizes.n_downlink, sizes.n_users, sizes.n_links - 1])
        rows = np.arange(0, sizes.n_gains, sizes.n_links)
        self._starts_in_slot = first_columns[:, None, None] + rows
        self._leakage, self._n_gains = scenario.leakage, sizes.n_gains

    def link_sinr(self, user: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        column = np.zeros((4, *user.shape[1:]), dtype=np.intp)  # of the chosen H, G, F and S
        column[:2] = user
        np.add(user[1] * self.sizes.n_downlink, user[0], out=column[2])
        starts = self._starts
        if user.ndim > 3:  # several draws on each environment's gains
            starts = starts.reshape(4, *(1,) * (user.ndim - 3), self.batch_size, -1)
        column += starts
        gain = self._gains.ravel()[self._position * self._n_gains :].take(column)
        gain = gain.astype(np.float64)
        gains = gain[0], gain[1], gain[2], gain[3]  # quicker than unpacking the array
        return np.array(pair_sinr(gains, power_w[0], power_w[1], self._leakage))

    def true_gains(self) -> np.ndarray:
        """Packed: (B, N, L)."""
        self.check_started()
        return self._gains[:, self._position]

    def slot(self, row: int) -> Slot:
        return self.observations.slot(self.true_gains()[row], self.users.weight[row])

    def _start(self, episodes: Sequence[Episode]) -> np.ndarray:
        size = max(1, GROUP_GAINS // (self._block_slots * self.sizes.n_gains))
        self.channel = GroupedChannel(self.scenario, episodes, size)
        self._coded = None
        if self.scenario.is_coded:
            self._coded = CodedLink(episodes, self.sizes.n_users, self.scenario.symbols_per_slot)
        return self._enter_slot(0)

    def _play(self, decision: Decision, next_slot: int) -> tuple[np.ndarray, np.ndarray, Info]:
        link_sinr = self.link_sinr(decision.user, decision.power_w)
        rate, blocks = self.curve.rate(link_sinr), None
        if self._coded and decision.mcs is not None:
            owner = decision.user + self._user_offset
            rate, blocks = self._coded.send(owner, decision.power_w, rate, decision.mcs)
        user_rate = self._user_rates(decision, rate)
        info = self._info(decision, link_sinr, rate, user_rate)
        info |= blocks or {}
        reward = self.users.reward(user_rate, info)
        info |= self.users.serve(user_rate)
        return self._enter_slot(next_slot), reward, info

    def _enter_slot(self, index: int) -> np.ndarray:
        self._position = index % self._block_slots
        if self._position == 0:
            self._draw_block(index)
        return self.shown

    @property
    def shown(self) -> np.ndarray:
        """The present observations."""
        self.check_started()
        parts = [self._observed_gains[:, self._position], self.users.observe()]
        if self._coded:
            parts += self._coded.feedback
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _draw_block(self, first: int) -> None:
        # The slot after the last one is drawn too: it is the episode's final observation.
        slots = range(first, min(first + self._block_slots, self.scenario.episode_slots + 1))
        shape = (self.batch_size, len(slots), self.sizes.n_subcarriers, self.sizes.n_links)
        self._gains, observed = np.empty(shape, np.float32), np.empty(shape, np.float32)
        for rows, reported in self.channel.draw(slots, out=self._gains):
            self.observations.encode_gains(reported, out=observed[rows])
        self._observed_gains = observed.reshape(self.batch_size, len(slots), -1)
        episode_offset = np.arange(0, self._gains.size, self._gains[0].size)
        self._starts = episode_offset[:, None] + self._starts_in_slot  # (4, B, N)


def _check_memory(scenario: Scenario, batch_size: int, block_slots: int) -> None:
    sizes = scenario.sizes
    values = sizes.n_gains * (block_slots + scenario.report_delay_slots)
    if scenario.speed_kmh is not None and scenario.trace is None:
        paths = sizes.n_subcarriers if scenario.delay_spread_s is None else N_PATH_DELAYS
        values += 2 * N_DOPPLER_SHIFTS * paths * sizes.n_links
    advice = (
        "Lower num_envs, report_delay_slots or the cell's sizes, "
        "or set delay_spread_s along with speed_kmh."
    )
    check_memory(scenario, batch_size, values, advice)
