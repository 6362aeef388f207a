"""`sca-expected` against the simple rules for uncertain CSI: a fixed margin, and an outer loop."""

import numpy as np
import pytest

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_gym import record_trace
from helpers import make

CELL = {"n_subcarriers": 8, "n_downlink": 3, "n_uplink": 3}


@pytest.mark.parametrize(
    ("env_id", "keywords"), [("FDMC-Outage-v0", {}), ("FDMC-QoS-v0", {"report_error_db": -10})]
)
def test_it_beats_every_fixed_margin_on_the_minimum_rate(env_id, keywords):
    keywords = keywords | CELL | {"n_subcarriers": 16, "episode_slots": 20}
    env = make(env_id, minimum_rate_bps_hz=0.7, **keywords)

    def score(name, margin=0.0):
        told = make(env_id, minimum_rate_bps_hz=0.7 * (1 + margin), **keywords)
        policy = make_policy(name, told)
        return sum(play_policy(env, policy, "validation", e)["score"] for e in range(3))

    assert score("sca-expected") > max(score("sca-myopic", x) for x in (0, 0.1, 0.25, 0.5))


def test_it_recovers_when_every_users_link_drops_by_20_db_for_good(tmp_path):
    path = tmp_path / "drop.npz"
    record_trace(make("FDMC-Modem-v0", **CELL, episode_slots=80), path, episodes=3)
    arrays = dict(np.load(path))
    for name in ("downlink_gain", "uplink_gain"):
        arrays[name][np.arange(3 * 80) % 80 >= 30] /= 100
    np.savez(path, **arrays)
    env = make("FDMC-Modem-v0", **CELL, episode_slots=80, trace=path, objective="full-buffer")

    def carried_afterwards(name):
        policy, rewards = make_policy(name, env), np.zeros((3, 80))
        for episode, own in enumerate(rewards):
            observation, state = env.reset(options={"split": "test", "episode": episode})[0], None
            for slot in range(80):
                action, state = policy.predict(observation, state)
                observation, own[slot], *_ = env.step(action)
        assert rewards[:, 40:].mean() < 0.7 * rewards[:, :30].mean()
        return rewards[:, 40:].mean()

    assert carried_afterwards("sca-expected") > carried_afterwards("sca-olla")
