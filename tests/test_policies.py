import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import make_policy, solve
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.policies.forecasts.linear import WINDOW_SLOTS, Forecaster
from fdmc_agents.policies.table import POLICIES
from fdmc_gym import DictObservation, MultiDiscreteAction, throughput
from helpers import TINY, make, needs_rl

EVERY_POLICY = [
    pytest.param(name, marks=[needs_rl] * bool(entry.extra))
    for name, entry in POLICIES.items()
    if entry.rule and not entry.needs_codes
]
pytestmark = pytest.mark.filterwarnings("ignore:sca-paper")


@pytest.mark.parametrize("name", ["sca", "optimal", "greedy", "decoupled", "downlink-only"])
def test_a_solver_earns_as_a_policy_what_it_does_alone(name):
    env = make("FDMC-Small-v0", uplink_weight="random")
    observation, _ = env.reset(seed=0)
    expected = throughput(env.slot, solve(env.slot, name))
    action, _ = make_policy(name, env).predict(observation)
    assert action in env.action_space
    assert env.step(action)[1] == pytest.approx(expected, rel=1e-4)


@needs_rl
@pytest.mark.parametrize("name", EVERY_POLICY)
def test_evaluate_policy_runs_on_every_policy(name):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    env = make_vec_env("FDMC-Mobile-v0", 2, seed=0, env_kwargs={"episode_slots": 2, **TINY})
    assert evaluate_policy(make_policy(name, env, seed=0), env, n_eval_episodes=2)[0] > 0


@pytest.mark.parametrize("name", EVERY_POLICY)
@pytest.mark.parametrize(
    "keywords",
    [
        {"n_subcarriers": 1, "n_downlink": 1, "n_uplink": 1},
        {"downlink_weight": 0, "uplink_weight": 0},
        {"bs_power_dbm": -np.inf, "uplink_power_dbm": -np.inf},
        {"noise_dbm": -245},
        {"noise_dbm": -5, "report_delay_slots": 1, "fading": "none"},
    ],
)
def test_every_policy_plays_odd_cells_without_nan(name, keywords):
    env = make(**TINY | keywords, episode_slots=1 if name == "sca-paper" else 3)
    assert 0 <= play_policy(env, make_policy(name, env, seed=0), "validation", 0)["score"] < np.inf


def test_half_duplex_alternates_and_starts_again_with_each_episode():
    envs = gym.make_vec("FDMC-Small-v0", 2)
    observations, _ = envs.reset(seed=0)
    policy, state, served = make_policy("half-duplex", envs), None, []
    for start in ([True, True], [False, True], [False, False]):
        actions, state = policy.predict(observations, state, np.array(start))
        observations, _, _, _, info = envs.step(actions)
        assert not info["full_duplex_share"].any()
        served.append(["down" if power else "up" for power in info["bs_power_w"]])
    assert served == [["down", "down"], ["up", "down"], ["down", "up"]]


def test_round_robin_continues_from_slot_to_slot_and_splits_each_budget_evenly():
    env = make(n_subcarriers=4, n_downlink=2, n_uplink=1)
    policy, state, (observation, _) = make_policy("round-robin", env), None, env.reset(seed=0)
    bs_w, uplink_w = env.scenario.budgets_w
    for turns in ([0, 1, 2, 0], [1, 2, 0, 1], [2, 0, 1, 2], [0, 1, 2, 0]):
        action, state = policy.predict(observation, state)
        allocation, is_down = env.decode_action(action), np.less(turns, 2)
        assert list(np.where(is_down, allocation.downlink_user, 2)) == turns
        assert allocation.downlink_power_w == pytest.approx(bs_w * is_down / is_down.sum())
        assert allocation.uplink_power_w == pytest.approx(uplink_w * ~is_down / (~is_down).sum())


@pytest.mark.parametrize("name", ["half-duplex", "central-half-duplex"])
def test_half_duplex_has_a_note_if_its_turns_are_unequal(name):
    notes = [POLICIES[name].notes(make(**TINY, episode_slots=n).scenario) for n in (1, 4, 5)]
    assert "0 of 1 slots" in notes[0][0] and not notes[1] and "2 of 5 slots" in notes[2][0]


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        ("FDMC-Mobile-v0", "sca-mean"),
        ("FDMC-Traffic-v0", "sca-lookahead"),
        ("FDMC-Modem-v0", "round-robin"),
        ("FDMC-Modem-v0", "sca-expected"),
    ],
)
def test_each_row_has_its_own_state_which_can_be_used_twice(env_id, name):
    env = make(env_id, **TINY)
    policy, state, (observation, _) = make_policy(name, env), None, env.reset(seed=0)
    for _ in range(4):
        actions, state = policy.predict(np.array([observation] * 2), state)
        observation = env.step(actions[0])[0]
    both = np.array([observation] * 2)
    continued, afresh = policy.predict(both, state)[0][0], policy.predict(observation)[0]
    mixed, _ = policy.predict(both, state, episode_start=[False, True])
    assert np.array_equal(mixed, [continued, afresh])


@pytest.mark.parametrize("name", ["half-duplex", "sca-mean"])
def test_dropping_the_state_gives_a_warning(name):
    env = make("FDMC-Mobile-v0", **TINY)
    policy, (observation, _) = make_policy(name, env), env.reset(seed=0)
    with pytest.warns(UserWarning, match="state"):
        for _ in range(5):
            policy.predict(observation)


def test_the_seed_decides_the_random_policy():
    env = make()
    observation, _ = env.reset(seed=0)
    one, same, other = (
        make_policy("random", env, seed=s).predict(observation)[0] for s in (1, 1, 2)
    )
    assert np.array_equal(one, same) and not np.array_equal(one, other)


def test_a_dict_observation_gives_the_same_action():
    flat, shaped = (
        gym.make("FDMC-Fair-v0", **TINY),
        DictObservation(gym.make("FDMC-Fair-v0", **TINY)),
    )
    actions = [make_policy("sca", env).predict(env.reset(seed=0)[0])[0] for env in (flat, shaped)]
    assert np.array_equal(*actions)


def forecasts(**keywords):
    """Reports, estimates and true gains, over the links' mean, once the window is full."""
    env = make(
        "FDMC-Mobile-v0",
        inner_radius_m=100,
        outer_radius_m=100,
        n_downlink=60,
        n_uplink=1,
        **keywords,
    )
    forecaster, state, seen = Forecaster(env.scenario), None, []
    observation, _ = env.reset(seed=1)
    for _ in range(50):
        estimate, state = forecaster.act(observation, state)
        slots = (env.decode_observation(observation), env.decode_observation(estimate), env.slot)
        seen.append([slot.downlink_gain / 10**5.259 for slot in slots])
        observation = env.step(np.zeros(env.action_space.shape))[0]
    return np.moveaxis(seen[WINDOW_SLOTS:], 1, 0).reshape(3, -1)


@pytest.mark.parametrize(
    "keywords", [{}, {"speed_kmh": 5}, {"delay_spread_s": None, "report_delay_slots": 1}]
)
def test_the_estimate_is_a_conditional_mean(keywords):
    reports, estimates, truth = forecasts(**keywords)
    error = np.mean((estimates - truth) ** 2)
    assert error < 0.9 * min(np.mean((reports - truth) ** 2), truth.var())
    for group in np.array_split(np.argsort(estimates), 4):
        assert truth[group].mean() == pytest.approx(estimates[group].mean(), rel=0.15)


def test_sca_mean_remembers_its_window_and_nothing_more():
    env = make("FDMC-Mobile-v0", **TINY)
    policy = make_policy("sca-mean", env)
    observations = [env.reset(seed=0)[0]]
    observations += [env.step(np.zeros(28))[0] for _ in range(WINDOW_SLOTS + 3)]

    def last_action(history):
        state = None
        for observation in history:
            action, state = policy.predict(observation, state)
        return action

    assert np.array_equal(last_action(observations), last_action(observations[-WINDOW_SLOTS:]))
    assert not np.array_equal(
        last_action(observations), last_action(observations[1 - WINDOW_SLOTS :])
    )


def test_sca_mean_beats_sca_on_stale_reports():
    env = make("FDMC-Mobile-v0", n_subcarriers=32, n_downlink=5, n_uplink=5)
    mean, plain = (
        play_policy(env, make_policy(n, env), "validation", 0)["score"] for n in ("sca-mean", "sca")
    )
    assert mean > 1.02 * plain


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("scaa", "Did you mean 'sca'.*half-duplex"),
        ("ppo-mlp", "fdmc train"),
        ("runs/nothing.zip", "no policy at"),
        ("no_such_module:make", "cannot be imported"),
        ("json:lods", "Did you mean 'loads'"),
        ("builtins:id", "predict"),
        (3, "name or a path"),
    ],
)
def test_a_mistaken_name_says_what_to_do(name, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_policy(name, make(**TINY))


def test_a_mistaken_environment_or_observation_says_what_to_do():
    env = gym.make("FDMC-Small-v0")
    with pytest.raises(TypeError, match=r"gym\.make"):
        make_policy("sca", "FDMC-Small-v0")
    with pytest.raises(ValueError, match="MultiDiscreteAction"):
        make_policy("sca", MultiDiscreteAction(env))
    for observation in (env.reset(seed=0), np.zeros(5), np.full(134, np.nan), np.full(134, -1.0)):
        with pytest.raises((ValueError, TypeError), match="observation"):
            make_policy("sca", env).predict(observation)
