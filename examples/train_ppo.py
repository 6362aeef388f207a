"""Train stock PPO on the small cell for a few minutes, and compare it with the solvers."""

import argparse
from pathlib import Path

import torch
from stable_baselines3 import PPO

from fdmc_agents import leaderboard
from fdmc_agents.rl import FdmcVecEnv
from fdmc_gym import MultiDiscreteAction

ENV_ID = "FDMC-Small-v0"


def train(steps: int, seed: int, path: Path) -> None:
    torch.set_num_threads(1)  # more would only slow a network this small
    env = FdmcVecEnv(ENV_ID, n_envs=32, wrap=MultiDiscreteAction)
    # Slots are independent, so an action has no bearing on later rewards: the discount is zero.
    model = PPO("MlpPolicy", env, gamma=0, n_steps=64, batch_size=256, n_epochs=4, seed=seed)
    while model.num_timesteps < steps:
        model.learn(min(20_480, steps - model.num_timesteps), reset_num_timesteps=False)
        model.save(path.with_suffix(".partial"))
        path.with_suffix(".partial").replace(path)  # a stop never leaves half a model
        print(f"{model.num_timesteps:,} of {steps:,} steps", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=307_200, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("runs/stock-ppo"), metavar="DIR")
    arguments = parser.parse_args()

    arguments.out.mkdir(parents=True, exist_ok=True)
    path = arguments.out / "ppo.zip"
    train(arguments.steps, arguments.seed, path)
    print(leaderboard(ENV_ID, ["sca", path, "random"], episodes=20))
    print(f"Saved {path}. To compare it with others:")
    print(f"  python examples/compare_policies.py --env {ENV_ID} --policies sca {path}")


if __name__ == "__main__":
    main()
