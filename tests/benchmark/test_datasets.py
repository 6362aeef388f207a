import numpy as np
import pytest
from scipy.io import loadmat

from fdmc_agents import episode_bound, solve, upper_bound, write_dataset
from fdmc_agents.benchmark.protocol import chosen_episodes
from fdmc_gym import Allocation, Slot, Utility, throughput
from fdmc_gym.problem import user_rates
from helpers import GAINS, NETWORK, SAMPLES, TINY, make, slots_of_episode

CELL = TINY | {"episode_slots": 3, "downlink_weight": "random", "uplink_power_dbm": (18, 10, 20)}
LINK = {"sinr_gap_db": 2, "evm": 0.035}
WEIGHTS = ("downlink_weight", "uplink_weight")
USERS, POWERS = ("downlink_user", "uplink_user"), ("downlink_power_w", "uplink_power_w")


def load(path):
    if path.suffix == ".mat":
        return loadmat(path, squeeze_me=True)
    with np.load(path) as data:
        return dict(data)


def rows_of(data):
    link = [data.get(name, 0) for name in LINK]
    link.append(float(data["si_leakage_db"]) if "si_leakage_db" in data else None)
    for t in range(len(data["bound"])):
        fields = (data[name][t] for name in (*GAINS, *WEIGHTS))
        users = (data[name][t] - data["first_user"] for name in USERS)
        slot = Slot(*fields, data["bs_budget_w"], data["uplink_budget_w"], *link)
        yield slot, Allocation(*users, *(data[name][t] for name in POWERS))


@pytest.mark.parametrize(("ending", "first_user"), [("npz", 0), ("mat", 1)])
@pytest.mark.parametrize(("split", "leakage_db"), [("train", None), ("test", None), ("test", 0)])
def test_it_holds_the_episodes_slots_with_the_solvers_answers(
    ending, first_user, split, leakage_db, tmp_path
):
    path, keywords = (
        tmp_path / "new" / f"slots.{ending}",
        CELL | LINK | {"si_leakage_db": leakage_db},
    )
    data = load(write_dataset(path, keywords=keywords, split=split, episodes=2, seed=4))
    env = make(**keywords)
    numbers = range(2) if split == "train" else chosen_episodes(env.scenario, 2, 4)
    resets = [{"seed": 4, "options": {"split": split, "episode": number}} for number in numbers]
    played = [slot for reset in resets for slot in slots_of_episode(env, **reset)]

    assert data["first_user"] == first_user
    for t, (true, (slot, allocation)) in enumerate(zip(played, rows_of(data), strict=True)):
        assert all(np.array_equal(value, vars(slot)[name]) for name, value in vars(true).items())
        assert throughput(slot, allocation) == pytest.approx(data["throughput"][t], rel=1e-12)
        assert data["throughput"][t] == pytest.approx(throughput(slot, solve(slot)), rel=1e-3)
        assert data["throughput"][t] <= data["bound"][t] == upper_bound(slot)

    replayed = slots_of_episode(make(trace=path, episode_slots=6), seed=0)
    assert np.array_equal([slot.cross_gain for slot in replayed], data["cross_gain"])


@pytest.mark.parametrize(
    ("objective", "reward"),
    [
        ("minimum-rate", lambda c, rate, _: c @ (rate - 10 * np.maximum(0.2 - rate, 0))),
        ("energy", lambda c, rate, power_w: c @ rate / (1 + power_w / 0.35)),
        (Utility(np.sqrt, 0.5), lambda c, rate, power_w: c @ np.sqrt(rate) - 0.5 * power_w),
    ],
)
def test_labels_and_bounds_are_those_of_the_objective(objective, reward, tmp_path):
    keywords = CELL | {"objective": objective}
    data, plain = (
        load(write_dataset(tmp_path / "slots.mat", keywords=keywords, episodes=1, solver=solver))
        for solver in (None, "sca")
    )
    for t, (slot, allocation) in enumerate(rows_of(data)):
        weight = np.concatenate([slot.downlink_weight, slot.uplink_weight])
        power_w = sum(data[name][t].sum() for name in POWERS)
        expected = reward(weight, user_rates(slot, allocation), power_w)
        assert data["reward"][t] == pytest.approx(expected)
    assert plain["reward"].sum() < data["reward"].sum() and "throughput" not in data
    assert (data["reward"] <= data["bound"]).all()
    assert data["bound"].sum() == pytest.approx(episode_bound(make(**keywords), seed=0))


def test_matlab_gets_slots_down_the_rows_and_no_integers(tmp_path):
    data = loadmat(write_dataset(tmp_path / "slots.mat", keywords=CELL, episodes=2))
    assert data["throughput"].shape == data["bound"].shape == (6, 1)
    assert data["uplink_budget_w"].shape == (1, 3)
    assert {value.dtype.kind for name, value in data.items() if name[0] != "_"} == {"f"}


def test_it_does_not_depend_on_jobs(tmp_path, capsys):
    keywords = {"keywords": CELL, "episodes": 5, "solver": "random"}
    one = load(write_dataset(tmp_path / "one.npz", **keywords, progress=True))
    assert "100%" in capsys.readouterr().err
    two = load(write_dataset(tmp_path / "two.npz", **keywords, jobs=2))
    assert all(np.array_equal(one[name], two[name]) for name in one)
    assert not np.array_equal(one["uplink_user"][:3], one["uplink_user"][3:6])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env_id": NETWORK}, "whole episode in view.*network"),
        ({"env_id": "FDMC-Fair-v0"}, "whole episode in view.*fair"),
        ({"env_id": "FDMC-Traffic-v0"}, "whole episode in view.*traffic"),
        ({"env_id": "FDMC-Mobile-v0"}, "whole episode in view.*stale"),
        ({"keywords": {"link": "coded"}}, "link is coded"),
        ({"keywords": {"objective": lambda info: 0.0}}, "plain function has no bound"),
        ({"keywords": LINK, "solver": "sca-paper"}, "only the paper's rate"),
        ({"episodes": 694}, "limit.*693 episodes"),
        ({"keywords": {"episode_slots": 10**9}}, "limit.*Lower episode_slots"),
        ({"solver": "scaa"}, "Did you mean 'sca'"),
        ({"split": "tests"}, "Did you mean 'test'"),
        ({"path": "slots.csv"}, "file ending"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        write_dataset(**{"path": "slots.npz"} | arguments)
    assert not list(tmp_path.iterdir())


def test_a_trace_is_neither_repeated_nor_overwritten(tmp_path):
    trace = write_dataset(tmp_path / "trace.npz", keywords=CELL, episodes=2)
    keywords = {"trace": trace, "episode_slots": 3}
    with pytest.warns(UserWarning, match="only 2 episodes"):
        path = write_dataset(tmp_path / "slots.npz", keywords=keywords, episodes=5)
    assert len(load(path)["bound"]) == 6
    with pytest.raises(ValueError, match="trace that is being read"):
        write_dataset(trace, keywords=keywords)


@pytest.mark.parametrize("ending", ["npz", "mat"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_data_set_opens_and_its_variables_are_still_written(version, ending, tmp_path):
    data = load(path := SAMPLES / f"dataset-v{version}.{ending}")
    assert data["fdmc_dataset_version"] == version
    assert [throughput(*row) for row in rows_of(data)] == pytest.approx(data["throughput"])
    assert make(trace=path).scenario.sizes == (4, 2, 3)
    keywords = CELL | {"si_leakage_db": -10 if version == 3 else None}
    now = load(
        write_dataset(tmp_path / f"now.{ending}", keywords=keywords, split="test", episodes=1)
    )
    assert now["fdmc_dataset_version"] == max(version, 2)
    assert all(np.shape(now[name]) == np.shape(value) for name, value in data.items())
