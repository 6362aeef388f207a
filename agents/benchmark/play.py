"""Playing one episode. Everything that is recorded comes from the environment or the clock."""

import time
from typing import Any

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.demand import FAIR_RATE_FLOOR
from fdmc_gym.scenario import Scenario

from ..policies.rules import Policy
from ..solvers.bound import upper_bound

Record = dict[str, Any]
TRAFFIC_TOTALS = ("arrived_bits", "dropped_bits", "delivered_bits", "delay_bit_seconds")


def has_bound(scenario: Scenario) -> bool:
    """The per-slot bound applies where the reward is the weighted sum throughput."""
    return scenario.demand == "full-buffer"


def on_ratio_scale(scenario: Scenario, score: Any) -> Any:
    """What percents are taken of. A ratio of two utilities says little, so a utility becomes
    the rate that would give it if every user had that rate."""
    return FAIR_RATE_FLOOR * np.expm1(score) if scenario.demand == "fair" else score


def play_policy(env: FdmcEnv, policy: Policy, split: str, episode: int) -> Record:
    """`score` is what the scenario ranks by. Rates are means over the episode, in bit/s/Hz."""
    scenario, n_slots = env.scenario, env.scenario.episode_slots
    observation, info = env.reset(options={"split": split, "episode": episode})
    state, total_reward, deciding_s, full_duplex = None, 0.0, 0.0, 0.0
    user_rate = np.zeros(scenario.sizes.n_users)
    for slot in range(n_slots):
        started = time.perf_counter()
        answer = policy.predict(
            observation, state=state, episode_start=np.array([slot == 0]), deterministic=True
        )
        deciding_s += time.perf_counter() - started
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError("predict must return two values: the action and the state.")
        action, state = answer
        observation, reward, _, _, info = env.step(action)
        total_reward += reward
        full_duplex += info["full_duplex_share"]
        user_rate += np.concatenate([info["downlink_rate"], info["uplink_rate"]])

    if scenario.demand == "traffic":  # capacity that carried nothing is nobody's rate
        user_rate = info["delivered_bits"] / (scenario.bandwidth_hz * scenario.slot_duration_s)
    user_rate /= n_slots
    is_fair = scenario.demand == "fair"
    return {
        "score": total_reward if is_fair else total_reward / n_slots,
        "throughput": float(user_rate.sum()) if is_fair else total_reward / n_slots,
        "user_rate": user_rate.tolist(),
        "full_duplex_share": full_duplex / n_slots,
        "decision_s": deciding_s / n_slots,
        **{name: float(info[name].sum()) for name in TRAFFIC_TOTALS if name in info},
    }


def play_bound(env: FdmcEnv, split: str, episode: int) -> Record:
    """The mean bound on the true channel, which does not depend on the actions."""
    env.reset(options={"split": split, "episode": episode})
    silence, total = np.full(env.action_space.shape or (), -1.0), 0.0
    for _ in range(env.scenario.episode_slots):
        total += upper_bound(env.slot)
        env.step(silence)
    return {"score": total / env.scenario.episode_slots}
