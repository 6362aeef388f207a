"""`credit-pg`: the shared model, trained by policy gradient with credit per subcarrier."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from fdmc_gym.batch import make_simulator
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator.core import Core

from ...policies.forecasts.for_agents import agents_forecaster
from ...policies.forecasts.linear import MODEL_KEYWORDS
from ...policies.rules import Rule
from ...rl.acting import shares_of, to_actions
from ...rl.domain_randomization import randomize
from ...rl.memory import make_memory
from ...rl.models import make_agent
from ...rl.models.conditioning import learning_in
from ..optimizers import OPTIMIZERS, without_subnormals
from ..rounds import training_episodes
from ..sampled_actions import Samples, score_samples
from ..settings import SharedModelSettings, plans
from ..values import BitValue
from .coded_samples import CodedSamples
from .credit import Credit, assign_credit
from .expected_reward import expected_loss
from .forecast_fit import fit_forecast
from .planned_utility import PlannedUtility

Losses = Iterator[tuple[torch.Tensor, torch.Tensor]]


@dataclass(frozen=True)
class CreditPgSettings(SharedModelSettings):
    steps: int = 51_200  # slots
    round_steps: int = 6_400
    batch: int = 4  # slots per update
    draws: int = 16  # per slot
    learning_rate: float = 6e-3
    entropy_bonus: float = 0.01  # at the start, in mean rewards of a subcarrier per nat
    other_cells: float = 0.4  # the share of updates on other sizes, weights and powers
    # At most one for each step. With none, the agent gets a hand-made forecast.
    forecast_updates: int = 0
    rate_rounds: int = 0  # in which users see their rates. They learn without draws.
    other_conditions: float = 0.5
    condition_rank: int = 0  # of the offsets that tell the model its scenario; see conditioning.py
    error_diffusion: float = 2.0  # when it acts; see rounding.py

    ONCE_UNNAMED = SharedModelSettings.ONCE_UNNAMED | dict.fromkeys(
        ("forecast_updates", "rate_rounds", "condition_rank", "error_diffusion"), 0
    )

    @classmethod
    def default(cls, scenario: Scenario) -> "CreditPgSettings":
        settings = super().default(scenario)
        if not scenario.has_perfect_csi:
            settings = replace(settings, forecast_updates=8_000)
        if not scenario.has_perfect_csi or scenario.objective.power_cost.per_w:
            settings = replace(settings, condition_rank=4)
        if np.any(scenario.objective.needed_rate) and _suits_rate_rounds(scenario):
            settings = replace(settings, rate_rounds=10, learning_rate=5e-3, entropy_bonus=1e-3)
        if plans(scenario):
            return replace(settings, batch=8, draws=8, discount=1.0)
        if not scenario.is_memoryless:
            return settings
        if scenario.objective.is_weighted_sum:
            # Other cells and channels cover its range of SNRs, and more only makes it less stable.
            return replace(settings, other_conditions=0.0)
        # The best action depends on watts and on N, which the model does not see.
        return replace(settings, other_cells=0.0)

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if self.forecast_updates and scenario.has_perfect_csi:
            raise ValueError("forecast_updates has no effect with exact reports. Leave it out.")
        if not self.rate_rounds:
            return
        if not _suits_rate_rounds(scenario) or self.network != "lean" or self.discount:
            raise ValueError(
                "rate_rounds need the lean model, no discount, and one cell with exact reports, a "
                "link that is not coded, no averaging_slots and no price on power. Set it to 0."
            )
        for name in ("draws", "power_range", "error_diffusion"):
            if getattr(self, name) != getattr(CreditPgSettings, name):
                raise ValueError(f"{name} has no effect with rate rounds. Add rate_rounds=0.")


def _suits_rate_rounds(scenario: Scenario) -> bool:
    """Whether the rates that they work out are the true ones and the ones that are judged, and
    spent power is free."""
    is_free = scenario.objective.power_cost.per_w == 0
    if scenario.window_slots > 1:
        return False
    return is_free and scenario.has_perfect_csi and not (scenario.cell_axis or scenario.is_coded)


class CreditPg:
    Settings = CreditPgSettings

    def __init__(self, scenario: Scenario, settings: CreditPgSettings, device: str) -> None:
        self._scenario, self._settings, self._device = scenario, settings, device
        reading = make_memory(scenario, settings.network, scenario.objective_features).reading
        self.network = make_agent(reading, vars(settings), scenario).to(device)
        # The forecast learns first, and on its own.
        named = self.network.named_parameters()
        self._policy = {name: value for name, value in named if not name.startswith("forecast.")}
        optimizer, keywords = OPTIMIZERS[settings.optimizer]
        self._optimizer = optimizer(self._policy.values(), **keywords)
        self._value: Any = BitValue(settings.discount) if settings.discount else None

    def weights(self) -> dict[str, torch.Tensor]:
        return self.network.state_dict()

    def state(self) -> dict[str, Any]:
        state = {"network": self.network.state_dict(), "optimizer": self._optimizer.state_dict()}
        return state | ({"value": self._value.state()} if self._value else {})

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self._optimizer.load_state_dict(state["optimizer"])
        if self._value:
            self._value.restore(state["value"])

    @without_subnormals()
    def train(self, steps: range, seed: int) -> None:
        """Update on episodes that overlap in time, so that successive batches are unlike."""
        settings, scenario, rng = self._settings, self._scenario, np.random.default_rng(seed)
        if self.network.forecast and steps.start == 0:
            updates = min(settings.forecast_updates, settings.steps)
            fit_forecast(self.network.forecast, scenario, updates, seed + 1)
        if scenario.is_memoryless:
            scenario = replace(scenario, episode_slots=1)  # the past is of no use, new drops are
        n_updates = max(1, len(steps) // settings.batch)
        length = min(scenario.episode_slots, n_updates)
        count = -(-n_updates // length)
        drawn = [randomize(scenario, rng, vars(settings)) for _ in range(count)]
        episodes = [self._play_on(own, rng) for own in drawn]
        due = rng.random((count, 1)) + np.arange(length) / length
        order = np.argsort(due, axis=None)[:n_updates]
        for update, (episode, slot) in enumerate(zip(*np.divmod(order, length), strict=True)):
            progress = (steps.start + update * settings.batch) / settings.steps
            self._optimizer.zero_grad()
            own, losses = next(episodes[episode])
            with learning_in(self.network, own):
                loss, entropy = next(losses)
                (loss - settings.entropy_bonus * (1 - progress) ** 2 * entropy).backward()
            self._descend(progress)
            if slot == length - 1:
                episodes[episode] = iter(())  # frees its channel

    def _play_on(
        self, scenario: Scenario, rng: np.random.Generator
    ) -> Iterator[tuple[Scenario, Losses]]:
        """For each update, its scenario and the episodes that it comes from.

        Short episodes are followed by others as short. Each has a scenario of its own, unless that
        would need a new forecast to be fitted.
        """
        while True:
            losses = self._play(scenario, rng)
            yield from [(scenario, losses)] * scenario.episode_slots
            if scenario.has_perfect_csi:
                other = randomize(self._scenario, rng, vars(self._settings))
                with suppress(ValueError):  # its windows may not fit
                    scenario = replace(other, episode_slots=scenario.episode_slots)

    def _play(self, scenario: Scenario, rng: np.random.Generator) -> Losses:
        """The loss and the entropy for each slot of a batch of episodes. A row is a cell."""
        batch, sizes = self._settings.batch, scenario.sizes
        simulator = make_simulator(scenario, batch)
        observations = simulator.reset(training_episodes(scenario, batch, rng))
        rows, forecaster = len(simulator.users.weight), self._forecaster(scenario)
        memory = make_memory(scenario, self._settings.network, scenario.objective_features)
        last_step, kept = None, memory.blank(rows)
        planned = PlannedUtility(scenario, rows) if scenario.window_slots > 1 else None
        reports: Any = [forecaster.first_state()] * rows if forecaster else None
        for _ in range(scenario.episode_slots):
            observations = observations.reshape(rows, -1)
            if forecaster:
                estimates, reports = forecaster.step(observations, reports)
                observations = np.asarray(estimates)
            recalled = memory.recall(observations, kept)
            proposal = self.network(self._tensor(recalled), sizes)
            if self.network.rates:
                proposal, rates = self.network.rates(proposal, scenario)
            log_chance = proposal.logits.log_softmax(dim=2)
            pair = self._draw(log_chance.detach().exp())
            log_share = proposal.log_shares(pair)  # (rows, N, D, 2)
            drawn_pair, drawn_log_share = pair.cpu().numpy(), log_share.detach().cpu().numpy()

            mcs = None
            if self.network.rates:
                loss = expected_loss(rates, simulator.users.utility)
            else:
                links = shares_of(
                    sizes, drawn_pair.transpose(2, 0, 1), drawn_log_share.transpose(2, 0, 1, 3)
                )
                samples = self._score(simulator, proposal.inputs, links)
                outlook = self._value.look(simulator, recalled) if self._value else None
                utility = (outlook or simulator.users).utility
                credit = assign_credit(samples, planned.look(observations) if planned else utility)
                if self._value:
                    last_step = self._value.learn(last_step, outlook, samples.user_rate)
                loss = self._loss(credit, log_chance.gather(2, pair), log_share)
                if isinstance(samples, CodedSamples):
                    loss, mcs = loss + samples.critic_loss(), samples.mcs[0]
            yield loss, _entropy(log_chance)

            actions = to_actions(sizes, drawn_pair[..., 0], drawn_log_share[:, :, 0], mcs)
            kept = memory.after(observations, kept, actions)
            observations = simulator.step(actions)[0]

    def _draw(self, chance: torch.Tensor) -> torch.Tensor:
        uniform = torch.rand(*chance.shape[:2], self._settings.draws, device=self._device)
        return torch.searchsorted(chance.cumsum(2), uniform).clamp(max=chance.shape[2] - 1)

    def _forecaster(self, scenario: Scenario) -> Rule | None:
        home = self._scenario
        is_alike = all(getattr(scenario, name) == getattr(home, name) for name in MODEL_KEYWORDS)
        learned = self.network.forecast if is_alike else None
        return agents_forecaster(scenario, learned, vars(self._settings))

    def _score(self, simulator: Core, inputs: Any, links: tuple[np.ndarray, ...]) -> Samples:
        user, shares = (part.reshape(2, -1, part.shape[3]) for part in links)
        if simulator.scenario.is_coded:
            return CodedSamples(simulator, user, shares, self.network.mcs, inputs)
        return score_samples(simulator, simulator.actions.share_out(user, shares))

    def _loss(
        self, credit: Credit, log_chance: torch.Tensor, log_share: torch.Tensor
    ) -> torch.Tensor:
        """The other draws on the same subcarrier are the baseline. Each slot counts equally."""
        magnitude = credit.magnitude.mean(axis=0).reshape(self._settings.batch, -1)
        magnitude = magnitude.mean(axis=1).repeat(magnitude.shape[1])  # shared in a network
        unit = magnitude[:, None] / credit.of_pair.shape[2] + 1e-12
        advantage = (credit.of_pair - credit.of_pair.mean(axis=0)) / unit
        of_pairs = log_chance * self._tensor(advantage.transpose(1, 2, 0))
        of_powers = log_share * self._tensor((credit.of_log_share / unit).transpose(2, 3, 1, 0))
        return -(of_pairs + of_powers.sum(-1)).mean()

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self._device)

    def _descend(self, progress: float) -> None:
        warm_up = min(1.0, 0.05 + progress / 0.02)
        self._optimizer.param_groups[0]["lr"] = (
            self._settings.learning_rate * warm_up * (1 - progress)
        )
        if self._value:
            self._value.slow_down(progress)
        others = ("mcs.", "conditioning.")  # whose gradients come from the critic's loss too
        policy = [value for name, value in self._policy.items() if not name.startswith(others)]
        torch.nn.utils.clip_grad_norm_(policy, 0.1, foreach=True)
        self._optimizer.step()


def _entropy(log_chance: torch.Tensor) -> torch.Tensor:
    return -(log_chance.exp() * log_chance).sum(dim=2).mean()
