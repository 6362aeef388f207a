"""The learners on each objective, on a coded link and on inexact reports."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from fdmc_agents import leaderboard, make_policy
from fdmc_agents.policies.shipped import shipped_notes
from fdmc_agents.rl import SharedPolicy
from fdmc_agents.rl.memory import make_memory
from fdmc_agents.rl.models import make_model
from fdmc_agents.rl.models.forecast_model import ForecastModel, LearnedForecaster
from fdmc_agents.rl.models.mcs_model import McsModel
from fdmc_agents.rl.models.node_inputs import Reading, read_nodes
from fdmc_agents.training import curves, loop
from fdmc_agents.training.credit_pg.coded_samples import CodedSamples
from fdmc_agents.training.credit_pg.forecast_fit import fit_forecast
from fdmc_gym import Utility
from fdmc_gym.episodes import Episode
from fdmc_gym.simulator.cell import Simulator
from helpers import TINY, make

CELL = TINY | {"episode_slots": 4}
MODEM = "FDMC-Modem-v0"


@pytest.fixture
def train(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "reference_scores", lambda env: {})
    monkeypatch.setattr(curves.LearningCurve, "plot", lambda *_: None)

    def run(agent, env_id, keywords, start=None, **tuning):
        keywords = CELL | keywords
        return loop.train(agent, env_id, tmp_path, keywords=keywords, tuning=tuning, start=start)

    return run


@pytest.mark.parametrize(("agent", "steps"), [("credit-pg", 160), ("ppo", 6144)])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("FDMC-QoS-v0", {"minimum_rate_bps_hz": 1}),
        ("FDMC-Energy-v0", {}),
        ("FDMC-v0", {"objective": Utility(np.sqrt, power_price=2.0)}),
        ("FDMC-v0", {"link": "coded", "sinr_gap_db": 12, "evm": 0.1}),
    ],
)
def test_an_agent_learns_another_task_than_the_sum_rate(train, agent, steps, env_id, keywords):
    # From budgets that are overspent, ppo's small changes of power seldom find a saving.
    saves_power = make(env_id, **keywords).scenario.objective.power_cost.per_w > 0
    start = None if agent == "ppo" and saves_power else agent
    history = train(agent, env_id, keywords, start=start, steps=steps, other_channels=0)
    before, after = history["first_score"], history["scores"][-1]
    assert after > before + 0.1 * abs(before)


@pytest.mark.parametrize("agent", ["credit-pg", "ppo"])
def test_a_plain_function_is_refused_with_what_to_do(train, agent):
    with pytest.raises(ValueError, match="Utility, or train ppo-mlp"):
        train(agent, "FDMC-v0", {"objective": lambda info: info["uplink_rate"].min()})


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize("agent", ["ppo-mlp", "sac-mlp"])
@pytest.mark.parametrize("objective", ["energy", lambda info: info["uplink_rate"].min()])
def test_an_mlp_trains_on_any_objective_with_codes(train, agent, objective, tmp_path):
    train(agent, MODEM, {"objective": objective}, steps=8, n_envs=2, width=4)
    env = make(MODEM, **CELL, objective=objective)
    assert make_policy(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(ValueError, match='link="coded"'):
        make_policy(tmp_path, make(**CELL, objective=objective))


def test_numpy_and_pytorch_propose_alike():
    env = make("FDMC-Fair-v0", **TINY)
    observations = np.array([env.reset(seed=seed)[0] for seed in range(3)])
    model = make_model(Reading(2), "lean", 8, 4, 3, 4.0)
    acting = model.in_numpy(env.scenario.sizes)(observations)
    learning = model(torch.from_numpy(observations), env.scenario.sizes)
    for ours, theirs in zip(acting[:2], learning[:2], strict=True):
        assert ours == pytest.approx(theirs.detach().numpy(), abs=1e-4)


def test_a_links_coded_credit_is_what_its_user_would_lose_without_it():
    torch.manual_seed(0)
    scenario = make(MODEM, **TINY | {"n_subcarriers": 8}).scenario
    simulator = Simulator(scenario, 1)
    inputs = read_nodes(simulator.reset([Episode("train", 0, 0)]), scenario.sizes, Reading(4))
    model = McsModel(Reading(4).n_channels, scenario.curve)
    # Subcarriers 0 and 3 are not near each other, and a share of 0.5 from each leaves some over.
    user, shares = np.zeros((2, 1, 8), int), np.zeros((2, 1, 8))
    shares[0, 0, [0, 3]] = 0.5
    both = CodedSamples(simulator, user, shares, model, inputs)
    nudged = CodedSamples(simulator, user, shares * 1.01, model, inputs)
    slope = (nudged.user_rate - both.user_rate).sum() / 0.01
    assert both.elasticity(np.ones((1, 1, 5))).sum() == pytest.approx(slope, rel=0.05)
    shares[0, 0, [0, 3]] = 0.25, 0  # the same watts, now that one link has the whole budget
    alone = CodedSamples(simulator, user, shares, model, inputs)
    assert both.rate[0, 0, 0, 3] == pytest.approx((both.user_rate - alone.user_rate).sum(), 1e-4)


def test_the_memory_of_acks_marks_where_each_block_was_sent():
    env = make(MODEM, **TINY)
    memory, observation = make_memory(env.scenario, "lean", ("a", "b")), env.reset(seed=0)[0]
    action = make_policy("sca-olla", env).predict(observation)[0]
    state = memory.after(observation[None], memory.blank(1), action[None])
    observation, *_, info = env.step(action)
    recalled = memory.recall(observation[None], state)
    last = read_nodes(recalled, env.scenario.sizes, memory.reading).channels[:, -1, :, 0]
    allocation, expected = env.decode_action(action), np.zeros((2, 4, 4))
    sign, i = 2 * info["ack"] - 1, np.arange(4)
    m, r = allocation.downlink_user, allocation.uplink_user
    expected[0, 1 + m, i] = sign[m] * (allocation.downlink_power_w > 0)
    expected[1, r, i] = sign[2 + r] * (allocation.uplink_power_w > 0)
    assert np.array_equal(last, expected) and expected.any()


def test_a_forecast_learns_to_beat_the_newest_report_and_forgets_with_the_episode():
    torch.manual_seed(0)
    scenario = make("FDMC-Mobile-v0", n_subcarriers=32, n_downlink=4, n_uplink=4).scenario
    model, simulator = ForecastModel(), Simulator(scenario, 2)
    fit_forecast(model, scenario, 60, seed=0)
    coder, state, errors = simulator.observations, None, []
    forecaster = LearnedForecaster(model, coder)
    observations = simulator.reset([Episode("validation", 0, number) for number in range(2)])
    for _ in range(20):
        estimates, (state, _) = forecaster.step(observations, [state, None])
        truth = coder.encode_gains(simulator.true_gains())
        errors.append(
            [np.mean((coder.split(o)[0] - truth)[0] ** 2) for o in (estimates, observations)]
        )
        assert estimates[1] == pytest.approx(forecaster.step(observations, [None, None])[0][1])
        observations = simulator.step(np.zeros((2, simulator.actions.size)))[0]
    learned, newest = np.mean(errors, axis=0)
    assert learned < 0.6 * newest


def test_the_policy_class_draws_and_scores_an_mcs():
    env = make(MODEM, **TINY)
    model = PPO(SharedPolicy, env, n_steps=8, batch_size=8, policy_kwargs={"n_downlink": 2}, seed=0)
    model.learn(8)
    rows = torch.as_tensor(np.array([env.reset(seed=0)[0]] * 2))
    actions, _, log_prob = model.policy(rows)
    assert actions[0].numpy() in env.action_space
    actions[1, -5:] = -0.99
    changed = model.policy.evaluate_actions(rows, actions)[1] - log_prob
    assert abs(changed[0]) < 1e-3 and changed[1] < -1


@pytest.mark.parametrize(
    ("agent", "env_id", "keywords", "words"),
    [
        ("credit-pg", "FDMC-Energy-v0", {}, None),
        ("credit-pg", "FDMC-Mobile-v0", {}, None),
        ("ppo", "FDMC-Network-v0", {}, None),
        ("ppo", "FDMC-Energy-v0", {}, "this objective."),
        ("credit-pg", "FDMC-Energy-v0", {"static_power_w": 2}, "this static_power_w."),
        ("credit-pg", "FDMC-v0", {"objective": Utility(np.sqrt)}, "this objective."),
        ("credit-pg", "FDMC-v0", {"evm": 0.1}, "this evm."),
        ("credit-pg", MODEM, {"speed_kmh": 3}, None),
        ("credit-pg", MODEM, {"speed_kmh": 200}, "for this speed_kmh. An outer loop"),
        ("credit-pg", MODEM, {"objective": "energy"}, "for this objective. An outer loop"),
        ("ppo", MODEM, {}, "An outer loop"),
    ],
)
def test_a_shipped_agent_says_what_it_was_not_trained_for(agent, env_id, keywords, words):
    notes = shipped_notes(agent, make(env_id, **keywords).scenario)
    assert words in notes[0] if words else not notes


def test_the_note_reaches_the_table():
    table = leaderboard(MODEM, ["ppo"], episodes=2, bound=False, progress=False, keywords=CELL)
    assert "ppo was not trained for this link" in " ".join(str(table).split())
