import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from fdmc_agents import episode_bound, make_policy, upper_bound
from fdmc_agents.benchmark.play import play_bound, play_policy
from fdmc_agents.objectives.table import specifics_of
from fdmc_agents.objectives.traffic import TrafficSubproblem, offered_rates
from fdmc_agents.solvers.bounds import rate_region
from fdmc_agents.solvers.bounds.bundle import find_prices
from fdmc_gym import Allocation, record_trace
from fdmc_gym.episodes import Episode
from helpers import NETWORK, TINY, make, slots_of_episode

DEMANDS = ("full-buffer", "fair", "traffic")
RANDOM_PRIORITIES = {"downlink_weight": "random", "uplink_weight": "random"}


def play(env, act, **reset):
    observation, _ = env.reset(**reset)
    total, truncated = 0.0, False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(act(observation))
        total += reward
    return total


def return_of(name, env, **reset):
    policy, state = make_policy(name, env), None

    def act(observation):
        nonlocal state
        action, state = policy.predict(observation, state=state)
        return action

    return play(env, act, **reset)


def best_return(env, seed, shares=(0, 0.003, 0.03, 0.2, 1)):
    """The best of all sequences of actions on a grid, for a single subcarrier."""
    (bs_w, *uplink_w), k = env.scenario.budgets_w, env.scenario.n_downlink
    allocations = [
        Allocation([m], [r], [p * bs_w], [q * uplink_w[r]])
        for m, r in itertools.product(range(k), range(len(uplink_w)))
        for p, q in itertools.product(shares, repeat=2)
        if 1 in (p, q)  # raising both powers in step helps both links
    ]
    actions = np.array([env.encode_action(allocation) for allocation in allocations])
    plans = np.array(
        list(itertools.product(range(len(actions)), repeat=env.scenario.episode_slots))
    )
    rows = gym.make_vec("FDMC-v0", len(plans), **env.scenario.keywords())
    rows.reset(seed=[seed] * len(plans))
    return sum(rows.step(actions[choice])[1] for choice in plans.T).max()


@pytest.mark.parametrize("demand", DEMANDS)
@pytest.mark.parametrize("seed", range(3))
def test_exhaustive_search_comes_near_the_bound_and_never_passes_it(demand, seed):
    keywords = {"n_subcarriers": 1, "n_downlink": 1 + seed % 2, "n_uplink": 1, "demand": demand}
    if demand == "traffic":
        keywords |= {"load_bps_hz": 20, "packet_bits": 200, "burst_share": 0.8, "deadline_slots": 2}
    env = make(episode_slots=3 - seed % 2, **keywords, **RANDOM_PRIORITIES)
    assert 0.9 < best_return(env, seed) / episode_bound(env, seed=seed) <= 1


@st.composite
def scenarios(draw):
    k, j = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    priority = st.sampled_from([0.0, 1e-200, 1e-3, 0.5, 1.0])
    choices = {
        "demand": DEMANDS,
        "n_subcarriers": (1, 3, 8),
        "episode_slots": (1, 2, 7),
        "noise_dbm": (-200, -125, -60),
        "bs_power_dbm": (-np.inf, 0, 31),
        "uplink_power_dbm": (-np.inf, 18),
        "report_delay_slots": (0, 2),
        "report_error_db": (None, -5),
    }
    keywords = {name: draw(st.sampled_from(values)) for name, values in choices.items()}
    if keywords["demand"] == "traffic":
        keywords["load_bps_hz"] = draw(st.sampled_from([0, 1, 10, 200]))
        keywords["deadline_slots"] = draw(st.sampled_from([1, 2, 3, 20]))
        keywords["buffer_bits"] = draw(st.sampled_from([150, 40_000]))
        keywords["packet_bits"] = 100
    for name, count in (("downlink_weight", k), ("uplink_weight", j)):
        keywords[name] = draw(
            st.just("random") | st.lists(priority, min_size=count, max_size=count)
        )
    return keywords | {"n_downlink": k, "n_uplink": j}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=80, deadline=None, derandomize=True)
@given(scenarios(), st.integers(0, 1000))
def test_no_policy_beats_the_bound(keywords, seed):
    env = make(**keywords)
    bound = episode_bound(env, seed=seed)
    assert np.isfinite(bound)
    for name in ("sca", "greedy", "half-duplex", "random"):
        assert return_of(name, env, seed=seed) <= bound


def test_with_full_buffers_it_is_the_sum_of_the_slots_bounds():
    env = make("FDMC-Mobile-v0", **TINY, **RANDOM_PRIORITIES, episode_slots=5)
    slots = slots_of_episode(env, seed=2)
    assert episode_bound(env, seed=2) == pytest.approx(sum(map(upper_bound, slots)), rel=1e-5)


def test_a_lone_fair_user_is_bounded_by_the_utility_of_water_filling():
    env = make("FDMC-Fair-v0", **TINY | {"n_downlink": 1}, uplink_weight=0, episode_slots=5)
    best = return_of("downlink-only", env, seed=0)
    assert best <= episode_bound(env, seed=0) <= best + 1e-4


def test_light_traffic_is_bounded_by_what_is_offered():
    env = make("FDMC-Traffic-v0", load_bps_hz=0.2, episode_slots=8, noise_dbm=-150)
    best = return_of("sca", env, seed=1)
    assert 0 < best <= episode_bound(env, seed=1) <= best * 1.001


@pytest.mark.parametrize("demand", ["fair", "traffic"])
def test_foresight_comes_within_a_fifth_of_a_percent(demand):
    env = make("FDMC-Small-v0", n_subcarriers=32, episode_slots=15, demand=demand, noise_dbm=-110)
    episode = Episode("train", 1, 0)
    users = specifics_of(env.scenario.objective).subproblem(env.scenario, episode)
    reached = users.reached(find_prices(rate_region.RateRegion(env.scenario, episode), users).rates)
    gap = episode_bound(env, seed=1) - reached  # on Fair, a difference of logarithms
    assert 0 < gap < 0.002 * (1 if demand == "fair" else reached)
    assert return_of("sca", env, seed=1) < reached - gap


@pytest.mark.parametrize("deadline_slots", [1, 2, 3, 30])
def test_traffic_agrees_with_a_linear_program_on_fixed_rates(deadline_slots):
    keywords = TINY | RANDOM_PRIORITIES | {"deadline_slots": deadline_slots, "packet_bits": 100}
    env = make("FDMC-Traffic-v0", **keywords, episode_slots=8)
    episode = Episode("train", 4, 0)
    offered, users = offered_rates(env.scenario, episode), TrafficSubproblem(env.scenario, episode)
    rates = np.random.default_rng(0).exponential(offered.mean(), offered.shape)
    priority = make(**TINY, **RANDOM_PRIORITIES)
    priority.reset(seed=4)

    flows = [(a, t, u) for a, t, u in np.ndindex(8, 8, 5) if a <= t < a + deadline_slots]
    uses = np.zeros((2, *offered.shape, len(flows)))
    for column, (a, t, u) in enumerate(flows):
        uses[0, a, u, column] = uses[1, t, u, column] = 1
    worth = [priority.demand.weight[0, u] for _, _, u in flows]
    program = linprog(np.negative(worth), uses.reshape(-1, len(flows)), np.ravel([offered, rates]))
    price = -program.ineqlin.marginals.reshape(2, *offered.shape)[1]

    assert users.reached(rates) == pytest.approx(-program.fun)
    for tried in (price, users.price_at(price)):
        assert users.surplus(tried) + (tried * rates).sum() == pytest.approx(-program.fun)


@pytest.mark.parametrize("demand", DEMANDS)
def test_a_trace_has_the_bound_of_the_channel_that_it_recorded(demand, tmp_path):
    keywords = {"demand": demand, "episode_slots": 4}
    env = make(**TINY, **keywords)
    record_trace(env, tmp_path / "trace.npz", episodes=2, seed=5)
    replay = make(trace=tmp_path / "trace.npz", **keywords)
    reset = {"seed": 5, "options": {"episode": 1}}
    assert episode_bound(replay, **reset) == episode_bound(env, **reset)


def test_an_episode_too_long_to_keep_has_the_same_bound(monkeypatch):
    env = make("FDMC-Fair-v0", **TINY, episode_slots=3)
    kept = episode_bound(env, seed=0)
    monkeypatch.setattr(rate_region, "MAX_KEPT_GAINS", 0)
    assert episode_bound(env, seed=0) == kept


def test_it_bounds_the_episode_that_the_same_reset_plays_and_leaves_the_env_alone():
    env = gym.make("FDMC-v0", **TINY, episode_slots=2, split="validation")
    for reset in (
        {},
        {},
        {"options": {"split": "train"}},
        {"seed": 3},
        {"options": {"episode": 9}},
    ):
        bound = episode_bound(env, **reset)
        slots = slots_of_episode(env.unwrapped, **reset)
        assert bound == pytest.approx(sum(map(upper_bound, slots)))

    env.reset(seed=1)
    twin, action = copy.deepcopy(env), np.zeros(env.action_space.shape, np.float32)
    episode_bound(env, seed=8, options={"split": "test"})
    assert env.step(action)[1] == twin.step(action)[1]
    assert np.array_equal(env.reset()[0], twin.reset()[0])


def test_what_it_cannot_bound_is_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"single cell.*interfere"):
        episode_bound(make(NETWORK), seed=0)
    with pytest.raises(ValueError, match="Lower episode_slots"):
        episode_bound(make("FDMC-Traffic-v0", episode_slots=10**8), seed=0)
    with pytest.raises(TypeError, match=r"gym\.make"):
        episode_bound("FDMC-v0", seed=0)


def test_the_bound_is_tight_on_a_flat_band():
    """The users must share the band, which no slot's best allocation at one price shows."""
    env = make("FDMC-Fair-v0", fading="none", speed_kmh=None, episode_slots=6)
    reached = play_policy(env, make_policy("sca-myopic", env), "validation", 1)["score"]
    assert reached < play_bound(env, "validation", 1)["score"] < 1.01 * reached
