"""The offsets that tell a model its scenario."""

import pytest
import torch
from torch import nn

from fdmc_agents import train
from fdmc_agents.rl.models.conditioning import Conditioning, settle
from helpers import BRIEF_CELL, make

HOME, FAST, FASTER = (make("FDMC-Mobile-v0", speed_kmh=kmh).scenario for kmh in (30, 60, 120))


def conditioned():
    torch.manual_seed(0)
    layer = nn.Linear(3, 2)
    layer.conditioning = Conditioning(dict(layer.named_parameters()), HOME, rank=2)
    return layer


def output_in(scenario, trained):
    layer = conditioned()
    layer.load_state_dict(trained.state_dict())
    settle(layer, scenario)
    return layer(torch.ones(3)).tolist()


def test_a_model_learns_another_answer_for_each_scenario_and_does_not_extrapolate():
    layer = conditioned()
    optimizer = torch.optim.Adam(layer.parameters(), 0.03)
    for scenario, target in [(HOME, 1.0), (FAST, -1.0)] * 200:
        optimizer.zero_grad()
        with layer.conditioning.learning(scenario):
            (layer(torch.ones(3)) - target).square().sum().backward()
        optimizer.step()
    assert output_in(HOME, layer) == pytest.approx([1, 1], abs=0.02)
    assert output_in(FAST, layer) == pytest.approx([-1, -1], abs=0.02)
    assert output_in(FASTER, layer) == output_in(FAST, layer)
    assert layer(torch.ones(3)).tolist() == output_in(HOME, layer)


def test_a_share_of_other_scenarios_that_cannot_act_gets_a_warning(tmp_path):
    tuning = {"other_channels": 0.3, "other_conditions": 0}
    with pytest.warns(UserWarning, match="other_channels has no effect"):
        train("credit-pg", "FDMC-Fair-v0", tmp_path, steps=4, keywords=BRIEF_CELL, tuning=tuning)
