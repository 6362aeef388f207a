import numpy as np
import pytest

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.policies.table import POLICIES
from helpers import TINY, make

MODEM = "FDMC-Modem-v0"
RULES = [
    name
    for name, entry in POLICIES.items()
    if not entry.obstacle(make(MODEM, **TINY).scenario) and not entry.extra
]


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("objective", ["full-buffer", "fair", "traffic", "minimum-rate", "energy"])
def test_every_rule_delivers_blocks_with_every_objective(name, objective):
    env = make(MODEM, **TINY, objective=objective, episode_slots=5)
    record = play_policy(env, make_policy(name, env, seed=0), "validation", 0)
    assert np.isfinite(record["score"]) and record["blocks_received"] > 0
