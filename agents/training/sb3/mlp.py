"""`ppo-mlp` and `sac-mlp`: stock Stable-Baselines3, with normalised observations and rewards."""

from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import MultiDiscreteAction

from ...rl.mlp import CLIP, architecture
from ..rounds import TrainingEnvs, learn_round
from ..settings import Settings


@dataclass(frozen=True)
class PpoSettings(Settings):
    steps: int = 1_228_800
    round_steps: int = 102_400
    n_envs: int = 64
    n_steps: int = 32
    batch_size: int = 256
    n_epochs: int = 3
    learning_rate: float = 2e-3
    ent_coef: float = 0.005
    width: int = 128


@dataclass(frozen=True)
class SacSettings(Settings):
    steps: int = 307_200
    round_steps: int = 25_600  # the replay buffer holds one round, so a resumed run is the same
    n_envs: int = 32  # one gradient step is taken for each step of them all
    batch_size: int = 256
    learning_rate: float = 1e-3
    ent_coef: float = 0.005
    width: int = 128


class _StockLearner:
    algorithm: ClassVar[Any]
    wrap: ClassVar[type | None] = None

    def __init__(self, scenario: Scenario, settings: Any, device: str, **own: Any) -> None:
        self._settings = settings
        envs = TrainingEnvs(scenario, settings.n_envs, self.wrap)
        self._env = VecNormalize(envs, gamma=0.0, clip_obs=CLIP)
        self._model = self.algorithm(
            "MlpPolicy",
            self._env,
            batch_size=settings.batch_size,
            gamma=0.0,
            ent_coef=settings.ent_coef,
            policy_kwargs=architecture(settings.width),
            device=device,
            **own,
        )

    def weights(self) -> dict[str, torch.Tensor]:
        return self._model.policy.state_dict() | self._statistics()

    def state(self) -> dict[str, Any]:
        return {"model": self._model.get_parameters(), "statistics": self._statistics()}

    def restore(self, state: dict[str, Any]) -> None:
        self._model.set_parameters(state["model"])
        for name, value in state["statistics"].items():
            tracker, moment = name.split(".")
            setattr(getattr(self._env, tracker), moment, value.numpy()[()])

    def train(self, steps: range, seed: int) -> None:
        learn_round(self._model, steps, seed, self._settings)

    def _statistics(self) -> dict[str, torch.Tensor]:
        return {
            f"{tracker}.{moment}": torch.tensor(
                getattr(getattr(self._env, tracker), moment), dtype=torch.float64
            )
            for tracker in ("obs_rms", "ret_rms")
            for moment in ("mean", "var", "count")
        }


class PpoMlp(_StockLearner):
    Settings, algorithm, wrap = PpoSettings, PPO, MultiDiscreteAction

    def __init__(self, scenario: Scenario, settings: PpoSettings, device: str) -> None:
        own = {"n_steps": settings.n_steps, "n_epochs": settings.n_epochs}
        super().__init__(scenario, settings, device, **own)


class SacMlp(_StockLearner):
    Settings, algorithm = SacSettings, SAC

    def __init__(self, scenario: Scenario, settings: SacSettings, device: str) -> None:
        own = {"buffer_size": settings.round_steps, "learning_starts": 0}
        super().__init__(scenario, settings, device, **own)

    def train(self, steps: range, seed: int) -> None:
        self._model.replay_buffer.reset()
        super().train(steps, seed)
