"""Train stock PPO on the small cell for a few minutes, and compare it with the solvers."""

import argparse
import sys
from pathlib import Path

from fdmc_agents import leaderboard
from fdmc_agents.cli import run_command
from fdmc_agents.runtime import claimed_folder, one_thread, require_extra
from fdmc_gym import MultiDiscreteAction, checks
from fdmc_gym.files import atomic_write

ENV_ID = "FDMC-Small-v0"


def train(steps: int, seed: int, path: Path) -> None:
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    env = make_vec_env(ENV_ID, n_envs=32, seed=seed, wrapper_class=MultiDiscreteAction)
    # Slots are independent, so an action has no bearing on later rewards: the discount is zero.
    model = PPO("MlpPolicy", env, gamma=0, n_steps=64, batch_size=256, n_epochs=4, seed=seed)
    with one_thread():  # a network this small only loses by more
        while model.num_timesteps < steps:
            model.learn(min(20_480, steps - model.num_timesteps), reset_num_timesteps=False)
            with atomic_write(path) as stream:
                model.save(stream)
            print(f"{model.num_timesteps:,} of {steps:,} steps", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=307_200, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("runs/stock-ppo"), metavar="DIR")
    arguments = parser.parse_args()
    checks.integer("--steps", arguments.steps, 1, 10**12)
    checks.integer("--seed", arguments.seed, 0, 2**31)
    require_extra("rl", "This example")

    path = arguments.out / "ppo.zip"
    with claimed_folder(arguments.out):
        train(arguments.steps, arguments.seed, path)
    print(leaderboard(ENV_ID, ["sca", path, "random"], episodes=20))
    print(f"Saved {path}. To compare it with others:")
    print(f"  python examples/compare_policies.py --env {ENV_ID} --policies sca {path}")


if __name__ == "__main__":
    sys.exit(run_command(main))
