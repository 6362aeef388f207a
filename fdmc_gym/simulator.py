"""The batched core under every environment: B episodes that advance in step."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from gymnasium.error import ResetNeeded

from .channel import make_channel
from .channel.fading import N_DOPPLER_SHIFTS, N_PATH_DELAYS
from .channel.reports import Reports
from .demand import DEMANDS, Demand
from .encoding import ActionCoder, Decision, ObservationCoder
from .episodes import Episode, random_streams
from .parameters import Scenario
from .problem import Slot, link_rate

# Slots are drawn in blocks of about this many gains: enough to save NumPy calls, and few enough to
# stay in the processor's cache.
BLOCK_GAINS = 2**16
MAX_STORED_VALUES = 2**29

DemandFactory = Callable[[Scenario, Sequence[Episode]], Demand]


@cache
def keep_freed_blocks() -> None:
    """Once glibc has freed an array this large, it keeps smaller ones for reuse. Until then it
    hands each block's pages back to the system, and fetching them again takes a third of a step."""
    np.empty(128 * BLOCK_GAINS, dtype=np.uint8)


class Simulator:
    """Row b depends on its own episode and actions alone, whatever the size of the batch.

    `make_demand` stands in for the scenario's own demand.
    """

    def __init__(
        self, scenario: Scenario, batch_size: int, make_demand: DemandFactory | None = None
    ) -> None:
        self._make_demand = make_demand or DEMANDS[scenario.demand]
        self.scenario = scenario
        self.batch_size = batch_size
        self.sizes = sizes = scenario.sizes
        self._block_slots = max(1, min(BLOCK_GAINS // sizes.n_gains, scenario.episode_slots + 1))
        self._check_memory()
        self.observations = ObservationCoder(scenario)
        self.actions = ActionCoder(scenario)
        self.slot_index: int | None = None
        self.last_decision: Decision | None = None
        # Whose rates move each row's demand on: its own, unless a learner ties rows together.
        self.served_rows: np.ndarray | slice = slice(None)

        # Flat offsets of each subcarrier's row of gains, and of each row's two groups of users.
        rows = np.arange(batch_size)[:, None]
        self._subcarrier_offset = np.arange(sizes.n_subcarriers) * sizes.n_links
        self._user_offset = np.array([0, sizes.n_downlink])[:, None, None] + rows * sizes.n_users

    @property
    def truncated(self) -> bool:
        return self.slot_index == self.scenario.episode_slots

    def reset(self, episodes: Sequence[Episode]) -> np.ndarray:
        """Start these episodes and return their first observations."""
        keep_freed_blocks()
        self._channel_streams = random_streams(episodes, "channel")
        self.channel = make_channel(self.scenario, episodes, self._channel_streams)
        self._reports = None
        if not self.scenario.has_exact_reports:
            self._reports = Reports(
                self.scenario, self.channel, random_streams(episodes, "reports")
            )
        self.demand = self._make_demand(self.scenario, episodes)
        self.last_decision = None
        return self._enter_slot(0)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Play one slot. Returns the next observations, the rewards and the infos."""
        if self.slot_index is None or self.truncated:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        decision = self.last_decision = self.actions.decode_batch(actions)
        n, k, _ = self.sizes
        rate = self.link_rates(decision.user, decision.power_w)
        user_rate: np.ndarray = np.bincount(
            (decision.user + self._user_offset).ravel(), rate.ravel(), self.demand.weight.size
        ).reshape(self.batch_size, -1)
        user_rate *= 1 / n
        reward = self.demand.worth(user_rate).sum(axis=1)
        both_on = np.logical_and(decision.power_w[0], decision.power_w[1])
        info = {
            "downlink_rate": user_rate[:, :k],
            "uplink_rate": user_rate[:, k:],
            "subcarrier_rate": rate[0] + rate[1],
            "bs_power_w": decision.spent_w[:, 0],
            "uplink_power_w": decision.spent_w[:, 1:],
            "full_duplex_share": both_on.sum(axis=1) / n,
            **self.demand.serve(user_rate[self.served_rows]),
        }
        return self._enter_slot(self.slot_index + 1), reward, info

    def link_rates(self, user: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        """The rates of links (2, ..., B, N) on the true channel of the current slot."""
        _, k, j = self.sizes
        column = np.empty((4, *user.shape[1:]), dtype=np.intp)  # H, G, F, S in a packed row
        column[0] = user[0]
        column[1] = user[1] + k
        column[2] = user[1] * k + (k + j) + user[0]
        column[3] = self.sizes.n_links - 1
        column += self._row_offset
        gain = self._gains.reshape(-1)[self._position * self.sizes.n_gains :].take(column)
        gain = gain.astype(np.float64)
        return link_rate(gain[:2], power_w, gain[2:], power_w[::-1])

    def true_gains(self) -> np.ndarray:
        """The packed gains of the current slot: (B, N, L)."""
        if self.slot_index is None:
            raise ResetNeeded("There is no slot yet. Call reset() first.")
        return self._gains[:, self._position]

    def slot(self, row: int) -> Slot:
        return self.observations.slot(self.true_gains()[row], self.demand.weight[row])

    def _enter_slot(self, index: int) -> np.ndarray:
        self.slot_index = index
        self._position = index % self._block_slots
        if self._position == 0:
            self._draw_block(index)
        return np.concatenate(
            (self._observed_gains[:, self._position], self.demand.observe()),
            axis=1,
            dtype=np.float32,
        )

    def _draw_block(self, first: int) -> None:
        # The slot after the last one is drawn too: it is the episode's final observation.
        slots = range(first, min(first + self._block_slots, self.scenario.episode_slots + 1))
        self._gains = self.channel.gains(slots, self._channel_streams)  # (B, T, N, L)
        reported = self._gains if self._reports is None else self._reports.of(self._gains)
        observed = self.observations.encode_gains(reported)
        self._observed_gains = observed.reshape(self.batch_size, len(slots), -1)
        episode_offset = np.arange(0, self._gains.size, self._gains[0].size)
        self._row_offset = episode_offset[:, None] + self._subcarrier_offset

    def _check_memory(self) -> None:
        scenario, sizes = self.scenario, self.sizes
        values = sizes.n_gains * (self._block_slots + scenario.report_delay_slots)
        if scenario.speed_kmh is not None and scenario.trace is None:
            paths = sizes.n_subcarriers if scenario.delay_spread_s is None else N_PATH_DELAYS
            values += 2 * N_DOPPLER_SHIFTS * paths * sizes.n_links
        if scenario.demand == "traffic":
            values += 2 * sizes.n_users * scenario.deadline_slots
        if values * self.batch_size > MAX_STORED_VALUES:
            raise ValueError(
                f"The channel's state would be {values * self.batch_size:,} values, over the limit "
                f"of {MAX_STORED_VALUES:,}. Lower num_envs, report_delay_slots or the cell's "
                "sizes, or set delay_spread_s along with speed_kmh."
            )
