"""What later releases must keep: public names, the ids' dynamics, and stored files."""

import csv
import inspect
import pickle
import re
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fdmc_agents
import fdmc_gym
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.store import read_result
from fdmc_agents.cli import main
from fdmc_agents.policies.table import POLICIES
from fdmc_agents.reports.ranking import CSV_FIELDS
from helpers import IDS, SAMPLES, make, needs_rl

SAMPLE_CELL = {"n_subcarriers": 2, "n_downlink": 1, "n_uplink": 2, "episode_slots": 2}
FIRST_REWARDS_AND_TEST_OBSERVATION_SUM = {
    "FDMC-v0": ([4.406603, 4.608935, 4.582025], 1703.169),
    "FDMC-Small-v0": ([3.61237, 3.262588, 3.282918], 67.850),
    "FDMC-Paper-v0": ([6.889102, 7.092275, 7.066022], 2259.823),
    "FDMC-Mobile-v0": ([4.270586, 4.374706, 4.347429], 1762.120),
    "FDMC-Fair-v0": ([0.395113, 0.083874, 0.054414], 1703.169),
    "FDMC-Traffic-v0": ([2.003205, 0.600962, 1.007014], 1720.441),
    "FDMC-Network-v0": ([1.1685, 0.377573, 0.237254], 1316.727),
    "FDMC-QoS-v0": ([-31.425675, -31.220232, -31.207056], 1703.169),
    "FDMC-Energy-v0": ([0.922094, 0.964433, 0.958802], 1703.169),
    "FDMC-Modem-v0": ([0.162205, 0.033673, 0.019941], 1762.120),
    "FDMC-LongTerm-v0": ([31.006995, 1.576651, -34.689257], 427.277),
    "FDMC-Outage-v0": ([-31.509807, -31.450179, -31.479254], 1762.120),
}


def public_names(module):
    return {
        name: " ".join(inspect.signature(getattr(module, name)).parameters)
        for name in module.__all__
    }


def test_the_public_names_and_their_arguments():
    assert public_names(fdmc_gym) == {
        "Allocation": "downlink_user uplink_user downlink_power_w uplink_power_w mcs",
        "DictObservation": "env",
        "FdmcEnv": "preset render_mode split keywords",
        "MultiDiscreteAction": "env",
        "Slot": "downlink_gain uplink_gain cross_gain self_interference_gain "
        "downlink_weight uplink_weight bs_power_w uplink_power_w "
        "sinr_gap_db evm si_leakage_db",
        "NetworkSlot": "gain downlink_weight uplink_weight bs_power_w uplink_power_w "
        "sinr_gap_db evm",
        "PerSubcarrier": "env action candidates downlink_levels uplink_levels",
        "Utility": "f power_price",
        "parallel_env": "env_id keywords",
        "record_trace": "env path episodes seed split",
        "throughput": "slot allocation",
    }
    assert public_names(fdmc_agents) == {
        "Entry": "policy wrap solver",
        "certify": "slot",
        "leaderboard": "env policies episodes keywords seed jobs scheduler out progress "
        "fresh bound sweep baseline split plot",
        "curve": "env policies x_label episodes keywords seed jobs scheduler out progress "
        "fresh bound baseline split plot",
        "episode_bound": "env seed options",
        "episode_results": "source",
        "write_dataset": "path env_id keywords split episodes seed solver jobs progress",
        "make_policy": "name env seed options",
        "run_paper_algorithm": "slot start eta iterations conic_solver conic_options",
        "solve": "slot solver options",
        "train": "agent env out seed steps start device keywords tuning progress",
        "upper_bound": "slot",
    }


@needs_rl
def test_the_public_names_for_learning():
    from fdmc_agents import rl

    names = public_names(rl)
    assert set(names) == {"FdmcVecEnv", "SharedPolicy", "expected_throughput"}
    assert (
        names["FdmcVecEnv"]
        == "env_id n_envs render_mode split spread max_episode_steps wrap keywords"
    )
    assert names["expected_throughput"] == "slots chance downlink_power_w uplink_power_w"
    assert rl.SharedPolicy.__module__ == "fdmc_agents.rl.shared_policy"


def test_the_ids_and_the_names_of_policies():
    assert set(IDS) == set(FIRST_REWARDS_AND_TEST_OBSERVATION_SUM)
    for env_id in IDS:
        spec = gym.spec(env_id)
        assert spec.entry_point == "fdmc_gym.env:FdmcEnv"
        assert spec.vector_entry_point == "fdmc_gym.vector:FdmcVectorEnv"
    assert set(POLICIES) >= {
        *("optimal", "sca", "sca-paper", "decoupled", "greedy", "downlink-only", "random"),
        *("half-duplex", "sca-mean", "sca-myopic", "sca-lookahead", "credit-pg", "ppo"),
        *("sca-priced", "sca-backoff", "central", "central-late", "central-half-duplex"),
        *("sca-expected", "sca-olla", "genie"),
        *("round-robin", "sub-band", "sub-band-fixed", "tdd"),
    }


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("train", "env seed out steps start device set tune"),
        ("leaderboard", "env policies episodes seed set jobs scheduler out fresh no-bound"),
        ("leaderboard", "sweep baseline split plot"),
        ("report", "all out baseline plot"),
        ("dataset", "env set split episodes seed solver jobs out"),
    ],
)
def test_the_commands_and_their_flags(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert {f"--{flag}" for flag in flags.split()} < set(capsys.readouterr().out.split())


@pytest.mark.parametrize("env_id", IDS)
def test_each_id_keeps_its_first_rewards_and_its_test_episodes(env_id):
    rewards, observation_sum = FIRST_REWARDS_AND_TEST_OBSERVATION_SUM[env_id]
    env = make(env_id)
    env.reset(seed=0)
    action = np.sin(np.arange(env.action_space.low.size)).reshape(env.action_space.shape)
    assert [env.step(action)[1] for _ in rewards] == pytest.approx(rewards, abs=1e-5)
    observation, _ = env.reset(options={"split": "test", "episode": 0})
    assert observation.sum(dtype=float) == pytest.approx(observation_sum, abs=0.01)


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_version_1_trace_opens(ending):
    env = make(trace=SAMPLES / f"trace-v1.{ending}")
    env.reset(seed=0)
    assert env.slot.cross_gain.ravel() == pytest.approx([57.918793, 7.354637, 5.411367, 17.782637])


def test_version_1_results_open():
    stored = read_result(SAMPLES / "result-v1.json")
    with (SAMPLES / "leaderboard-v1.csv").open() as stream:
        (row,) = csv.DictReader(stream)
    assert tuple(row) == CSV_FIELDS[: len(row)]
    (now,) = fdmc_agents.leaderboard("FDMC-v0", "greedy", episodes=1, keywords=SAMPLE_CELL).rows
    assert stored["result"]["score"] == float(row["score"]) == pytest.approx(now["score"])


def test_a_folder_with_version_1_tables_opens():
    rows = fdmc_agents.episode_results(SAMPLES / "tables-v1")
    assert [(row["policy"], row["training_seed"]) for row in rows] == [("both", 0), ("both", 1)]
    assert rows[0]["score"] == read_result(SAMPLES / "result-v1.json")["result"]["score"]
    assert rows[0]["score"] < rows[0]["reference_score"] <= rows[0]["bound_score"]


def test_the_results_of_release_1_1_resume_and_give_the_same_table(tmp_path, capsys):
    out = shutil.copytree(SAMPLES / "results-1.1", tmp_path / "results")
    with (out / "leaderboard.csv").open() as stream:
        stored = list(csv.DictReader(stream))
    cell = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 3, "episode_slots": 3}
    ids = [row["env"] for row in stored]
    rows = fdmc_agents.leaderboard(ids, "greedy", episodes=2, keywords=cell, out=out).rows
    said = capsys.readouterr().err
    revised = {"sca-myopic", "sca-lookahead", "sca-priced", "central", "bound"}
    assert set(re.findall(r"(\S+) no longer plays", said)) == revised
    for row, was in zip(rows, stored, strict=True):
        assert tuple(was) == CSV_FIELDS[: len(was)]
        for name in ("score", "throughput", "percent_of_sca", "jain_index", "decision_ms"):
            assert row[name] == pytest.approx(float(was[name]))


def test_a_sweep_of_release_1_2_gives_the_same_files(tmp_path):
    assert main(["report", str(SAMPLES / "results-1.2"), "--out", str(tmp_path)]) == 0
    for name in ("leaderboard.csv", "plots/FDMC-v0-bs_power_dbm.csv"):
        now, stored = (pd.read_csv(folder / name) for folder in (tmp_path, SAMPLES / "results-1.2"))
        pd.testing.assert_frame_equal(now[stored.columns], stored)


def test_a_spec_saved_by_release_1_1_makes_its_environment():
    env = gym.make(gym.envs.registration.EnvSpec.from_json((SAMPLES / "spec-1.1.json").read_text()))
    assert "uplink_backlog" in env.reset(seed=0)[0]
    assert env.action_space.nvec.tolist() == [3, 4] * 4
    assert (env.unwrapped.scenario.demand, env.unwrapped.scenario.load_bps_hz) == ("traffic", 3)


@pytest.mark.parametrize(
    ("action", "earned", "seen"),
    [("discrete", 6.022230, 185.7679), ("continuous", 4.309457, 244.7720)],
)
def test_a_spec_with_per_subcarrier_saved_by_release_1_2_plays_as_it_did(action, earned, seen):
    saved = (SAMPLES / f"spec-{action}-1.2.json").read_text()
    env = gym.make(gym.envs.registration.EnvSpec.from_json(saved))
    space, first = env.action_space, env.reset(seed=0)[0]
    if action == "discrete":
        steps = [env.step((7 * i + 3) % space.n) for i in range(12)]
    else:
        steps = [env.step(np.sin(i + np.arange(*space.shape)).astype("f")) for i in range(12)]
    observations, rewards, _, truncations, _ = zip(*steps, strict=True)
    assert truncations == (False,) * 11 + (True,)
    assert (sum(rewards), np.sum([first, *observations])) == pytest.approx((earned, seen), rel=1e-5)


@needs_rl
@pytest.mark.parametrize(
    ("agent", "score"), [("credit-pg", 10.727466), ("ppo-mlp", 6.151438), ("sac-mlp", 9.109584)]
)
def test_a_version_1_checkpoint_acts_as_it_did(agent, score):
    env = make(**SAMPLE_CELL)
    policy = fdmc_agents.make_policy(SAMPLES / f"{agent}-v1.safetensors", env)
    scores = [play_policy(env, policy, "validation", episode)["score"] for episode in range(16)]
    assert np.mean(scores) == pytest.approx(score, rel=1e-4)


@needs_rl
def test_a_version_1_run_resumes(tmp_path):
    shutil.copy(SAMPLES / "resume-v1.pt", tmp_path / "resume.pt")
    tuning = {"steps": 80, "width": 4, "pair_width": 4, "rounds": 1, "learning_rate": 0.05}
    history = fdmc_agents.train(
        "credit-pg", "FDMC-v0", tmp_path, keywords=SAMPLE_CELL, tuning=tuning
    )
    assert history["scores"] == pytest.approx([10.727466])
    assert history["steps"] == [80]  # nothing was trained again


def test_the_fields_of_a_slot_without_leakage_are_all_numbers():
    """Release 1.2's example of training without labels makes a tensor of each."""
    env = make("FDMC-Small-v0")
    observed = env.decode_observation(env.reset(seed=0)[0])
    for slot in (observed, env.slot, replace(observed), pickle.loads(pickle.dumps(observed))):
        assert slot.si_leakage_db is None
        assert all(np.asarray(value).dtype == float for value in vars(slot).values())
