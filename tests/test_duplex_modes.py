"""`sub-band`, `sub-band-fixed` and `tdd` keep to their modes, and are as strong as those allow."""

from dataclasses import replace

import numpy as np
import pytest

from fdmc_agents import make_policy, upper_bound
from helpers import NETWORK, board, make

MODES = ("sub-band", "sub-band-fixed", "tdd")
CELL = {"n_subcarriers": 10, "n_downlink": 2, "n_uplink": 3, "episode_slots": 5}


def episode(name, env):
    """Each slot, its reward, and where the downlink and the uplink had power."""
    policy, state, (observation, _) = make_policy(name, env), None, env.reset(seed=0)
    for _ in range(env.scenario.episode_slots):
        slot, (action, state) = env.slot, policy.predict(observation, state)
        sent = env.decode_action(action)
        observation, reward, *_ = env.step(action)
        yield slot, reward, sent.downlink_power_w > 0, sent.uplink_power_w > 0


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"objective": "fair", "si_leakage_db": -20},
        {"objective": "traffic", "report_error_db": -10},
        {"objective": "max-min", "averaging_slots": 5},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", MODES)
def test_no_forbidden_link_has_power(name, keywords):
    _, _, downlink, uplink = map(
        np.array, zip(*episode(name, make(**CELL, **keywords)), strict=True)
    )
    assert downlink.any() and uplink.any() and not (downlink & uplink).any()
    is_uplinks = np.zeros((5, 10), bool)
    is_uplinks[4 if name == "tdd" else np.s_[:, 4:6]] = True
    assert name == "sub-band" or not (downlink & is_uplinks | uplink & ~is_uplinks).any()


def test_each_slot_of_tdd_reaches_the_bound_of_its_direction():
    for index, (slot, reward, *_) in enumerate(episode("tdd", make(**CELL))):
        silent = "downlink_gain" if index == 4 else "uplink_gain"
        one_way = replace(slot, **{silent: 0 * getattr(slot, silent)})
        assert reward == pytest.approx(upper_bound(one_way), rel=5e-3)


def test_a_freer_mode_scores_more_and_all_are_in_the_default_table_only_with_leakage():
    rows = board(None, keywords=CELL | {"si_leakage_db": -20}, bound=False).rows
    score = {row["policy"]: row["score"] for row in rows}
    assert score["sca"] >= score["sub-band"] > max(score["sub-band-fixed"], score["tdd"])
    assert not set(MODES) & {row["policy"] for row in board(None, keywords=CELL, bound=False).rows}


@pytest.mark.parametrize("env_id", [NETWORK, "FDMC-Modem-v0"])
@pytest.mark.parametrize("name", MODES)
def test_a_network_and_a_coded_link_refuse_them(name, env_id):
    with pytest.raises(ValueError, match='compare with "half-duplex"'):
        make_policy(name, make(env_id))


def test_tdd_says_when_the_episode_cuts_its_pattern_short():
    (row,) = board("tdd", bound=False).rows
    assert "uplink only 0 of 3 slots" in row["notes"]
