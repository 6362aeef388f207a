"""Each id's reference, and each shipped agent beside it, may not grow weaker unnoticed."""

from functools import cache

import numpy as np
import pytest

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import reference_of, scoring_of
from helpers import make, needs_rl

PINS = {  # the reference, its score, and the percents of it that credit-pg and ppo have
    "FDMC-v0": ("sca", 11.1426, 99.8, 99.8),
    "FDMC-Small-v0": ("sca", 10.9338, 99.9, 99.1),
    "FDMC-Paper-v0": ("sca", 14.5446, 99.9, 99.7),
    "FDMC-Mobile-v0": ("sca-mean", 9.9056, 101.2, 97.1),
    "FDMC-Fair-v0": ("sca-myopic", 0.4046, 99.6, 99.6),
    "FDMC-Traffic-v0": ("sca-lookahead", 4.4981, 99.8, 98.9),
    "FDMC-QoS-v0": ("sca-myopic", 10.2379, 99.3, None),
    "FDMC-Energy-v0": ("sca-myopic", 6.3288, 99.9, None),
    "FDMC-Modem-v0": ("sca-expected", 0.1872, 105.3, None),
    "FDMC-Network-v0": ("sca-priced", 0.4932, 100.9, 99.6),
}


@cache
def strength(env_id, name):
    """On the scale that percents are taken on."""
    env = make(env_id, episode_slots=20)
    policy = make_policy(name, env, seed=0)
    scores = [play_policy(env, policy, "validation", episode)["score"] for episode in range(3)]
    return scoring_of(env.scenario.describe()).as_rate(np.mean(scores))


@pytest.mark.parametrize("env_id", PINS)
def test_a_reference_keeps_its_score(env_id):
    reference, score, *_ = PINS[env_id]
    assert reference_of(make(env_id).scenario.describe()) == reference
    # Cells that answer each other, and blocks that are lost, magnify a change in the last digit.
    tolerance = {"FDMC-Network-v0": 0.01, "FDMC-Modem-v0": 0.025}.get(env_id, 2e-3)
    assert strength(env_id, reference) == pytest.approx(score, rel=tolerance)


@needs_rl
@pytest.mark.parametrize("env_id", PINS)
def test_the_shipped_agents_keep_their_share_of_it(env_id):
    _, score, *percents = PINS[env_id]
    for agent, percent in zip(("credit-pg", "ppo"), percents, strict=True):
        if percent is not None:
            slack = {"FDMC-Network-v0": 1.5, "FDMC-Modem-v0": 3}.get(env_id, 0.5)
            assert 100 * strength(env_id, agent) / score > percent - slack
