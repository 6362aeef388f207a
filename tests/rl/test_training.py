import csv
import itertools
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fdmc_agents
from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.cli import main
from fdmc_agents.policies.shipped import WEIGHTS
from fdmc_agents.training import curves
from fdmc_agents.training import loop as training
from fdmc_agents.training.learners import LEARNERS
from fdmc_agents.training.loop import train
from fdmc_gym import record_trace
from fdmc_gym.channel import ReplayedChannel
from helpers import NETWORK, make

CELL = {"n_subcarriers": 2, "n_downlink": 2, "n_uplink": 2, "episode_slots": 5}
QUICK = {
    "credit-pg": {"steps": 300, "round_steps": 100},
    "ppo": {"steps": 7680, "round_steps": 2560},
    "ppo-mlp": {"steps": 12288, "round_steps": 4096, "width": 32},
    "sac-mlp": {"steps": 9600, "round_steps": 3200, "width": 32, "n_envs": 16, "batch_size": 64},
}


def score(name):
    env = make(**CELL)
    policy = make_policy(name, env, seed=0)
    return np.mean([play_policy(env, policy, "validation", e)["score"] for e in range(16)])


@pytest.mark.slow
@pytest.mark.parametrize("agent", QUICK)
def test_a_learner_improves_and_a_stopped_run_ends_as_an_unbroken_one(agent, tmp_path, monkeypatch):
    def run(folder):
        return train(agent, "FDMC-v0", tmp_path / folder, keywords=CELL, tuning=QUICK[agent])

    whole = run("whole")
    at_first = max(whole["first_score"], score("random"))
    assert score(tmp_path / "whole") == max(whole["scores"]) > 1.08 * at_first

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "keep_best", interrupt)
        run("stopped")
    assert run("stopped") == whole
    best = [(tmp_path / name / "best.safetensors").read_bytes() for name in ("whole", "stopped")]
    assert best[0] == best[1]

    logged = EventAccumulator(str(tmp_path / "whole" / "tensorboard")).Reload()
    steps = [event.step for event in logged.Scalars("validation/percent_of_bound")]
    assert steps == [0, *whole["steps"]]


@pytest.mark.parametrize(("agent", "steps"), [("credit-pg", 20), ("ppo", 896)])
@pytest.mark.parametrize("env_id", ["FDMC-Traffic-v0", NETWORK])
def test_a_run_with_a_value_or_neighbours_resumes_and_shows_its_reference(
    agent, steps, env_id, tmp_path, monkeypatch
):
    def run(folder):
        tuning = {"steps": 2 * steps, "round_steps": steps}
        return train(agent, env_id, tmp_path / folder, keywords=CELL, tuning=tuning, start=agent)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(curves, "_episodes", lambda env: range(2))
    whole = run("whole")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "keep_best", interrupt)
        run("stopped")
    assert run("stopped") == whole
    shown = {"sca-priced"} if env_id == NETWORK else {"sca-lookahead", "bound"}
    assert set(whole["references"]) == shown | {"sca"}


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize("agent", ["ppo-mlp", "sac-mlp"])
def test_an_mlp_trains_in_a_network_and_is_refused_outside_one(agent, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "reference_scores", lambda env: {})
    train(agent, NETWORK, tmp_path, keywords=CELL, tuning={"steps": 28, "n_envs": 2})
    env = make(NETWORK, **CELL, n_cells=19)
    assert make_policy(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(ValueError, match="for a network"):
        make_policy(tmp_path, make("FDMC-Fair-v0", **CELL))


@pytest.mark.parametrize("agent", ["credit-pg", "ppo"])
def test_a_warm_start_acts_as_its_weights_did_until_it_learns(agent, tmp_path):
    tuning = {"steps": 4, "learning_rate": 0.0}
    train(agent, "FDMC-Fair-v0", tmp_path, keywords=CELL, tuning=tuning, start=agent)
    env = make("FDMC-Fair-v0", **CELL)
    env.reset(seed=0)
    observation = env.step(np.zeros(env.action_space.shape))[0]
    started, general = (
        make_policy(path, env).predict(observation)[0]
        for path in (tmp_path, WEIGHTS / f"{agent}.safetensors")
    )
    assert started == pytest.approx(general, abs=1e-5)
    with pytest.raises(ValueError, match="another start"):
        train(agent, "FDMC-Fair-v0", tmp_path, keywords=CELL, tuning=tuning)


@pytest.mark.parametrize("agent", ["credit-pg", "ppo", "ppo-mlp"])
def test_training_on_a_trace_visits_all_of_it(agent, tmp_path, monkeypatch):
    record_trace(make(**CELL), tmp_path / "trace.npz", episodes=200)
    scenario, starts = make(**CELL, trace=tmp_path / "trace.npz").scenario, set()
    replay = ReplayedChannel.__init__

    def watched(channel, *arguments):
        replay(channel, *arguments)
        starts.update(channel._first.ravel())

    monkeypatch.setattr(ReplayedChannel, "__init__", watched)
    learner = LEARNERS[agent](scenario, LEARNERS[agent].Settings(), "cpu")
    for seed in range(0, 500, 100):
        learner.train(range(8), seed)
    assert len(starts) >= 10 and max(starts) > 500


def command(out, *extra):
    cell = [f"{name}={value}" for name, value in CELL.items()]
    return main(["train", "credit-pg", "--steps", "8", "--out", str(out), "--set", *cell, *extra])


def test_another_runs_folder_and_a_damaged_one_are_left_as_they_are(tmp_path, capsys):
    assert command(tmp_path) == 0
    best = (tmp_path / "best.safetensors").read_bytes()
    assert command(tmp_path, "--seed", "1") == 2
    assert "another seed" in capsys.readouterr().err
    (tmp_path / "resume.pt").write_bytes(b"PK")
    assert command(tmp_path) == 2
    assert "damaged" in capsys.readouterr().err
    assert (tmp_path / "best.safetensors").read_bytes() == best


@pytest.fixture
def quick(tmp_path, monkeypatch):
    """Three short rounds in tmp_path, by the public function."""
    monkeypatch.setattr(curves, "_episodes", lambda env: range(2))

    def run(keywords=None, agent="credit-pg", **tuning):
        arguments = {"keywords": CELL | (keywords or {}), "tuning": {"round_steps": 4} | tuning}
        return fdmc_agents.train(agent, out=tmp_path, steps=np.int64(12), **arguments)

    return run


def test_numpy_settings_resume_and_the_curve_is_fit_for_a_paper(quick, tmp_path):
    arguments = {"learning_rate": np.float32(0), "network": np.str_("lean"), "width": np.int8(4)}
    run = quick({"uplink_power_dbm": np.array([18.0, 20.0])}, **arguments)
    assert quick({"uplink_power_dbm": (18, 20)}, **arguments) == run
    with (tmp_path / "learning_curve.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [int(row["steps"]) for row in rows] == [0, 4, 8, 12]
    assert {float(row["score"]) for row in rows} == {run["best_score"]}  # it did not learn
    assert float(rows[0]["bound"]) == run["references"]["bound"] and rows[0]["format_version"]
    pdf = (tmp_path / "learning_curve.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 250.56 " in pdf and b"/Type3" not in pdf
    assert (tmp_path / "learning_curve.png").read_bytes().startswith(b"\x89PNG")


def test_lost_and_damaged_files_give_true_messages(quick, tmp_path, monkeypatch):
    scores = iter([0.5, 1.0, 3.0, 2.0])
    monkeypatch.setattr(training, "validate", lambda *_: next(scores))
    best, resume = tmp_path / "best.safetensors", tmp_path / "resume.pt"
    assert quick()["best_score"] == 3
    with pytest.raises(ValueError, match="another sinr_gap_db"):
        quick({"sinr_gap_db": 2})
    best.unlink()
    with pytest.warns(UserWarning, match="scored 3.0000 are gone"):
        assert quick()["best_score"] == 2

    model, content = best.read_bytes(), resume.read_bytes()
    largest = max(zipfile.ZipFile(resume).infolist()[1:], key=lambda member: member.file_size)
    first = largest.header_offset + 256
    resume.write_bytes(content[:first] + bytes(64) + content[first + 64 :])
    with pytest.raises(ValueError, match="damaged"):
        quick()
    resume.unlink()
    with pytest.raises(ValueError, match="holds a model"):
        quick(learning_rate=0.1)
    assert best.read_bytes() == model


def test_an_edited_objective_does_not_resume(quick, capsys):
    mlp = {"agent": "ppo-mlp", "n_envs": 2, "n_steps": 2, "batch_size": 4, "width": 4}
    for _ in range(2):
        quick({"objective": lambda info: info["uplink_rate"].sum()}, **mlp)
    assert "% of" not in capsys.readouterr().err
    with pytest.raises(ValueError, match="function of yours has changed"):
        quick({"objective": lambda info: info["downlink_rate"].sum()}, **mlp)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("first_to_fail", [0, 1, 2, 4])
def test_a_full_disk_is_one_line_and_the_run_goes_on_later(first_to_fail, tmp_path, capsys):
    def opened(path, mode="r", *more, **named):
        is_full = mode in ("wb", "ab") and next(writes) >= first_to_fail
        return real_open(Path("/dev/full") if is_full else path, mode, *more, **named)

    real_open, writes = Path.open, itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", opened)
        assert command(tmp_path) == 2
    assert re.search("error: Cannot write .*: No space left", capsys.readouterr().err)
    assert command(tmp_path) == 0 and (tmp_path / "best.safetensors").exists()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--device", "abacus"], "abacus"),
        (["--seed", "-1"], "seed"),
        (["--steps", "0"], "steps"),
        (["--tune", "learning_rte=1"], "Did you mean 'learning_rate'"),
        (["--tune", "learning_rate=nan"], "learning_rate"),
        (["--tune", "width=100000"], "width"),
        (["--tune", "network=laen"], "Did you mean 'lean'"),
        (["--tune", "discount=0.9"], "traffic"),
        (["--env", NETWORK, "--tune", "network=deep"], "other cells"),
        (["--start", "credit-gp"], "Did you mean 'credit-pg'"),
        (["--start", "ppo"], "same agent"),
        (["--start", "credit-pg", "--tune", "width=8"], "width=24"),
        (["--start", "credit-pg-traffic"], "does not fit"),
    ],
)
def test_a_bad_flag_is_named_before_anything_is_written(tmp_path, capsys, extra, message):
    assert command(tmp_path / "run", *extra) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("agent", ["credit-pg", "ppo"])
def test_divergence_is_reported_and_saves_no_weights(agent, tmp_path):
    with pytest.raises(ValueError, match="lower learning_rate"):
        train(
            agent, "FDMC-v0", tmp_path, keywords=CELL, tuning=QUICK[agent] | {"learning_rate": 1e6}
        )
    assert not (tmp_path / "best.safetensors").exists()


def test_a_faulty_checkpoint_says_which_fault(tmp_path):
    shipped, path = WEIGHTS / "credit-pg-traffic.safetensors", tmp_path / "agent.safetensors"
    tensors = safetensors.torch.load_file(shipped)
    faults = {
        "truncated": shipped.read_bytes()[:-10],
        "newer format": safetensors.torch.save(
            tensors, {"fdmc_checkpoint": json.dumps({"format_version": 99})}
        ),
        "not a checkpoint": safetensors.torch.save(tensors),
        "other spaces": shipped.read_bytes(),
    }
    for message, content in faults.items():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"{re.escape(str(path))}.*{message}"):
            make_policy(path, make())
