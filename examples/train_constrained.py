"""Train a Lagrangian form of stock PPO under long-term minimum rates, and rank it with its cost.

PPO maximises the throughput less a multiplier times the cost, which is the users' summed shortfall.
After each episode the multiplier rises if the cost was over its limit, and falls if it was under.
"""

import argparse

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from fdmc_agents import Entry, leaderboard
from fdmc_agents.rl import FdmcVecEnv
from fdmc_gym import PerSubcarrier

ENV_ID, MINIMUM_BPS_HZ, SLOTS = "FDMC-LongTerm-v0", 0.2, 50
COST_LIMIT, DUAL_STEP = 0.05, 5.0


class Lagrangian(VecEnvWrapper):
    """`info["cost"]` comes only in a window's last slot. So each slot is paid for the shortfall
    that it makes up, which has the same sum over the window and is far easier to learn from."""

    multiplier = 1.0

    def reset(self):
        self.lacking = np.full((self.num_envs, 20), MINIMUM_BPS_HZ * SLOTS)
        return self.venv.reset()

    def step_wait(self):
        observations, _, dones, infos = self.venv.step_wait()
        if "slot_reward" not in infos[0]:  # the slot still has subcarriers to decide
            return observations, np.zeros(self.num_envs), dones, infos
        rate = np.array([np.r_[info["downlink_rate"], info["uplink_rate"]] for info in infos])
        made_up = np.minimum(rate, self.lacking)
        self.lacking -= made_up
        rewards = (rate + self.multiplier * made_up).sum(axis=1)
        if dones.all():
            cost = np.mean([info["cost"] for info in infos]) / SLOTS
            self.multiplier = max(0.0, self.multiplier + DUAL_STEP * (cost - COST_LIMIT))
            self.lacking[:] = MINIMUM_BPS_HZ * SLOTS
            print(f"cost {cost:.3f}, multiplier {self.multiplier:.2f}", flush=True)
        return observations, rewards, dones, infos


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=400_000, help="default: %(default)s")
parser.add_argument("--episodes", type=int, default=20, help="to rank on; default: %(default)s")
arguments = parser.parse_args()

torch.set_num_threads(1)  # more would only slow a model this small
envs = VecNormalize(Lagrangian(FdmcVecEnv(ENV_ID, 64, wrap=PerSubcarrier)), norm_obs=False)
settings = {"gamma": 0.9, "gae_lambda": 0.9, "n_steps": 64, "batch_size": 512, "n_epochs": 4}
model = PPO("MlpPolicy", envs, lambda left: 3e-3 * left, seed=0, **settings).learn(arguments.steps)

policies = {"ppo-lagrangian": Entry(model, wrap=PerSubcarrier), "sca-myopic": "sca-myopic"}
print(board := leaderboard(ENV_ID, policies, episodes=arguments.episodes, bound=False))
for row in board.rows:
    print(f"{row['policy']}: cost {row['cost']:.3f} bit/s/Hz")
