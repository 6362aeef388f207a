"""The coded link, against an implementation of docs/link.md that shares no code with it."""

import math
from bisect import bisect
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from fdmc_gym import Allocation, DictObservation, MultiDiscreteAction, Utility, throughput
from helpers import NETWORK, TINY, make

MODEM = "FDMC-Modem-v0"
TABLE = [  # bits a symbol, and the code rate times 1024
    *((2, rate) for rate in (120, 193, 308, 449, 602)),
    *((4, rate) for rate in (378, 434, 490, 553, 616, 658)),
    *((6, rate) for rate in (466, 517, 567, 616, 666, 719, 772, 822, 873)),
    *((8, rate) for rate in (682.5, 711, 754, 797, 841, 885, 916.5, 948)),
]


def sinrs_by_user(slot, allocation):
    sinrs = [[] for _ in range(slot.n_downlink + slot.n_uplink)]
    for i in range(slot.n_subcarriers):
        m, r = allocation.downlink_user[i], allocation.uplink_user[i]
        p, q = allocation.downlink_power_w[i], allocation.uplink_power_w[i]
        if p > 0:
            sinrs[m].append(slot.downlink_gain[i, m] * p / (1 + slot.cross_gain[i, r, m] * q))
        if q > 0:
            noise = 1 + slot.self_interference_gain[i] * p
            sinrs[slot.n_downlink + r].append(slot.uplink_gain[i, r] * q / noise)
    return sinrs


def block(sinrs, mcs, scenario):
    """Its chance of loss, and its rate if it gets through."""
    if not sinrs:
        return 0.0, 0.0
    bits, code_rate = TABLE[mcs]
    efficiency, k = bits * code_rate / 1024, len(sinrs)
    xs = [s / (10 ** (scenario.sinr_gap_db / 10) * (1 + scenario.evm**2 * s)) for s in sinrs]
    information = sum(min(math.log2(1 + x), bits) for x in xs) / k
    dispersion = sum(1 - (1 + x) ** -2 for x in xs) / k * math.log2(math.e) ** 2
    symbols = k * scenario.subcarrier_bandwidth_hz * scenario.slot_duration_s
    lead = (information - efficiency) * math.sqrt(symbols / (2 * max(dispersion, 1e-99)))
    return min(1.0, math.erfc(lead)), efficiency * k / scenario.n_subcarriers


def first_likely_loss(sinrs, scenario):
    return bisect(range(28), 0.5, key=lambda mcs: block(sinrs, mcs, scenario)[0])


def play(env, seed):
    """Random allocations, each with MCSs near those at which its blocks are in doubt.

    For each slot: the allocation, `block`'s two numbers for each user, and what `step` returned.
    """
    rng, scenario = np.random.default_rng(seed), env.scenario
    env.reset(seed=seed)
    for _ in range(scenario.episode_slots):
        action = rng.uniform(-1.3, 1, env.action_space.shape)  # which turns some links off
        slot, allocation = env.slot, env.decode_action(action)
        sinrs = sinrs_by_user(slot, allocation)
        passing = [first_likely_loss(own, scenario) for own in sinrs]
        mcs = np.clip(passing + rng.integers(-2, 1, len(sinrs)), 0, 27)
        action[-len(mcs) :] = (mcs + rng.uniform(0.01, 0.99, len(mcs))) / 14 - 1
        expected = np.array([block(*pair, scenario) for pair in zip(sinrs, mcs, strict=True)])
        yield replace(allocation, mcs=mcs), *expected.T, env.step(action)


def rates(info):
    return np.concatenate([info["downlink_rate"], info["uplink_rate"]], axis=-1)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"sinr_gap_db": 0, "evm": 0, "bs_power_dbm": 46, "uplink_power_dbm": 30},
        {"slot_duration_s": 2.5e-4, "subcarrier_bandwidth_hz": 30e3, "bs_power_dbm": 10},
    ],
)
def test_rates_chances_and_feedback_agree_with_the_manual(keywords):
    env, chances, losses = (
        make(MODEM, n_subcarriers=12, n_downlink=4, n_uplink=5, **keywords),
        [],
        [],
    )
    for seed in range(3):
        for allocation, chance, rate, (observation, *_, info) in play(env, seed):
            ack, is_sent = info["ack"], rate > 0
            assert info["block_error_probability"] == pytest.approx(chance, abs=1e-5)
            assert rates(info) == pytest.approx(rate * ack)
            assert info["subcarrier_rate"].mean() == pytest.approx(rate @ ack)
            assert not ack[~is_sent | (chance == 1)].any()
            assert observation[-18:] == pytest.approx([*is_sent * (allocation.mcs + 1) / 28, *ack])
            chances += list(chance[is_sent])
            losses += list(1 - ack[is_sent])
    chances = np.array(chances)
    assert ((chances > 0.02) & (chances < 0.98)).sum() > 100
    assert abs(sum(losses) - chances.sum()) < 3.5 * math.sqrt(chances @ (1 - chances))


@pytest.mark.parametrize(
    ("objective", "reward_of"),
    [
        ("full-buffer", lambda rate, power_w: rate.sum()),
        ("minimum-rate", lambda rate, power_w: (rate - 10 * np.maximum(0.2 - rate, 0)).sum()),
        ("energy", lambda rate, power_w: rate.sum() / (1 + power_w / 0.35)),
        (Utility(np.sqrt, power_price=0.5), lambda rate, w: np.sqrt(rate).sum() - 0.5 * w),
        (lambda info: info["uplink_rate"].max(), lambda rate, power_w: rate[2:].max()),
    ],
)
def test_each_objective_is_paid_after_losses(objective, reward_of):
    env = make(MODEM, **TINY, objective=objective, episode_slots=20)
    for allocation, _, rate, (_, reward, _, _, info) in play(env, 0):
        power_w = allocation.downlink_power_w.sum() + allocation.uplink_power_w.sum()
        assert reward == pytest.approx(reward_of(rate * info["ack"], power_w))


def test_fairness_counts_what_got_through():
    slots = list(play(make(MODEM, **TINY), 0))
    mean_rate = np.mean([rate * step[4]["ack"] for *_, rate, step in slots], axis=0)
    assert sum(step[1] for *_, step in slots) == pytest.approx(np.log1p(mean_rate / 1e-3).mean())


def test_lost_bits_stay_in_the_queue():
    keywords = {"deadline_slots": 30, "episode_slots": 20, "buffer_bits": 10**9, "load_bps_hz": 30}
    env, delivered, kept = make(MODEM, **TINY, objective="traffic", **keywords), np.zeros(5), 0
    arrived = None
    for _, _, rate, (*_, info) in play(env, 0):
        carried = info["delivered_bits"] - delivered
        if arrived is not None:
            backlog = arrived - delivered
            assert carried == pytest.approx(np.minimum(rate * info["ack"] * 4 * 78, backlog))
            kept += ((rate > 0) & (info["ack"] == 0) & (backlog > 0)).sum()
        arrived, delivered = info["arrived_bits"], info["delivered_bits"]
        assert info["queued_bits"] == pytest.approx(arrived - delivered)
    assert kept > 3


def test_all_policies_meet_the_same_luck():
    """So a block that is less likely to be lost gets through if the other policy's did."""
    env, chances, acks = make(MODEM, n_subcarriers=8, slot_duration_s=5e-5), [], []
    for seed in range(6):
        rng, _ = np.random.default_rng(seed), env.reset(seed=0)
        infos = [env.step(rng.uniform(-1.3, 0, env.action_space.shape))[4] for _ in range(50)]
        chances.append([info["block_error_probability"] for info in infos])
        acks.append([info["ack"] > 0 for info in infos])
    chances, acks = np.array(chances), np.array(acks)
    riskiest_received = np.where(acks, chances, 0).max(axis=0)
    safest_lost = np.where(~acks & (chances > 0), chances, 1).min(axis=0)
    assert (riskiest_received < safest_lost).all()
    assert ((riskiest_received > 0.05) & (safest_lost < 0.95)).sum() > 20


def test_codes_leave_the_channel_and_the_arrivals_as_they_were():
    coded, plain = (make(MODEM, **TINY, objective="traffic", link=n) for n in ("coded", "shannon"))
    for env in (coded, plain):
        env.reset(seed=3)
    for _ in range(20):
        one, other = (env.step(np.zeros(env.action_space.shape))[4] for env in (coded, plain))
        for name in ("downlink_sinr", "uplink_sinr", "arrived_bits"):
            assert one[name].tolist() == other[name].tolist()
        assert (rates(one) <= rates(other)).all()


def test_the_action_cuts_its_range_into_equal_bins():
    env = make(MODEM, **TINY)
    action = np.zeros(env.action_space.shape)
    action[-5:] = -7, -1 + 1 / 14 - 1e-6, -1 + 1 / 14 + 1e-6, 1, 7
    allocation = env.decode_action(action)
    assert allocation.mcs.tolist() == [0, 0, 1, 27, 27]
    for mcs in range(28):
        again = env.decode_action(env.encode_action(replace(allocation, mcs=[mcs] * 5)))
        assert again.mcs.tolist() == [mcs] * 5


@pytest.mark.parametrize("wrong", [-1, 28, 2.5, np.nan, np.inf])
def test_a_wrong_mcs_is_named(wrong):
    with pytest.raises(ValueError, match=rf"mcs\[1\] is {wrong}"):
        Allocation([0], [0], [0], [0], mcs=[3, wrong])
    env = MultiDiscreteAction(gym.make(MODEM, **TINY))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=rf"mcs\[4\] is {wrong}"):
        env.step([0] * 12 + [wrong])


def test_an_mcs_is_refused_where_it_cannot_act_and_asked_for_where_it_must():
    coded, plain = make(MODEM, **TINY), make(**TINY)
    plain.reset(seed=0)
    allocation = Allocation(*np.zeros((4, 4)), mcs=[0] * 5)
    for refuse in (lambda own: throughput(plain.slot, own), plain.encode_action):
        with pytest.raises(ValueError, match=r'mcs.*link="coded"'):
            refuse(allocation)
    for mcs in (None, 3, [0] * 4, [[0] * 5]):
        with pytest.raises(ValueError, match="an mcs for each of 5 users"):
            coded.encode_action(replace(allocation, mcs=mcs))
    with pytest.raises(ValueError, match="coded"):
        make(NETWORK, link="coded")


def test_the_wrappers_and_the_vector_environment_show_the_same_link():
    bare, rng = make(MODEM, **TINY), np.random.default_rng(0)
    wrapped = DictObservation(MultiDiscreteAction(gym.make(MODEM, **TINY)))
    vector = gym.make_vec(MODEM, 3, **TINY)
    assert wrapped.action_space.nvec.tolist() == [3, 4] * 4 + [28] * 5
    bare.reset(seed=6), wrapped.reset(seed=6), vector.reset(seed=[5, 6, 7])
    for _ in range(20):
        choice = rng.integers([2, 3] * 4 + [12] * 5)
        action = wrapped.env.action(choice)
        observation, reward, *_, info = bare.step(action)
        parts, same_reward, *_ = wrapped.step(choice)
        observations, rewards, *_, infos = vector.step(np.tile(action, (3, 1)))
        assert bare.decode_action(action).mcs.tolist() == choice[8:].tolist()
        assert [*parts["downlink_ack"], *parts["uplink_ack"]] == list(info["ack"])
        assert reward == same_reward == pytest.approx(rewards[1])
        assert observations[1] == pytest.approx(observation, abs=1e-5)
        assert infos["ack"][1].tolist() == info["ack"].tolist()


def test_a_higher_mcs_can_be_safer_where_the_modulation_changes():
    sinrs, scenario = [10**3.5] * 8 + [10.0] * 4, make(MODEM).scenario
    assert block(sinrs, 19, scenario)[0] == 1
    assert block(sinrs, 20, scenario)[0] < 1e-12
