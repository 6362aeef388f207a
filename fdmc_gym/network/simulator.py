"""The batched simulator of a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..encoding import Decision
from ..episodes import Episode, random_streams
from ..objectives.base import scaled_to_one
from ..problem import Allocation
from ..simulator.core import Core, Info, check_memory
from .channel import NetworkChannel
from .encoding import NetworkObservationCoder
from .parameters import NetworkScenario
from .problem import NetworkSlot, Reception, cell_gains, link_ends, one_for_each_cell, receive

VALUES_PER_GAIN = 4  # the fading's two parts, the gain, and its copy without the own cells


class NetworkSimulator(Core):
    """Observations are (B, C, D), actions (B, C, A) and infos (B, C, ...). Rewards are the
    teams', (B,), and `cell_reward` in the infos is what each agent gets."""

    scenario: NetworkScenario
    observations: NetworkObservationCoder

    def __init__(self, scenario: NetworkScenario, batch_size: int) -> None:
        values = VALUES_PER_GAIN * scenario.n_network_gains
        check_memory(scenario, batch_size, values, "Lower num_envs, n_cells or the cell's sizes.")
        super().__init__(scenario, batch_size, NetworkObservationCoder(scenario))
        self._cells = (batch_size, scenario.n_cells)
        self._own_index = _own_gain_index(scenario)
        self.shown: np.ndarray = np.empty((batch_size, 0))  # the present observations

    def links(self, user: np.ndarray, power_w: np.ndarray) -> Reception:
        """What links (2, ..., B, C, N) receive on the true channel of the current slot."""
        return receive(self._gains, user, power_w, self.curve)

    def link_sinr(self, user: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        return self.links(user, power_w).sinr()

    def true_gains(self) -> np.ndarray:
        """(B, N, C, 1 + J, C, 1 + K)."""
        self.check_started()
        return self._gains

    def slot(self, row: int) -> NetworkSlot:
        gain = self.true_gains()[row]
        weight = (self.users.weight * self.users.weight_scale).reshape(*self._cells, -1)[row]
        if self.scenario.objective.features:
            weight = scaled_to_one(weight.ravel())[0].reshape(weight.shape)
        k, budgets_w = self.sizes.n_downlink, self.scenario.budgets_w
        return NetworkSlot(
            gain,
            weight[:, :k],
            weight[:, k:],
            budgets_w[0],
            budgets_w[1:],
            self.scenario.sinr_gap_db,
            self.scenario.evm,
        )

    def decode_observation(self, observation: Any) -> Any:
        return self._for_each_cell(self.observations.decode, "observation", observation)

    def decode_action(self, action: Any) -> Any:
        return self._for_each_cell(self.actions.decode, "action", action)

    def encode_action(self, allocation: Any) -> np.ndarray:
        if isinstance(allocation, Allocation):
            return self.actions.encode(allocation)
        return np.array(one_for_each_cell(self.actions.encode, allocation, self._n_cells))

    def _for_each_cell(self, decode: Any, name: str, value: Any) -> Any:
        """A list for an array with a row for each cell, and one result for one cell's row."""
        array = checks.real_array(name, value)
        if array.ndim < 2:
            return decode(array)
        rows = checks.real_array(name, array, (self._n_cells, array.shape[-1]))
        return [decode(row) for row in rows]

    def _start(self, episodes: Sequence[Episode]) -> np.ndarray:
        self.channel = NetworkChannel(self.scenario, random_streams(episodes, "channel"))
        n, k, j = self.sizes
        rows = len(self.users.weight)
        return self._enter_slot(np.zeros((rows, n, 1 + k), np.float32), np.zeros((rows, n, 1 + j)))

    def _play(self, decision: Decision, next_slot: int) -> tuple[np.ndarray, np.ndarray, Info]:
        user = decision.user.reshape(2, *self._cells, -1)
        power_w = decision.power_w.reshape(user.shape)
        links = self.links(user, power_w)
        link_sinr = links.sinr().reshape(decision.user.shape)
        rate = self.curve.rate(link_sinr)
        user_rate = self._user_rates(decision, rate)
        info = self._info(decision, link_sinr, rate, user_rate)
        own = self.users.reward(user_rate, info).reshape(self._cells)
        team = own.sum(axis=1) / self._n_cells
        cell_reward = self._cell_rewards(team, own, decision, links, info)
        slopes = self.users.slopes(user_rate, info) if self.scenario.backhaul else None
        interference, price_per_w = self._exchange(user, power_w, links, slopes)

        info |= self.users.serve(user_rate)
        info = {key: value.reshape(self._cells + value.shape[1:]) for key, value in info.items()}
        info["cell_reward"] = cell_reward
        return self._enter_slot(interference, price_per_w), team, info

    def _cell_rewards(
        self, team: np.ndarray, own: np.ndarray, decision: Decision, links: Reception, info: Info
    ) -> np.ndarray:
        """What each cell's agent gets, (B, C). "priced" is a difference reward: the cell's own,
        less what the other cells would gain if it were silent."""
        if self.scenario.reward == "team":
            return team[:, None].repeat(self._n_cells, axis=1)
        if self.scenario.reward == "own":
            return own
        user_rates = [self._user_rates(decision, r) for r in links.rates_without_each_cell()]
        # (the silent cell, B, the cell that gains), where a cell gains nothing from itself
        gained = self.users.reward(np.array(user_rates), info).reshape(-1, *own.shape) - own
        return own - gained.sum(axis=-1).T

    def _exchange(
        self, user: np.ndarray, power_w: np.ndarray, links: Reception, slopes: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The interference from other cells at each receiver, (rows, N, 1 + K), and the
        interference price of each transmitter, (rows, N, 1 + J).

        That price is what one more watt would cost the other cells, in nats times their `slopes`.
        Without a backhaul there are no slopes, and it is zero.
        """
        (batch, c), (n, k, j) = self._cells, self.sizes
        between = self._gains.copy()
        np.einsum("bicacr->bicar", between)[:] = 0.0  # each cell's own links
        between = between.reshape(batch, n, c * (1 + j), c * (1 + k))
        transmitter, receiver = link_ends(user, k, j)
        matrix = np.arange(batch * n).reshape(batch, 1, n)

        sent_w = np.zeros((batch, n, 1, c * (1 + j)), dtype=np.float32)
        sent_w.put(matrix * (c * (1 + j)) + transmitter, power_w)
        interference = self._by_cell(sent_w @ between)
        if slopes is None:
            return interference, np.zeros((batch * c, n, 1 + j))

        # Scaled for the product, which is in float32.
        weight, scale = scaled_to_one(slopes.reshape(batch, -1))
        victim_weight = weight.take(user + self._user_offset.reshape(2, batch, c, 1))
        loss = np.zeros((batch, n, c * (1 + k), 1), dtype=np.float32)
        loss.put(matrix * (c * (1 + k)) + receiver, victim_weight * links.loss_slopes())
        return interference, self._by_cell((between @ loss) * scale[..., None, None])

    def _enter_slot(self, interference: np.ndarray, price_per_w: np.ndarray) -> np.ndarray:
        self._gains = self.channel.next_gains()
        own = self._gains.reshape(self.batch_size, -1).take(self._own_index, axis=1)
        observations = self.observations.encode(
            own.reshape(-1, *own.shape[2:]),
            self.users.observe(),
            interference,
            price_per_w / self.users.weight_scale[..., None],
        )
        self.shown = observations.reshape(*self._cells, -1)
        return self.shown.copy()

    def _by_cell(self, ends: np.ndarray) -> np.ndarray:
        """From a value for each end of a link, (B, N, ...), to (rows, N, one cell's ends)."""
        (batch, c), n = self._cells, self.sizes.n_subcarriers
        return ends.reshape(batch, n, c, -1).swapaxes(1, 2).reshape(batch * c, n, -1)


def _own_gain_index(scenario: NetworkScenario) -> np.ndarray:
    """Where each cell's packed gains lie among a network's: (C, N, L)."""
    sizes = scenario.sizes
    place = np.arange(scenario.n_network_gains, dtype=np.int32).reshape(scenario.gain_shape)
    index = np.empty((scenario.n_cells, sizes.n_subcarriers, sizes.n_links), dtype=np.intp)
    for cell, packed in enumerate(index):
        for part, source in zip(sizes.unpack(packed), cell_gains(place, cell), strict=True):
            part[:] = source
    return index
