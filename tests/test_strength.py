"""Each id's reference, and each shipped agent beside it, may not grow weaker unnoticed.

A stronger result passes. Raise its pin, so that the gain is kept.
"""

import numpy as np
import pytest

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import reference_of, scoring_of
from helpers import IDS, make, needs_rl

PINS = {  # the reference first
    "FDMC-v0": {"sca": 11.1426, "credit-pg": 11.124, "ppo": 11.121},
    "FDMC-Small-v0": {"sca": 10.9338, "credit-pg": 10.918, "ppo": 10.838},
    "FDMC-Paper-v0": {"sca": 14.5446, "credit-pg": 14.525, "ppo": 14.502},
    "FDMC-Mobile-v0": {"sca-expected": 9.94945, "credit-pg": 10.017, "ppo": 9.6175},
    "FDMC-Fair-v0": {"sca-myopic": 0.404593, "credit-pg": 0.40328, "ppo": 0.4029},
    "FDMC-Traffic-v0": {"sca-lookahead": 4.49826, "credit-pg": 4.4917, "ppo": 4.4501},
    "FDMC-QoS-v0": {"sca-myopic": 10.2422, "credit-pg": 10.133},
    "FDMC-LongTerm-v0": {"sca-lookahead": 12.2069, "credit-pg": 11.34},
    "FDMC-Outage-v0": {"sca-expected": 6.08614, "credit-pg": 5.8914},
    "FDMC-Energy-v0": {"sca-myopic": 6.32885, "credit-pg": 6.3191},
    "FDMC-Modem-v0": {"sca-expected": 0.186923, "credit-pg": 0.19718},
    "FDMC-Network-v0": {"sca-priced": 0.493711, "credit-pg": 0.49468, "ppo": 0.49108},
}
AGENTS = ("credit-pg", "ppo")
# The share of its pin that a policy may lose to another machine's rounding. Queues, a search among
# near ties, cells that answer each other and blocks that are lost all magnify the last digit.
REFERENCE_SLACK, AGENT_SLACK = 5e-5, 5e-4
WIDER_SLACK = {
    "FDMC-Traffic-v0": 5e-4,
    "FDMC-QoS-v0": 5e-4,
    "FDMC-Mobile-v0": 5e-4,
    "FDMC-Outage-v0": 5e-3,
    "FDMC-LongTerm-v0": 5e-3,
    "FDMC-Network-v0": 5e-3,
    "FDMC-Modem-v0": 0.025,
}


def strength(env_id, name):
    """On the scale that percents are taken on."""
    env = make(env_id, episode_slots=20)
    policy = make_policy(name, env, seed=0)
    scores = [play_policy(env, policy, "validation", episode)["score"] for episode in range(3)]
    return scoring_of(env.scenario.describe()).as_rate(np.mean(scores))


@pytest.mark.parametrize("env_id", IDS)
def test_a_reference_is_no_weaker(env_id):
    reference, pin = next(iter(PINS[env_id].items()))
    assert reference_of(make(env_id).scenario.describe()) == reference
    assert strength(env_id, reference) > pin * (1 - WIDER_SLACK.get(env_id, REFERENCE_SLACK))


@needs_rl
@pytest.mark.parametrize(
    ("env_id", "agent"),
    [(env_id, name) for env_id in PINS for name in AGENTS if name in PINS[env_id]],
)
def test_a_shipped_agent_is_no_weaker(env_id, agent):
    pin = PINS[env_id][agent]
    assert strength(env_id, agent) > pin * (1 - WIDER_SLACK.get(env_id, AGENT_SLACK))
