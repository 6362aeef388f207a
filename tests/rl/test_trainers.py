"""The listings for other libraries' trainers, where those are installed."""

import re

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C

from fdmc_agents.benchmark.scoring import scoring_of
from fdmc_gym import parallel_env
from helpers import NETWORK, ROOT, board

PAGE = (ROOT / "docs" / "network-environment.md").read_text("utf-8")
pytestmark = pytest.mark.filterwarnings("error:.*(cannot be tried|other bounds|cannot be pickled)")


def names_of_listing(library):
    pytest.importorskip(library)
    (code,) = (own for own in re.findall(r"```py\n(.*?)```", PAGE, re.DOTALL) if library in own)
    exec(code, names := {"__name__": "__main__"})
    return names


def test_a_supersuit_model_is_ranked_at_what_it_earns_in_its_own_stack():
    own = names_of_listing("supersuit")
    envs = own["ss"].pettingzoo_env_to_vec_env_v1(own["wrap"](parallel_env(split="test")))
    (seen, _), rewards = envs.reset(), []
    for _ in range(100):
        seen, reward, _, ended, infos = envs.step(own["model"].predict(seen, deterministic=True)[0])
        rewards.append(reward[0])
        assert infos[0]["TimeLimit.truncated"] == ended[0] and infos[0]["bs_power_w"] > 0
    assert_is_scored(own["shared"], rewards)
    assert len(np.unique(own["envs"].reset()[::7], axis=0)) == 2


def test_a_supersuit_model_is_refused_only_for_wrappers_that_change_something():
    ss = pytest.importorskip("supersuit")

    def ranked(wrap):
        cells = ss.pettingzoo_env_to_vec_env_v1(wrap(parallel_env(**keywords)))
        envs = ss.concat_vec_envs_v1(cells, 2, base_class="stable_baselines3")
        return board({"mine": A2C("MlpPolicy", envs).learn(14)}, NETWORK, keywords, bound=False)

    keywords = {"n_subcarriers": 2, "episode_slots": 3}
    assert not ranked(lambda env: ss.reward_lambda_v0(env, lambda reward: reward / 9)).failures
    with pytest.raises(ValueError, match="change observations"):
        ranked(lambda env: ss.observation_lambda_v0(env, lambda seen, _: seen / 2, lambda s: s))


def test_a_torchrl_team_is_ranked_at_what_it_earns_in_its_own_stack():
    own = names_of_listing("torchrl")
    from torchrl.envs import ExplorationType, check_env_specs, set_exploration_type

    check_env_specs(own["env"])
    inner = parallel_env(split="test")
    env = own["PettingZooWrapper"](inner)
    inner.reset(seed=0, options={"split": "train"})  # from the first test episode again
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        played = torch.cat([env.rollout(50, own["policy"]) for _ in range(2)])["next", "cell"]
    assert torch.equal(played["info", "cell_reward"].float().ravel(), played["reward"].ravel())
    assert_is_scored(own["separate"], played["reward"][:, 0, 0].numpy())


def assert_is_scored(ranked, rewards):
    scoring = scoring_of(parallel_env().scenario.describe())
    scores = [scoring.score(float(np.sum(own))) for own in np.reshape(rewards, (2, 50))]
    assert ranked.rows[0]["score"] == pytest.approx(np.mean(scores), rel=1e-3)
