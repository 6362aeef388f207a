"""Train one PPO policy for all the cells of the network, and rank it beside the solvers."""

import argparse
from pathlib import Path

import torch
from stable_baselines3 import PPO

from fdmc_agents import leaderboard
from fdmc_agents.rl import FdmcVecEnv, SharedPolicy

ENV_ID = "FDMC-Network-v0"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=42_000, help="over all cells; default: 42000")
parser.add_argument("--episodes", type=int, default=20, help="to rank on; default: 20")
parser.add_argument("--out", type=Path, default="runs/network-ppo.zip", help="default: %(default)s")
arguments = parser.parse_args()
arguments.out.parent.mkdir(parents=True, exist_ok=True)

torch.set_num_threads(1)  # more would only slow a policy this small
# Each cell is a row. Its priced reward is its own, less the harm that it does to the others.
envs = FdmcVecEnv(ENV_ID, n_envs=8, reward="priced")
# The observed weights already say what a rate is worth later on, so the discount is zero.
model = PPO(
    SharedPolicy, envs, gamma=0, n_steps=4, batch_size=224, n_epochs=2, learning_rate=2e-3, seed=0
)
print(f"Training for {arguments.steps:,} steps, then saving {arguments.out}", flush=True)
model.learn(arguments.steps).save(arguments.out)

policies = {"my ppo": model} | {name: name for name in ("sca-priced", "half-duplex", "sca")}
print(leaderboard(ENV_ID, policies, episodes=arguments.episodes))
