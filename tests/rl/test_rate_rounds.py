"""The rounds in which users see their rates, and the gradient that trains them."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

from fdmc_agents import train
from fdmc_agents.rl.acting import to_actions
from fdmc_agents.rl.models import make_model
from fdmc_agents.rl.models.node_inputs import Reading
from fdmc_agents.rl.models.rate_rounds import RateRounds
from fdmc_agents.training.credit_pg.expected_reward import slopes
from helpers import TINY, make

QOS = "FDMC-QoS-v0"


def untrained(seed):
    torch.manual_seed(seed)
    reading = Reading(0)
    return make_model(reading, "lean", 8, 4, 2, 4.0), RateRounds(reading.n_channels, 3)


@pytest.mark.parametrize("seed", range(12))
def test_the_last_round_sees_the_rates_that_the_environment_gives(seed):
    rng = np.random.default_rng(seed)
    n, k, j = (int(rng.integers(1, high)) for high in (20, 5, 5))
    link = {"sinr_gap_db": 2, "evm": 0.035} if seed % 2 else {}
    cell = {"n_subcarriers": n, "n_downlink": k, "n_uplink": j}
    env = make(QOS, **cell, **link, minimum_rate_bps_hz=list(rng.random(k + j)))
    (model, rounds), sizes = untrained(seed), env.scenario.sizes
    first = model.in_numpy(sizes)(env.reset(seed=seed)[0][None])
    proposal, rates = rounds.in_numpy(env.scenario).run(first)
    pair = proposal.logits.argmax(axis=2)
    info = env.step(to_actions(sizes, pair, proposal.log_shares(pair[..., None])[:, :, 0])[0])[4]
    true = np.concatenate([info["downlink_rate"], info["uplink_rate"]])
    assert rates[-1].mean[0] == pytest.approx(true, rel=2e-3, abs=1e-3)
    assert not rates[-1].variance.any()


def test_numpy_and_pytorch_agree():
    env, (model, rounds) = make(QOS, **TINY), untrained(0)
    observations = np.array([env.reset(seed=seed)[0] for seed in range(3)])
    scenario = env.scenario
    acting, _ = rounds.in_numpy(scenario).run(model.in_numpy(scenario.sizes)(observations))
    learning, _ = rounds(model(torch.from_numpy(observations), scenario.sizes), scenario)
    for ours, theirs in zip(acting[:2], learning[:2], strict=True):
        assert ours == pytest.approx(theirs.detach().numpy(), abs=2e-3)


def test_the_slopes_of_a_shortfall_are_those_of_its_closed_form():
    mean, spread = np.linspace(0.1, 0.3, 21), np.full(21, 0.03)
    per_mean, per_spread = slopes(make(QOS).scenario.objective.utility, mean, spread)
    z = (0.2 - mean) / spread
    assert per_mean == pytest.approx(1 + 10 * norm.cdf(z), abs=0.05)
    assert per_spread == pytest.approx(-10 * norm.pdf(z), abs=0.1)


@pytest.mark.parametrize(
    ("env_id", "tuning", "message"),
    [
        ("FDMC-Energy-v0", {"rate_rounds": 2}, "no price on power"),
        ("FDMC-Mobile-v0", {"rate_rounds": 2}, "exact reports"),
        ("FDMC-Network-v0", {"rate_rounds": 2}, "one cell"),
        ("FDMC-Traffic-v0", {"rate_rounds": 2}, "no discount"),
        (QOS, {"network": "deep"}, "the lean model"),
        (QOS, {"draws": 4}, "draws has no effect"),
        (QOS, {"power_range": 8}, "power_range has no effect"),
    ],
)
def test_settings_that_cannot_act_together_are_refused(env_id, tuning, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        train("credit-pg", env_id, tmp_path, tuning=tuning)
