"""`credit-pg`: the shared network, trained by policy gradient with credit per subcarrier."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from fdmc_gym.demand import DEMANDS
from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator import Simulator

from ..policies.forecast import Forecaster
from ..rl.acting import links_of, to_actions
from ..rl.network import SharedNetwork
from .credit import assign_credit

# Other cells to train on, as factors on (N, K, J). None is a half or a double: those sizes are
# kept for testing how well the agent carries over.
SIZE_FACTORS = (
    (0.125, 0.3, 0.3),
    (0.2, 0.4, 0.7),
    (0.3, 1.5, 0.7),
    (0.4, 0.7, 1.6),
    (0.6, 1.3, 1.3),
    (0.75, 0.3, 0.3),
    (1.4, 0.6, 0.4),
    (1.6, 1.2, 0.4),
)


@dataclass(frozen=True)
class CreditPgSettings:
    steps: int = 51_200  # slots
    round_steps: int = 3_200
    batch: int = 4  # slots per update
    draws: int = 16  # per slot
    learning_rate: float = 3e-3
    entropy_bonus: float = 0.01  # at the start, in mean rewards of a subcarrier per nat
    other_cells: float = 0.6  # the share of updates on other sizes, weights and powers
    width: int = 32
    pair_width: int = 16
    rounds: int = 3


class CreditPg:
    Settings = CreditPgSettings

    def __init__(self, scenario: Scenario, settings: CreditPgSettings, device: str) -> None:
        self._scenario, self._settings, self._device = scenario, settings, device
        n_features = len(DEMANDS[scenario.demand].features)
        self._network = SharedNetwork(
            n_features, settings.width, settings.pair_width, settings.rounds
        ).to(device)
        self._optimizer = torch.optim.Adam(
            self._network.parameters(), betas=(0.9, 0.99), foreach=True
        )

    def weights(self) -> dict[str, torch.Tensor]:
        return self._network.state_dict()

    def state(self) -> dict[str, Any]:
        return {"network": self._network.state_dict(), "optimizer": self._optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self._network.load_state_dict(state["network"])
        self._optimizer.load_state_dict(state["optimizer"])

    def train(self, steps: range, seed: int) -> None:
        """Update on episodes that overlap in time, so that successive batches are unlike."""
        settings, scenario, rng = self._settings, self._scenario, np.random.default_rng(seed)
        if scenario.is_memoryless:
            scenario = replace(scenario, episode_slots=1)  # the past is of no use, new drops are
        n_updates = max(1, len(steps) // settings.batch)
        length = min(scenario.episode_slots, n_updates)
        count = -(-n_updates // length)
        episodes = [self._play(self._vary(scenario, rng), rng) for _ in range(count)]
        due = rng.random((count, 1)) + np.arange(length) / length
        order = np.argsort(due, axis=None)[:n_updates]
        for update, (episode, slot) in enumerate(zip(*np.divmod(order, length), strict=True)):
            progress = (steps.start + update * settings.batch) / settings.steps
            loss, entropy = next(episodes[episode])
            self._descend(loss - settings.entropy_bonus * (1 - progress) ** 2 * entropy, progress)
            if slot == length - 1:
                episodes[episode] = iter(())  # frees its channel

    def _vary(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        is_uniform = not any(
            isinstance(value, tuple)
            for value in (
                scenario.uplink_power_dbm,
                scenario.downlink_weight,
                scenario.uplink_weight,
            )
        )
        if not (scenario.is_memoryless and is_uniform and scenario.trace is None):
            return scenario
        if rng.random() >= self._settings.other_cells:
            return scenario
        changes: dict[str, Any] = {}
        if rng.random() < 0.8:
            factors = SIZE_FACTORS[rng.integers(len(SIZE_FACTORS))]
            for (name, size), factor in zip(scenario.sizes._asdict().items(), factors, strict=True):
                changes[name] = max(1, round(size * factor))
        if rng.random() < 0.5:
            changes |= {"downlink_weight": "random", "uplink_weight": "random"}
        if rng.random() < 0.3:
            changes["bs_power_dbm"] = scenario.bs_power_dbm + rng.uniform(-20, 20)
            changes["si_isolation_db"] = max(0.0, scenario.si_isolation_db + rng.uniform(-40, 30))
        try:
            return replace(scenario, **changes)
        except ValueError:  # the scenario was already near a limit
            return scenario

    def _play(
        self, scenario: Scenario, rng: np.random.Generator
    ) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        """The loss and the entropy for each slot of a batch of episodes."""
        batch, sizes = self._settings.batch, scenario.sizes
        simulator, seed = Simulator(scenario, batch), int(rng.integers(2**63))
        # A trace follows the episode's number, not its seed.
        numbers = rng.integers(2**32, size=batch).tolist() if scenario.trace else range(batch)
        observations = simulator.reset([Episode("train", seed, number) for number in numbers])
        forecaster = None if scenario.has_exact_reports else Forecaster(scenario)
        window = None
        while not simulator.truncated:
            if forecaster:
                observations, window = forecaster.update(
                    observations, window, np.zeros(batch, bool)
                )
            proposal = self._network(torch.as_tensor(observations, device=self._device), sizes)
            log_chance = proposal.logits.log_softmax(dim=2)
            chance = log_chance.exp()
            uniform = torch.rand(
                batch, sizes.n_subcarriers, self._settings.draws, device=self._device
            )
            pair = torch.searchsorted(chance.detach().cumsum(2), uniform).clamp(
                max=chance.shape[2] - 1
            )
            log_share = proposal.log_shares(pair)  # (B, N, D, 2)

            drawn_pair, drawn_log_share = pair.cpu().numpy(), log_share.detach().cpu().numpy()
            user, on = links_of(sizes, drawn_pair.transpose(2, 0, 1))
            shares = np.exp(drawn_log_share.transpose(3, 2, 0, 1), dtype=np.float64) * on
            credit = assign_credit(simulator, np.ascontiguousarray(user), shares)

            # The other draws on the same subcarrier are the baseline. Each slot counts equally.
            unit = credit.reward.mean(axis=0)[:, None] / sizes.n_subcarriers + 1e-12
            advantage = (credit.of_pair - credit.of_pair.mean(axis=0)) / unit
            gain = log_chance.gather(2, pair) * self._tensor(advantage.transpose(1, 2, 0))
            gain = gain + (
                log_share * self._tensor((credit.of_log_share / unit).transpose(2, 3, 1, 0))
            ).sum(-1)
            yield -gain.mean(), -(chance * log_chance).sum(dim=2).mean()

            actions = to_actions(sizes, drawn_pair[..., 0], drawn_log_share[:, :, 0])
            observations = simulator.step(actions)[0]

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self._device)

    def _descend(self, loss: torch.Tensor, progress: float) -> None:
        warm_up = min(1.0, 0.05 + progress / 0.02)
        self._optimizer.param_groups[0]["lr"] = (
            self._settings.learning_rate * warm_up * (1 - progress)
        )
        self._optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 0.1, foreach=True)
        self._optimizer.step()
