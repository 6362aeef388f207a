"""Record the reference with Minari, train on that record with d3rlpy, and rank the result.

docs/training.md says how to install the two libraries.
"""

import argparse

import d3rlpy
import gymnasium as gym
import minari
import numpy as np
import torch

from fdmc_agents import leaderboard, make_policy

ENV_ID = "FDMC-Small-v0"
SLOTS = 5  # in a recorded episode: short ones show more drops of the users


def record(dataset_id: str, episodes: int) -> None:
    env = gym.make(ENV_ID, episode_slots=SLOTS, max_episode_steps=SLOTS)
    reference = make_policy("sca", env)
    env.reset(seed=0)
    step_info = env.step(env.action_space.sample())[4]

    class ZerosAtReset(minari.StepDataCallback):
        """Minari needs the same keys in every info, and that of `reset` is empty."""

        def __call__(self, env, obs, info, **rest):
            zeros = {key: np.zeros_like(value) for key, value in step_info.items()}
            return super().__call__(env, obs, info or zeros, **rest)

    env = minari.DataCollector(env, ZerosAtReset, record_infos=True)
    for seed in range(episodes):
        (observation, _), state, truncated = env.reset(seed=seed), None, False
        while not truncated:
            action, state = reference.predict(observation, state)
            observation, _, _, truncated, _ = env.step(action)
    env.create_dataset(dataset_id, algorithm_name="sca", description=f"sca on {ENV_ID}")
    env.close()


def transitions(dataset_id: str) -> d3rlpy.dataset.MDPDataset:
    """Minari also keeps each episode's final observation, which has no action. d3rlpy's own
    `get_minari` leaves it in, and so pairs all later observations with the wrong actions."""
    episodes = list(minari.load_dataset(dataset_id))
    return d3rlpy.dataset.MDPDataset(
        observations=np.concatenate([episode.observations[:-1] for episode in episodes]),
        actions=np.concatenate([episode.actions for episode in episodes]),
        rewards=np.concatenate([episode.rewards for episode in episodes]),
        terminals=np.concatenate([episode.terminations for episode in episodes]),
        timeouts=np.concatenate([episode.truncations for episode in episodes]),
    )


class OfflinePolicy:
    """A d3rlpy algorithm, with the `predict` that the leaderboard calls."""

    def __init__(self, algorithm):
        self.algorithm = algorithm

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.algorithm.predict(observation[None])[0], None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", type=int, default=1000, help="episodes; default: %(default)s")
    parser.add_argument("--updates", type=int, default=3000, help="default: %(default)s")
    parser.add_argument("--episodes", type=int, default=20, help="to rank on; default: 20")
    arguments = parser.parse_args()

    dataset_id = f"fdmc/small-sca-{arguments.record}-v0"
    if dataset_id not in minari.list_local_datasets():
        record(dataset_id, arguments.record)

    torch.set_num_threads(1)  # more would only slow a model this small
    d3rlpy.seed(0)
    scaler = d3rlpy.preprocessing.StandardObservationScaler()
    algorithm = d3rlpy.algos.BCConfig(observation_scaler=scaler).create()  # behaviour cloning
    algorithm.fit(
        transitions(dataset_id),
        n_steps=arguments.updates,
        n_steps_per_epoch=arguments.updates,
        logger_adapter=d3rlpy.logging.NoopAdapterFactory(),
    )
    policies = {"offline": OfflinePolicy(algorithm), "random": "random"}
    print(leaderboard(ENV_ID, policies, episodes=arguments.episodes))


if __name__ == "__main__":
    main()
