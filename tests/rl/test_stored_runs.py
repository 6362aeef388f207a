"""Stored files, with the figures that their writer got. Release 1 wrote those of version 1."""

import shlex
import shutil

import numpy as np
import pytest

from fdmc_agents import Entry, make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.cli import main
from fdmc_agents.rl.checkpoint import read_checkpoint
from fdmc_agents.training.loop import train
from fdmc_agents.training.settings import SharedModelSettings
from fdmc_agents.training.start import digest, read_start
from fdmc_gym import PerSubcarrier
from helpers import SAMPLES, board, make

CELL = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 3, "episode_slots": 3}


@pytest.mark.parametrize(
    ("name", "env_id", "score"),
    [
        ("ppo-v1", "FDMC-Fair-v0", 6.834923),
        ("credit-pg-v2", "FDMC-Traffic-v0", 2.945213),
        ("ppo-v2", "FDMC-Fair-v0", 3.739072),
        ("credit-pg-v3", "FDMC-Modem-v0", 3.145073),
        ("ppo-mlp-v2", "FDMC-Fair-v0", 4.976789),
        ("sac-mlp-v2", "FDMC-Fair-v0", 5.350205),
        ("credit-pg-qos-v3", "FDMC-QoS-v0", 5.682925),
        ("ppo-v3", "FDMC-Traffic-v0", 3.371869),
        ("ppo-v4", "FDMC-Traffic-v0", 3.371869),
        ("ppo-mlp-v3", "FDMC-Energy-v0", 1.682217),
        ("sac-mlp-v3", "FDMC-Energy-v0", 1.168368),
    ],
)
def test_a_checkpoint_acts_as_it_did(name, env_id, score):
    env = make(env_id, **CELL)
    policy = make_policy(SAMPLES / f"{name}.safetensors", env)
    scores = [play_policy(env, policy, "validation", episode)["score"] for episode in range(16)]
    assert np.mean(scores) == pytest.approx(score, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "env_id", "earned"),
    [
        ("v1", "FDMC-v0", [13.879284, 0.0, 7.819317]),
        ("1.1", "FDMC-Network-v0", [2.475953, 2.130345, 2.079713]),
        ("1.2", "FDMC-Modem-v0", [2.674313, 1.316142, 3.788060]),
    ],
)
def test_a_zip_of_the_shared_policy_acts_as_it_did(name, env_id, earned):
    env = make(env_id, **CELL)
    policy = make_policy(SAMPLES / f"shared-policy-{name}.zip", env)
    rewards = [env.step(policy.predict(env.reset(seed=seed)[0])[0])[1] for seed in range(3)]
    assert rewards == pytest.approx(earned, rel=1e-5)


def test_a_zip_that_was_trained_in_per_subcarrier_scores_as_it_did():
    entry = Entry(f"{SAMPLES}/dqn-per-subcarrier-1.2.zip+none", wrap=PerSubcarrier)
    (row,) = board({"dqn": entry}, "FDMC-Fair-v0", CELL, episodes=4, bound=False).rows
    assert row["score"] == pytest.approx(5.842924, rel=1e-5)


@pytest.mark.parametrize(
    ("sample", "agent", "env_id", "scores"),
    [
        ("credit-pg-qos", "credit-pg", "FDMC-QoS-v0", [3.859165, 5.682925]),
        ("ppo", "ppo", "FDMC-Traffic-v0", [3.098720, 3.371869]),
        ("ppo-mlp", "ppo-mlp", "FDMC-Energy-v0", [1.662788, 1.682217]),
        ("sac-mlp", "sac-mlp", "FDMC-Energy-v0", [1.168368, 1.167250]),
    ],
)
def test_a_run_that_release_1_2_left_halfway_ends_as_it_would_have(
    sample, agent, env_id, scores, tmp_path
):
    shutil.copy(SAMPLES / f"resume-{sample}-halfway-v3.pt", tmp_path / "resume.pt")
    history = train(agent, env_id, tmp_path, keywords=CELL)
    assert history["scores"] == pytest.approx(scores, rel=0.02)  # processors differ by over 1%


@pytest.mark.parametrize(
    ("agent", "env_id", "tuning", "scores"),
    [
        ("credit-pg", "FDMC-v0", {"steps": 80, "round_steps": 40}, [9.650797, 10.008075]),
        ("ppo", "FDMC-Fair-v0", {"steps": 2048, "round_steps": 1024}, [6.834923, 6.825250]),
    ],
)
def test_a_stopped_run_ends_as_it_would_have(agent, env_id, tuning, scores, tmp_path):
    shutil.copy(SAMPLES / f"resume-{agent}-halfway-v1.pt", tmp_path / "resume.pt")
    with pytest.raises(ValueError, match="another network"):
        train(agent, env_id, tmp_path, keywords=CELL, tuning={"network": "lean"})
    history = train(agent, env_id, tmp_path, keywords=CELL, tuning=tuning | {"width": 4})
    assert history["scores"] == pytest.approx(scores, rel=1e-4)


def test_a_version_2_run_with_a_value_resumes(tmp_path):
    shutil.copy(SAMPLES / "resume-v2.pt", tmp_path / "resume.pt")
    history = train("credit-pg", "FDMC-Traffic-v0", tmp_path, keywords=CELL)
    assert history["steps"] == [12, 24]
    assert history["scores"] == pytest.approx([2.985360, 3.381660], rel=0.01)


def test_the_command_in_a_resumed_runs_header_makes_it_afresh(tmp_path):
    shutil.copy(SAMPLES / "resume-credit-pg-halfway-v1.pt", tmp_path / "resume.pt")
    train("credit-pg", "FDMC-v0", tmp_path, keywords=CELL)
    resumed = read_checkpoint("", (tmp_path / "best.safetensors").read_bytes())
    assert main([*shlex.split(resumed.about["command"])[1:-1], str(tmp_path / "again")]) == 0
    again = read_checkpoint("", (tmp_path / "again" / "best.safetensors").read_bytes())
    assert again.about == resumed.about
    for name, tensor in resumed.tensors.items():  # another processor rounded the first half
        assert again.tensors[name].numpy() == pytest.approx(tensor.numpy(), abs=5e-3)


def test_a_run_that_began_from_shipped_weights_resumes(tmp_path):
    shutil.copy(SAMPLES / "resume-started-v2.pt", tmp_path / "resume.pt")
    tuning = {"network": "deep", "width": 32, "pair_width": 16}
    history = train(
        "credit-pg", "FDMC-Fair-v0", tmp_path, keywords=CELL, tuning=tuning, start="credit-pg-fair"
    )
    assert history["scores"] == pytest.approx([6.955924, 7.293539], rel=1e-3)


def test_a_run_that_began_from_a_file_that_was_since_replaced_resumes(tmp_path):
    shutil.copy(SAMPLES / "resume-started-v3.pt", tmp_path / "resume.pt")
    history = train("credit-pg", "FDMC-Fair-v0", tmp_path, keywords=CELL, start="credit-pg-fair")
    assert history["scores"] == pytest.approx([7.364780, 7.368729], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "network", "stored"),
    [
        ("credit-pg", "lean", "86b57960d4e0979e"),
        ("credit-pg-fair", "deep", "060e1e1ad94ea243"),
        ("credit-pg-mobile", "deep", "d6ec13566bbbb62c"),
        ("ppo", "lean", "bbdacec214fbf786"),
        ("ppo-base", "lean", "c072fb5f62fc3913"),
        ("ppo-fair", "deep", "c420d8292a9f56bc"),
        ("ppo-mobile", "deep", "9cb04766727167b6"),
        ("ppo-network", "lean", "5a49aa8be09596d8"),
        ("ppo-traffic", "lean", "9cdad928cdd0c064"),
    ],
)
def test_a_released_start_has_the_digest_that_stored_runs_hold(name, network, stored):
    assert digest(read_start(name, SharedModelSettings(1, 1, network=network))) == stored


def test_a_version_3_run_with_a_forecast_and_codes_resumes(tmp_path):
    shutil.copy(SAMPLES / "resume-v3.pt", tmp_path / "resume.pt")
    history = train("credit-pg", "FDMC-Modem-v0", tmp_path, keywords=CELL)
    assert history["scores"] == pytest.approx([3.145073, 2.723838], rel=0.01)
