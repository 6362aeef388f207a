"""What the learners are told of their draws, against the environment's own `step`."""

import copy

import numpy as np
import pytest

from fdmc_agents.rl.acting import to_actions
from fdmc_agents.training.credit_pg.credit import assign_credit
from fdmc_agents.training.sampled_actions import score_samples
from fdmc_agents.training.sb3.group_baseline import GroupedEnvs
from fdmc_agents.training.sb3.ppo import SharedPpoSettings
from fdmc_gym import Utility
from fdmc_gym.batch import make_simulator
from fdmc_gym.episodes import Episode
from fdmc_gym.link.coded import EFFICIENCY
from helpers import NETWORK, TINY, make

BUSY = {"demand": "traffic", "load_bps_hz": 300, "burst_share": 1}
PRICED = {"objective": Utility(lambda rate: np.sqrt(rate + 0.1) - 5, power_price=0.5)}
LOSSY = {"sinr_gap_db": 3, "evm": 0.05}
CASES = [
    ("FDMC-v0", LOSSY),
    ("FDMC-v0", PRICED),
    ("FDMC-Fair-v0", {}),
    ("FDMC-QoS-v0", {"minimum_rate_bps_hz": 2}),
    ("FDMC-Energy-v0", {}),
    (NETWORK, {}),
    (NETWORK, PRICED),
    (NETWORK, {"objective": "energy"} | LOSSY),
]


def credit_of(simulator, user, shares):
    links = (part.reshape(2, -1, part.shape[3]) for part in (user, shares))
    samples = score_samples(simulator, simulator.actions.share_out(*links))
    return assign_credit(samples, simulator.users.utility)


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
@pytest.mark.parametrize("scale", [0.3, 3.0])
def test_the_credit_for_powers_is_the_gradient_of_all_cells_rewards(env_id, keywords, scale):
    simulator = make_simulator(make(env_id, **TINY, **keywords).scenario, 2)
    simulator.reset([Episode("train", 0, 0), Episode("train", 0, 1)])
    rng, rows = np.random.default_rng(0), len(simulator.users.weight)
    user = rng.integers(2, size=(2, 3, rows, 4))
    shares = scale * rng.uniform(0.5, 1.5, user.shape)
    direction = rng.normal(size=(2, rows, 4))

    def total_reward(step):
        log_share = np.moveaxis(np.log(shares[:, 0]) + step * direction, 0, -1)
        actions = to_actions(simulator.sizes, user[1, 0] * 3 + user[0, 0], log_share)
        return copy.deepcopy(simulator).step(actions)[1] * rows / 2

    credit = credit_of(simulator, user, shares)
    assert credit.reward[0].reshape(2, -1).sum(axis=1) == pytest.approx(total_reward(0), rel=1e-5)
    assert (credit.magnitude > 0).all()
    predicted = (credit.of_log_share[:, 0] * direction).sum(axis=(0, 2)).reshape(2, -1).sum(axis=1)
    measured = (total_reward(1e-3) - total_reward(-1e-3)) / 2e-3
    assert predicted == pytest.approx(measured, rel=0.02, abs=2e-3)


def test_in_a_network_a_better_pair_gets_the_teams_gain_as_credit():
    """With one subcarrier and full buffers, nothing in the credit is an approximation."""
    scenario = make(NETWORK, n_subcarriers=1, demand="full-buffer").scenario
    simulator = make_simulator(scenario, 1)
    simulator.reset([Episode("train", 0, 0)])
    rng = np.random.default_rng(0)
    user, shares = rng.integers(4, size=(2, 2, 7, 1)), rng.uniform(0.01, 1, (2, 2, 7, 1))
    actions = np.array(
        [
            to_actions(
                scenario.sizes, user[1, d] * 5 + user[0, d], np.log(shares[:, d]).T[0, :, None]
            )
            for d in range(2)
        ]
    )
    credit = credit_of(simulator, user, shares).of_pair[..., 0]
    first = copy.deepcopy(simulator).step(actions[0])[1][0]
    for cell in range(7):
        played = actions[(np.arange(7) == cell).astype(int), np.arange(7)]
        gain = 7 * (copy.deepcopy(simulator).step(played)[1][0] - first)
        assert credit[1, cell] - credit[0, cell] == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize(
    ("env_id", "demand"),
    [*CASES, ("FDMC-v0", BUSY), (NETWORK, BUSY)],
)
def test_each_twin_earns_what_step_gives_and_the_first_plays_an_ordinary_episode(env_id, demand):
    env = make(env_id, **TINY, **demand, episode_slots=4)
    settings = SharedPpoSettings(groups=2, twins=3, other_channels=0, drop_slots=4)
    twins, cells = GroupedEnvs(env.scenario, settings), np.prod(env.scenario.cell_axis, dtype=int)
    twins.seed(5)
    twins.reset()
    env.reset(seed=6)  # the second group's
    shape, size = env.action_space.shape, env.observation_space.shape[-1]
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 3, 2 * cells, shape[-1])):
        rewards = twins.rewards(actions)
        for twin, cell in np.ndindex(3, cells):
            played = actions[0, cells:].copy()
            played[cell] = actions[twin, cells + cell]
            reward = copy.deepcopy(env).step(played.reshape(shape))[1]
            assert rewards[twin, cells + cell] == pytest.approx(reward, rel=1e-4)

        shown, lead, _, _ = twins.step(actions.swapaxes(0, 1).reshape(-1, shape[-1]))
        observation = env.step(actions[0, cells:].reshape(shape))[0]
        assert (shown.reshape(2, cells, 3, -1)[1, ..., :size] == observation[..., None, :]).all()
        assert np.array_equal(lead.reshape(-1, 3).argmax(axis=1), rewards.argmax(axis=0))


def test_a_pair_is_credited_with_its_utility_less_the_price_of_its_power():
    """With one subcarrier, nothing in the credit is an approximation."""
    simulator = make_simulator(make(**TINY | {"n_subcarriers": 1}, **PRICED).scenario, 1)
    simulator.reset([Episode("train", 0, 0)])
    rng = np.random.default_rng(0)
    user, shares = rng.integers(2, size=(2, 6, 1, 1)), rng.uniform(0.01, 1, (2, 6, 1, 1))
    log_share = np.log(shares[:, :, 0]).transpose(1, 2, 0)
    actions = to_actions(simulator.sizes, (user[1] * 3 + user[0])[:, 0], log_share)
    *rewards, idle = (
        copy.deepcopy(simulator).step(action)[1][0] for action in [*actions, 0 * actions[0] - 1]
    )
    credit = credit_of(simulator, user, shares).of_pair.ravel()
    assert credit == pytest.approx(np.array(rewards) - idle, abs=1e-4)


def test_on_a_coded_link_a_twin_earns_the_mean_over_its_blocks_luck():
    keywords = {"objective": "energy", "link": "coded", "slot_duration_s": 2e-5}
    scenario = make(**TINY, **keywords).scenario
    twins = GroupedEnvs(scenario, SharedPpoSettings(groups=2, twins=20, other_channels=0))
    twins.reset()
    actions = np.random.default_rng(0).uniform(-1, 1, (20, 2, twins.action_space.shape[0]))
    doubtful = 0
    for action, reward in zip(actions, twins.rewards(actions), strict=True):
        simulator = copy.deepcopy(twins._simulator)
        info, decision = simulator.step(action)[2], simulator.last_decision
        owner = decision.user + np.array([0, 2])[:, None, None]
        count = ((owner[..., None] == range(5)) & (decision.power_w[..., None] > 0)).sum(
            axis=(0, 2)
        )
        lost = info["block_error_probability"]
        rate = ((1 - lost) * EFFICIENCY[decision.mcs] * count).sum(axis=1) / 4
        assert reward == pytest.approx(rate / (1 + decision.spent_w.sum(axis=1) / 0.35))
        doubtful += ((lost > 0.01) & (lost < 0.99)).sum()
    assert doubtful
