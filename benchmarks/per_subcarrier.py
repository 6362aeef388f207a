"""Stock learners and rules in PerSubcarrier, and the time of a step. See docs/per-subcarrier.md.

Each finished training and score is kept in the folder, so a run can be stopped and started again.
The episodes are played side by side, since `predict` takes as long for one row as for a hundred.
`check` shows that this gives the leaderboard's scores.
"""

import argparse
import json
import tempfile
import time
import zlib
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.noise import NormalActionNoise

from fdmc_agents import Entry, episode_results, leaderboard, make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import comparable_scores, reference_of, scoring_of
from fdmc_agents.benchmark.statistics import interval, mapped, mean_of, percent
from fdmc_agents.rl import FdmcVecEnv
from fdmc_gym import FdmcEnv, PerSubcarrier, parallel_env
from fdmc_gym.batch import make_simulator
from fdmc_gym.encoding import from_log_scale
from fdmc_gym.episodes import Episode
from fdmc_gym.files.atomic import atomic_write
from fdmc_gym.per_subcarrier.view import CANDIDATE_FEATURES, View
from fdmc_gym.scenario import PRESETS, make_scenario

BASE, FAIR, TRAFFIC, NETWORK = "FDMC-v0", "FDMC-Fair-v0", "FDMC-Traffic-v0", "FDMC-Network-v0"
SMALL = "FDMC-Small-v0"


class Learner(NamedTuple):
    algorithm: str
    env_id: str
    steps: int
    n_envs: int
    episode_slots: int | None  # in training: short episodes show more drops of the users
    arguments: dict[str, Any]
    action: str = "discrete"


@dataclass
class Falling:
    """A learning rate that falls in a line to zero."""

    first: float

    def __call__(self, remaining: float) -> float:
        return self.first * remaining


PPO = {"learning_rate": Falling(3e-3), "n_steps": 64, "batch_size": 256, "n_epochs": 4}
DQN = {"learning_rate": Falling(3e-3), "batch_size": 128, "train_freq": 1}
OFF_POLICY = {
    "learning_rate": Falling(3e-3),
    "learning_starts": 4_000,
    "policy_kwargs": {"net_arch": [64, 64]},
}
SAC = OFF_POLICY | {"ent_coef": 0.005}
TD3 = OFF_POLICY | {
    "action_noise": NormalActionNoise(np.zeros(8), np.full(8, 0.3)),
    "learning_starts": 8_000,
    "gradient_steps": 2,
    "policy_delay": 4,
    "policy_kwargs": {"net_arch": [64, 64], "n_critics": 1},
}
LEARNERS = {
    "dqn": Learner("DQN", BASE, 60_000, 16, 2, DQN),
    "ppo": Learner("PPO", BASE, 100_000, 32, 2, PPO),
    "ppo-fair": Learner("PPO", FAIR, 120_000, 32, None, PPO),
    "ppo-traffic": Learner("PPO", TRAFFIC, 150_000, 32, None, PPO),
    "sac": Learner("SAC", BASE, 32_000, 16, 2, SAC, "continuous"),
    "td3": Learner("TD3", BASE, 56_000, 16, 2, TD3, "continuous"),
    "ppo-network": Learner("PPO", NETWORK, 200_000, 8, None, PPO | {"n_steps": 32}),
}
# A link that gains little now is better left for a later subcarrier. Tuned on validation episodes.
TOLLS = {TRAFFIC: 0.15}


def train(learner: Learner, seed: int) -> Any:
    keywords = {"episode_slots": learner.episode_slots} if learner.episode_slots else {}
    wrap = partial(PerSubcarrier, action=learner.action)
    envs = FdmcVecEnv(learner.env_id, learner.n_envs, wrap=wrap, **keywords)
    # Environment i gets seed + i, so the seeds are far apart.
    algorithm, arguments = getattr(sb3, learner.algorithm), deepcopy(learner.arguments)
    model = algorithm("MlpPolicy", envs, gamma=0, seed=1000 * seed, **arguments)
    return model.learn(learner.steps)


class Rule:
    """The action with the most gain, less dilution and price, as read from the observation."""

    def __init__(self, env_id: str) -> None:
        scenario = make_scenario(env_id, {})
        view = View(scenario, 1)
        self._n_downlink, self._n_offered = view.counts[0], sum(view.counts)
        self._candidate, level = view.actions.choices  # (2, actions)
        self._share, self._rate = level / level.max(axis=1, keepdims=True), scenario.curve.rate
        self._toll = TOLLS.get(env_id, 0.0)

    def predict(self, observation: np.ndarray, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        rows, share = np.atleast_2d(observation), self._share
        end, (m, r) = len(CANDIDATE_FEATURES) * self._n_offered, self._candidate
        features = rows[:, :end].reshape(len(rows), -1, self._n_offered).swapaxes(0, 1)
        gain, half_gain, dilution, price, snr = features[..., self._candidate]  # (B, 2, actions)
        snr, price = from_log_scale(snr), from_log_scale(price)
        cross = end + m * (self._n_offered - self._n_downlink) + r - self._n_downlink
        inr = from_log_scale(rows[:, [cross, np.full_like(cross, -2)]])

        part = self._rate(snr * share / (1 + inr * share[::-1])) / (self._rate(snr) + 1e-30)
        gained = 2 * np.minimum(part * half_gain, half_gain / 2 + (part - 0.5) * (gain - half_gain))
        net = gained - share * (dilution + price) - self._toll * (share > 0)
        return net.sum(axis=1).argmax(axis=1).reshape(observation.shape[:-1]), None


def play(env_id: str, action: str, act: Any, split: str, n_episodes: int, **keywords: Any) -> Any:
    """The score of each episode. `act` takes the observations of all of them at once."""
    scenario = make_scenario(env_id, keywords)
    simulator, returns = make_simulator(scenario, n_episodes), np.zeros(n_episodes)
    seen = simulator.reset([Episode(split, 0, number) for number in range(n_episodes)])
    view = View(scenario, seen[..., 0].size, action)
    view.start_episode(seen.reshape(-1, seen.shape[-1]))
    while not simulator.truncated:
        while not view.is_slot_decided:
            view.decide(act(view.observe()))
        seen, rewards, _ = simulator.step(view.slot_actions())
        view.start_slot(seen.reshape(-1, seen.shape[-1]))
        returns += rewards
    return list(map(scoring_of(scenario.describe()).score, returns))


def acting(policy: Any) -> Any:
    return lambda observations: policy.predict(observations, deterministic=True)[0]


def rules(env_id: str, action: str) -> dict[str, Any]:
    scenario, rng = make_scenario(env_id, {}), np.random.default_rng(0)
    space = View(scenario, 1, action).actions.space()
    if action == "continuous":
        return {"a random Box": lambda rows: rng.uniform(-1, 1, (len(rows), *space.shape))}
    return {
        "the first pair": lambda rows: [0] * len(rows),
        "a random action": lambda rows: rng.integers(space.n, size=len(rows)),
        "the rule": acting(Rule(env_id)),
    }


def play_builtin(env_id: str, name: str, split: str, n_episodes: int) -> list[float]:
    env = FdmcEnv(preset=env_id)
    policy = make_policy(name, env)
    return [play_policy(env, policy, split, number)["score"] for number in range(n_episodes)]


def kept(path: Path, work: Any, *arguments: Any) -> Any:
    if not path.exists():
        result = json.dumps(work(*arguments))
        with atomic_write(path) as stream:
            stream.write(result.encode())
    return json.loads(path.read_text())


def train_and_save(learner: Learner, seed: int, path: Path) -> float:
    """Returns the CPU minutes."""
    started = time.process_time()
    train(learner, seed).save(path)
    return (time.process_time() - started) / 60


def percents(env_id: str, split: str, scores: Any, reference: list[float]) -> str:
    """The mean of the seeds with its 95% interval, and then each seed, as on the leaderboard."""
    scenario = make_scenario(env_id, {}).describe()

    def rate(rows: Any) -> Any:
        comparable = comparable_scores(scenario, split, range(len(reference)), np.atleast_2d(rows))
        return mapped(scoring_of(scenario).as_rate, mean_of(comparable))

    whole = percent(rate(scores), rate(reference))
    text = "{:.1f} [{:.1f}, {:.1f}]".format(whole.value, *interval(whole))
    seeds = [f"{percent(rate(own), rate(reference)).value:.1f}" for own in np.atleast_2d(scores)]
    return f"{text}  seeds: {' '.join(seeds)}" if len(seeds) > 1 else text


def table(names: list[str], seeds: int, split: str, n_episodes: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    episodes = split, n_episodes

    def scores(label: str, work: Any, *arguments: Any) -> list[float]:
        return kept(out / f"{label}-{split}-{n_episodes}.json", work, *arguments, *episodes)

    for env_id in dict.fromkeys(LEARNERS[n].env_id if n in LEARNERS else n for n in names):
        own = {n: LEARNERS[n] for n in names if n in LEARNERS and LEARNERS[n].env_id == env_id}
        name = reference_of(make_scenario(env_id, {}).describe())
        reference = scores(f"{env_id}-{name}", play_builtin, env_id, name)
        print(f"{env_id}, in percent of {name}", flush=True)

        name = "half-duplex" if env_id == NETWORK else "greedy"
        rows = {name: scores(f"{env_id}-{name}", play_builtin, env_id, name)}
        for action in dict.fromkeys(["discrete", *(learner.action for learner in own.values())]):
            for name, act in rules(env_id, action).items():
                rows[name] = scores(f"{env_id}-{name}", play, env_id, action, act)
        for name, row in rows.items():
            print(f"  {name:16} {percents(env_id, split, row, reference)}", flush=True)

        for name, learner in own.items():
            row, minutes = [], []
            for seed in range(seeds):
                label = f"{name}-{zlib.crc32(repr(learner).encode()):08x}-{seed}"
                path = out / f"{label}.zip"
                minutes.append(kept(out / f"{label}.json", train_and_save, learner, seed, path))
                act = acting(getattr(sb3, learner.algorithm).load(path))
                row.append(scores(label, play, env_id, learner.action, act))
            text = percents(env_id, split, row, reference)
            print(f"  {name:16} {text}  CPU minutes: at most {max(minutes):.1f}", flush=True)


def check(env_ids: tuple[str, ...], cell: dict[str, Any]) -> None:
    """Two short episodes, played side by side and on the leaderboard."""
    for env_id in env_ids:
        rule = Rule(env_id)
        entries, keywords = {"rule": Entry(rule, wrap=PerSubcarrier)}, cell | {"episode_slots": 3}
        board = leaderboard(env_id, entries, episodes=2, keywords=keywords, bound=False)
        ranked = [row["score"] for row in episode_results(board) if row["policy"] == "rule"]
        side_by_side = play(env_id, "discrete", acting(rule), "test", 2, **keywords)
        np.testing.assert_allclose(side_by_side, ranked, rtol=1e-9)
        print(f"{env_id}: the same scores, {ranked}")


def speed(env_ids: list[str], repeats: int) -> None:
    """A step's CPU time, with its share of the slot's, over that of the stock MLP's `predict`."""
    for env_id in env_ids:
        is_network = env_id == NETWORK
        env = PerSubcarrier(parallel_env(env_id) if is_network else gym.make(env_id))
        models = {}
        for name in ("DQN", "PPO"):
            models[name] = getattr(sb3, name)("MlpPolicy", FdmcVecEnv(env_id, wrap=PerSubcarrier))
        rng, spent_s = np.random.default_rng(0), {name: [] for name in ("step", *models)}
        for seed in range(repeats):
            actions = rng.integers(models["PPO"].action_space.n, size=128)
            if is_network:
                actions = [dict.fromkeys(env.possible_agents, action) for action in actions]
            seen = env.reset(seed=seed)[0]
            rows = [seen["cell_0"] if is_network else seen] * len(actions)
            calls = {name: (acting(model), rows) for name, model in models.items()}
            for name, (call, inputs) in (calls | {"step": (env.step, actions)}).items():
                started = time.process_time()
                list(map(call, inputs))
                spent_s[name].append((time.process_time() - started) / len(inputs))
        step_s = np.array(spent_s["step"]) / (len(env.possible_agents) if is_network else 1)
        ratios = [f"{np.median(step_s / spent_s[name]):.2f} of {name}'s" for name in models]
        print(f"{env_id:16} a cell's step: {1e6 * np.median(step_s):.0f} µs, {', '.join(ratios)}")


def vector(env_ids: list[str], n_envs: int, repeats: int) -> None:
    """The native vector environment's steps a second, over those of Gymnasium's SyncVectorEnv.

    Each repeat times a reset and eight slots of random actions in both, one after the other.
    That is as many slots as the simulator draws at once on FDMC-v0.
    """
    for env_id in env_ids:
        native = PerSubcarrier(gym.make_vec(env_id, n_envs))
        singles = gym.make_vec(env_id, n_envs, "sync", wrappers=[PerSubcarrier])
        n_steps = 8 * native.unwrapped.scenario.n_subcarriers
        rng, per_s = np.random.default_rng(0), np.zeros((repeats, 2))
        for seed in range(repeats):
            actions = rng.integers(native.single_action_space.n, size=(n_steps, n_envs))
            for column, envs in enumerate((native, singles)):
                started = time.process_time()
                envs.reset(seed=seed)
                list(map(envs.step, actions))
                per_s[seed, column] = actions.size / (time.process_time() - started)
        ours, theirs = np.median(per_s, axis=0)
        print(
            f"{env_id:16} {n_envs} environments: {ours:,.0f} steps a second against {theirs:,.0f}, "
            f"or {np.median(per_s[:, 0] / per_s[:, 1]):.1f} times as many"
        )


def tiny() -> None:
    """Every job, at a size that only shows that it runs."""
    LEARNERS["tiny"] = LEARNERS["dqn"]._replace(env_id=SMALL, steps=256)
    with tempfile.TemporaryDirectory() as folder:
        table(["tiny"], 2, "validation", 2, Path(folder))
    check((BASE, NETWORK), {"n_subcarriers": 4})
    speed([SMALL], repeats=1)
    vector([SMALL], n_envs=2, repeats=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known, jobs = [*LEARNERS, *PRESETS], ["table", "check", "speed", "vector"]
    rows = f"from {', '.join(LEARNERS)}, or ids for the rules alone; default: every learner"
    parser.add_argument("job", nargs="?", default="table", choices=jobs)
    parser.add_argument("--rows", nargs="+", choices=known, metavar="ROW", help=rows)
    parser.add_argument("--seeds", type=int, default=3, help="default: %(default)s")
    parser.add_argument("--split", choices=["validation", "test"], default="test")
    parser.add_argument("--episodes", type=int, default=100, help="default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("runs/per-subcarrier"), metavar="DIR")
    parser.add_argument("--tiny", action="store_true", help="only try that every job runs")
    given = parser.parse_args()
    torch.set_num_threads(1)  # more would only slow a model this small
    if given.tiny:
        tiny()
    elif given.job == "table":
        table(given.rows or list(LEARNERS), given.seeds, given.split, given.episodes, given.out)
    elif given.job == "check":
        check((BASE, FAIR, TRAFFIC, NETWORK), {})
    elif given.job == "speed":
        speed(list(PRESETS), repeats=9)
    else:
        vector([BASE], n_envs=64, repeats=3)


if __name__ == "__main__":
    main()
