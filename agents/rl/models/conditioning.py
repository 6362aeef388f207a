"""Tells a model what no observation shows: how good the reports are, and what power costs.

These **conditions** are fixed for a scenario. So a small network turns them into offsets to the
model's weights, as a hypernetwork does. The offsets are added once, and a decision takes no longer.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch
from torch import Tensor, nn

from fdmc_gym.objectives import ProportionalFair
from fdmc_gym.scenario import Scenario

WIDTH = 32
# These stand in for None: fading that is independent in time or frequency, and no error.
FASTEST_RAD_PER_SLOT, WIDEST_SPREAD, LEAST_ERROR_DB = 4.0, 1.0, -40.0


def conditions_of(scenario: Scenario) -> Tensor:
    """Each is of about unit size. One that has no bearing on the scenario is zero."""
    return torch.tensor([*_report_conditions(scenario), *_objective_conditions(scenario)])


def _report_conditions(scenario: Scenario) -> list[float]:
    if scenario.has_perfect_csi:
        return [0.0] * 4
    doppler, error_db = scenario.doppler_rad_per_slot, scenario.report_error_db
    doppler = FASTEST_RAD_PER_SLOT if doppler is None else doppler
    spread = WIDEST_SPREAD
    if scenario.delay_spread_s is not None:
        spread = scenario.delay_spread_s * scenario.subcarrier_bandwidth_hz
    return [
        math.log(doppler + 0.02),
        2 * doppler,
        math.log(spread + 0.002) / 1.5,
        (LEAST_ERROR_DB if error_db is None else error_db) / 7,
    ]


def _objective_conditions(scenario: Scenario) -> list[float]:
    """What each direction's whole budget would cost, and how much is asked of one slot: the rate
    that the users need in all, or under proportional fairness the slot's share of the episode."""
    cost, budgets_w = scenario.objective.power_cost, scenario.budgets_w
    per_w = cost.per_w / (cost.static or 1.0)
    needed = torch.tensor(scenario.objective.needed_rate, dtype=torch.float64).mean().item()
    asked = needed * scenario.sizes.n_users
    if isinstance(scenario.objective, ProportionalFair):
        asked = 1 / scenario.episode_slots
    amounts = per_w * budgets_w[0], per_w * budgets_w[1:].sum(), asked
    return [math.log1p(100 * amount) / 2 for amount in amounts]


class Conditioning(nn.Module):
    """Each offset is a sum of `rank` learned ones, and is zero in the scenario `home`.

    A condition outside the range that training showed counts as the nearest one inside it.
    """

    home: Tensor
    lowest: Tensor
    highest: Tensor

    def __init__(self, weights: Mapping[str, Tensor], home: Scenario, rank: int) -> None:
        super().__init__()
        for name in ("home", "lowest", "highest"):
            self.register_buffer(name, conditions_of(home))
        self.mix = nn.Sequential(
            nn.Linear(len(self.home), WIDTH), nn.SiLU(), nn.Linear(WIDTH, rank, bias=False)
        )
        self.offsets = nn.ParameterDict(
            {
                name.replace(".", "_"): torch.zeros(rank, *_matrix_shape(weight))
                for name, weight in sorted(weights.items())
            }
        )
        # In a plain list, since they belong to the model.
        self._weights = [weights[name] for name in sorted(weights)]

    @torch.no_grad()
    def add_offsets(self, scenario: Scenario) -> None:
        for weight, offset in zip(self._weights, self._offsets_in(scenario), strict=True):
            weight += offset

    @contextmanager
    def learning(self, scenario: Scenario) -> Iterator[None]:
        """The model is this scenario's inside the block, which must run its backward pass. The
        gradients that it leaves on the weights then flow on into the offsets."""
        conditions = conditions_of(scenario).to(self.home.device)
        self.lowest = self.lowest.minimum(conditions)
        self.highest = self.highest.maximum(conditions)
        offsets, own = self._offsets_in(scenario), [weight.data for weight in self._weights]
        for weight, offset in zip(self._weights, offsets, strict=True):
            weight.data = weight.data + offset.detach()
        yield
        pulls = []
        for weight, values, offset in zip(self._weights, own, offsets, strict=True):
            weight.data = values
            if weight.grad is not None:
                pulls.append((offset * weight.grad).sum())
        torch.stack(pulls).sum().backward()

    def _offsets_in(self, scenario: Scenario) -> list[Tensor]:
        conditions = conditions_of(scenario).to(self.home.device).clamp(self.lowest, self.highest)
        # The mix is bounded, or a step in the offsets would grow with it and training diverge.
        mix = (self.mix(conditions - self.home) - self.mix(0 * self.home)).tanh() / 2
        return [
            torch.tensordot(mix, offsets, 1).view_as(weight)
            for weight, offsets in zip(self._weights, self.offsets.values(), strict=True)
        ]


def settle(model: nn.Module, scenario: Scenario) -> None:
    """Makes a model and its parts this scenario's, for good."""
    for part in model.modules():
        if isinstance(part, Conditioning):
            part.add_offsets(scenario)


def learning_in(model: nn.Module, scenario: Scenario) -> AbstractContextManager[None]:
    conditioning = getattr(model, "conditioning", None)
    return conditioning.learning(scenario) if conditioning else nullcontext()


def _matrix_shape(weight: Tensor) -> tuple[int, ...]:
    """SOAP works on the last two axes. A bias has one, and the rank is then the other."""
    return (weight.numel(),) if weight.squeeze().ndim < 3 else (len(weight), weight[0].numel())
