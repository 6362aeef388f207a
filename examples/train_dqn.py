"""Train a stock DQN on the full-size cell, one subcarrier to a step, and rank it."""

import argparse
from types import SimpleNamespace

import torch
from stable_baselines3 import DQN

from fdmc_agents import Entry, leaderboard
from fdmc_agents.rl import FdmcVecEnv
from fdmc_gym import PerSubcarrier

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="default: %(default)s")
parser.add_argument("--episodes", type=int, default=20, help="to rank on; default: %(default)s")
arguments = parser.parse_args()

torch.set_num_threads(1)  # more would only slow a model this small
# Short episodes show more drops of the users. A step earns what it adds, so the discount is zero.
envs = FdmcVecEnv("FDMC-v0", 16, wrap=PerSubcarrier, episode_slots=2)
settings = {"learning_rate": lambda left: 3e-3 * left, "batch_size": 128, "train_freq": 1}
print(f"Training for {arguments.steps:,} steps", flush=True)
model = DQN("MlpPolicy", envs, gamma=0, seed=0, **settings).learn(arguments.steps)

first_pair = SimpleNamespace(predict=lambda *_, **__: (0, None))  # what the view gives for free
mine = {
    "dqn": Entry(model, wrap=PerSubcarrier),
    "first pair": Entry(first_pair, wrap=PerSubcarrier),
}
print(leaderboard("FDMC-v0", mine | {"greedy": "greedy"}, episodes=arguments.episodes, bound=False))
