"""How policies play a coded link: the outer loop, the reference, and the genie."""

import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import Entry, make_policy, solve
from fdmc_agents.benchmark.play import play_bound, play_policy
from fdmc_agents.policies.forecasts.acknowledgements import PastBlocks
from fdmc_agents.policies.forecasts.law_forecaster import LawForecaster
from fdmc_agents.policies.forecasts.linear import Forecaster
from fdmc_agents.policies.link_adaptation import with_outer_loop
from fdmc_agents.policies.rules import RulePolicy
from fdmc_agents.policies.simple import Solving
from fdmc_agents.policies.table import POLICIES
from fdmc_agents.solvers.expected.model import GainLaw
from fdmc_agents.solvers.expected.solve import Expectation
from fdmc_gym import Utility
from fdmc_gym.link.olla import OuterLoop
from fdmc_gym.sizes import pack
from helpers import GAINS, TINY, board, make

MODEM = "FDMC-Modem-v0"
EXACT = {"report_delay_slots": 0, "report_error_db": None}
OBJECTIVES = ["full-buffer", "fair", "traffic", "minimum-rate", "energy", Utility(np.sqrt, 0.5)]
MIDDLING = {"n_subcarriers": 16, "n_downlink": 3, "n_uplink": 3, "episode_slots": 20}


def played(env, name, episodes=1, field="score"):
    policy = make_policy(name, env, seed=0) if isinstance(name, str) else name
    return np.mean([play_policy(env, policy, "validation", e)[field] for e in range(episodes)])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_rule_delivers_blocks_and_stays_under_the_bound(objective):
    env = make(MODEM, **TINY, objective=objective, episode_slots=5)
    bound = play_bound(env, "validation", 0)["score"]
    for name, entry in POLICIES.items():
        if not entry.obstacle(env.scenario) and not entry.extra:
            record = play_policy(env, make_policy(name, env, seed=0), "validation", 0)
            assert record["score"] < bound and record["blocks_received"] > 0, name


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_an_outer_loop_comes_to_rest_at_its_target(target):
    sizes = {"n_subcarriers": 8, "n_downlink": 1, "n_uplink": 1, "episode_slots": 400}
    env = make(MODEM, **sizes, objective="full-buffer", user_positions_m=[[350, 0], [-350, 0]])
    rule = with_outer_loop(
        env.scenario,
        lambda plain: Solving(plain, lambda slot: solve(slot, "downlink-only")),
        OuterLoop(target, step_db=1.0, first_margin_db=0.0),
    )
    assert played(env, RulePolicy(env.scenario, rule), field="blocks_lost") == pytest.approx(
        target, abs=0.02
    )


def test_a_users_solver_gets_the_loop_unless_it_picks_the_mcs():
    entries = {
        "sca": "sca",
        "without": Entry(solver=solve),
        "reckless": Entry(solver=lambda slot: replace(solve(slot), mcs=[27] * 5)),
    }
    rows = {row["policy"]: row for row in board(entries, MODEM, bound=False).rows}
    assert rows["without"]["score"] == rows["sca"]["score"]
    assert rows["reckless"]["blocks_lost_percent"] > rows["sca"]["blocks_lost_percent"] + 10


def test_a_table_gives_the_genie_beside_the_bound_and_marks_it():
    genie, reference = board(["sca-expected", "genie"], MODEM, TINY | {"episode_slots": 12}).rows
    assert (genie["policy"], genie["sees_network"], reference["sees_network"]) == ("genie", 1, 0)
    assert reference["percent_of_bound"] < reference["percent_of_genie"] < 100
    assert genie["blocks_lost_percent"] < reference["blocks_lost_percent"]


def test_the_genie_allocates_as_the_reference_and_only_in_its_own_env():
    env, other = make(MODEM, **TINY), make(MODEM, **TINY)
    observation, genie = env.reset(seed=0)[0], make_policy("genie", env)
    action = make_policy("sca-expected", env).predict(observation)[0]
    assert genie.predict(observation)[0][:-5] == pytest.approx(action[:-5])
    with pytest.raises(ValueError, match="env that it was made for"):
        genie.predict(other.reset(seed=1)[0])


@pytest.mark.parametrize(
    "keywords", [{}, {"objective": "traffic"}, EXACT | {"objective": "energy"}]
)
def test_the_reference_beats_the_outer_loop(keywords):
    env = make(MODEM, **MIDDLING, **keywords)
    assert played(env, "sca-expected", 3) > played(env, "sca-olla", 3)


@pytest.mark.parametrize("name", ["sca-expected", "sca-olla"])
def test_a_row_of_a_batch_plays_as_it_would_alone_and_starts_afresh(name):
    keywords = TINY | {"objective": "traffic", "episode_slots": 4}
    envs, state = gym.make_vec(MODEM, 2, **keywords), None
    policy, (observations, _) = make_policy(name, envs), envs.reset(seed=[0, 1])
    for starts in ([True, True], [False, False], [False, True], [False, False]):
        if starts[1]:
            own = None
        actions, state = policy.predict(observations, state, np.array(starts))
        alone, own = policy.predict(observations[1], own, np.array(starts[1:]))
        assert actions[1] == pytest.approx(alone, abs=1e-4)
        observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_subcarriers": 1, "n_downlink": 1, "n_uplink": 1},
        {"bs_power_dbm": -np.inf},
        {"uplink_power_dbm": [-np.inf, 100, -150], "downlink_weight": 0.0},
        {"speed_kmh": 0, "delay_spread_s": 0, "report_error_db": None},
        {"speed_kmh": 2000, "delay_spread_s": 1e-3, "report_error_db": 20},
        {"speed_kmh": None, "delay_spread_s": None, "shadowing_db": 30},
        {"fading": "none"},
        EXACT | {"noise_dbm": -250, "evm": 0, "slot_duration_s": 1e-6},
    ],
)
def test_the_reference_plays_odd_cells(keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of keywords that no longer act
        warnings.simplefilter("error", RuntimeWarning)
        env = make(MODEM, **TINY | {"episode_slots": 6} | keywords)
        assert played(env, "sca-expected") > 0.7 * played(env, "sca-olla") > 0


def test_the_forecasts_law_is_calibrated_and_sharper_than_the_linear_estimate():
    env = make(MODEM, n_subcarriers=80, n_downlink=5, n_uplink=5, episode_slots=30)
    lawful, linear = LawForecaster(env.scenario), Forecaster(env.scenario)
    surprises, errors = [], []
    for seed in range(4):
        observation, states = env.reset(seed=seed)[0], (lawful.first_state(), None)
        for _ in range(30):
            law, one = lawful.act(observation, states[0])
            estimate, other = linear.act(observation, states[1])
            true, mean = (
                np.log(pack(*(getattr(own, name) for name in GAINS)) + 1e-30)
                for own in (env.slot, env.decode_observation(estimate))
            )
            surprises.append((true - law.log_gain) / law.spread)
            errors.append([(true - law.log_gain)[:, :10], (true - mean)[:, :10]])
            observation, states = env.step(np.zeros(env.action_space.shape))[0], (one, other)
    for links in np.split(np.array(surprises), [10, 35], axis=2):
        assert [links.mean(), links.std()] == pytest.approx([0, 1], abs=0.12)
    ours, theirs = np.array(errors).swapaxes(0, 1).reshape(2, -1).std(axis=1)
    assert ours < 0.98 * theirs


@pytest.mark.parametrize("ack", [True, False])
def test_an_answer_moves_the_law_as_bayes_rule_does(ack):
    rng, persistence, correlation = np.random.default_rng(0), 0.8, 0.6 ** np.arange(4)
    among = correlation[np.abs(np.subtract.outer(range(4), range(4)))]
    before, fresh = rng.multivariate_normal(np.zeros(4), among, (2, 400_000))
    sensitivity, lead = np.array([0.6, 0, 0.4, 0]), 0.9
    noise = np.sqrt(1 - sensitivity @ among @ sensitivity) * rng.standard_normal(len(before))
    now = persistence * before + np.sqrt(1 - persistence**2) * fresh
    now = now[(lead + before @ sensitivity + noise > 0) == ack]

    prior, by_age = GainLaw(np.zeros((4, 1)), np.ones((4, 1)), correlation), np.array([persistence])
    blocks = PastBlocks.none(1, 4, ages=1)
    sent = Expectation(*[None] * 5, z_score=np.array([lead]), sensitivity=sensitivity[None])
    blocks = blocks.with_blocks(blocks.corrected(prior, by_age), sent)
    law = blocks.answered(np.array([ack])).corrected(prior, by_age)
    scale, explained = law.factors[0, :, 0], law.factors[0, :, 1:]
    assert law.log_gain[:, 0] == pytest.approx(now.mean(axis=0), abs=0.01)
    assert law.spread[:, 0] == pytest.approx(now.std(axis=0), abs=0.01)
    after = among * np.outer(scale, scale) - explained @ explained.T
    assert after == pytest.approx(np.corrcoef(now.T), abs=0.01)
