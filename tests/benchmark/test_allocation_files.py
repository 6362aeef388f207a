import shutil

import h5py
import numpy as np
import pytest
from saving import octave, save_npz, save_v5, save_v73
from scipy.io import loadmat, savemat

from fdmc_agents import write_dataset
from fdmc_agents.loading.allocations import AllocationFile
from fdmc_agents.loading.allocations.arrays import NAMES
from fdmc_gym import Allocation, Utility, throughput
from helpers import NETWORK, ROOT, SAMPLES, TINY, make, slots_of_episode

CELL = TINY | {"episode_slots": 3}
LINK = {"sinr_gap_db": 2, "evm": 0.035}
USERS, POWERS = NAMES[:2], NAMES[2:]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "slots.npz"
    with np.load(write_dataset(path, keywords=CELL, split="test", episodes=2)) as data:
        return dict(data)


@pytest.fixture
def arrays(dataset):
    return {name: dataset[name].astype(float) for name in NAMES}


def rewards(path, episodes=2, env_id="FDMC-v0", keywords=CELL):
    env, found = make(env_id, **keywords), []
    file = AllocationFile(path, env.scenario, range(episodes), "test")
    for number in range(episodes):
        policy, state = file.policy(number), None
        observation, _ = env.reset(options={"split": "test", "episode": number})
        for _ in range(env.scenario.episode_slots):
            action, state = policy.predict(observation, state)
            observation, reward, *_ = env.step(action)
            found.append(reward)
    return found


@pytest.fixture
def score(tmp_path):
    def save_and_play(data, save=save_npz, **keywords):
        save(tmp_path / "mine.mat", data)
        return rewards(tmp_path / "mine.mat", **keywords)

    return save_and_play


def counted_from_one(arrays, nobody=0):
    return arrays | {
        user: np.where(arrays[power] > 0, arrays[user] + 1, nobody)
        for user, power in zip(USERS, POWERS, strict=True)
    }


def each(change):
    return lambda arrays: {name: change(array) for name, array in arrays.items()}


def with_specks(arrays):
    arrays = counted_from_one(arrays)
    specks = np.resize([1e-9, -1e-9, -1e-9], (6, 4))
    return arrays | {name: np.where(arrays[name] > 0, arrays[name], specks) for name in POWERS}


AS_PEOPLE_SAVE = {
    "plain": lambda arrays: arrays,
    "0 for nobody": counted_from_one,
    "NaN for nobody": lambda arrays: counted_from_one(arrays, np.nan),
    "-1 for nobody": lambda arrays: counted_from_one(arrays, -1) | {"first_user": 1},
    "specks of power": with_specks,
    "rounded users": lambda arrays: arrays | {"uplink_user": arrays["uplink_user"] - 1e-9},
    "bytes": lambda arrays: arrays | {name: arrays[name].astype(np.uint8) for name in USERS},
    "single": each(np.float32),
    "complex": each(np.complex128),
    "transposed": each(np.transpose),
    "an axis of one": each(lambda array: array[:, None]),
    "by episode": each(lambda array: array.reshape(2, 3, 4)),
    "by episode, reversed": each(lambda array: array.reshape(2, 3, 4).T),
    "capitals": lambda arrays: {name.upper(): array for name, array in arrays.items()},
    "overspent by a hair": lambda arrays: arrays | {n: arrays[n] * 1.0009 for n in POWERS},
}


@pytest.mark.parametrize("save", [save_npz, save_v5, save_v73])
@pytest.mark.parametrize("form", AS_PEOPLE_SAVE)
def test_every_form_scores_what_the_solver_did(form, save, dataset, arrays, score):
    assert (arrays["uplink_power_w"] == 0).any()
    assert score(AS_PEOPLE_SAVE[form](arrays), save) == pytest.approx(dataset["throughput"], 1e-6)


@pytest.mark.parametrize("save", [lambda path, data: savemat(path, data), save_v73])
def test_the_arrays_may_be_fields_of_a_struct(save, dataset, arrays, score):
    data = {"result": counted_from_one(arrays) | {"first_user": 1}, "first_user": 1}
    assert score(data, save) == pytest.approx(dataset["throughput"])


@pytest.mark.parametrize("ending", ["npz", "mat"])
@pytest.mark.parametrize(
    ("version", "link"), [(1, {}), (2, LINK), (3, LINK | {"si_leakage_db": -10})]
)
def test_a_stored_data_set_is_a_file_of_allocations_on_its_own_link(version, link, ending):
    keywords = CELL | {"downlink_weight": "random", "uplink_power_dbm": (18, 10, 20)}
    path = SAMPLES / f"dataset-v{version}.{ending}"
    stored = loadmat(path.with_suffix(".mat"))["throughput"].ravel()
    assert rewards(path, 1, keywords=keywords | link) == pytest.approx(stored, rel=1e-5)
    for other in ({"evm": 0.1}, {"sinr_gap_db": 1}, {"objective": "energy"}, {"si_leakage_db": 0}):
        with pytest.raises(ValueError, match="another scenario"):
            rewards(path, 1, keywords=keywords | link | other)


def test_it_asks_for_first_user_unless_links_with_power_prove_it(arrays, score):
    arrays["downlink_user"][:], arrays["uplink_user"][:] = 1, 0
    arrays["uplink_power_w"][:] = 1e-12
    with pytest.raises(ValueError, match="Add the variable first_user"):
        score(arrays)
    first = score(arrays | {"downlink_user": np.zeros((6, 4))})
    assert score(arrays | {"first_user": 1}) == pytest.approx(first)
    assert score(arrays | {"first_user": 0}) != pytest.approx(first)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"downlink_power_w": 1.3}, "slot 4, C1 is broken"),
        ({"downlink_power_w": -0.01}, "slot 4, C2 is broken"),
        ({"uplink_power_w": 0.07}, "slot 4, C3 is broken"),
        ({"uplink_power_w": -0.01}, "slot 4, C4 is broken"),
        ({"uplink_power_w": 0.01, "uplink_user": 3}, "C5 and C6 are broken in slot 4, .* 0 to 2"),
        ({"uplink_power_w": 0.01, "uplink_user": 0.5}, "C5 and C6 .* slot 4, .* is 0.5"),
        ({"uplink_power_w": 0.01, "uplink_user": np.nan}, "C5 and C6 .* slot 4, .* is nan"),
        ({"uplink_power_w": np.nan}, "uplink_power_w is NaN or infinite in slot 4, subcarrier 1"),
    ],
)
def test_a_broken_constraint_is_refused_with_its_name_and_slot(changes, message, arrays, score):
    for name, value in changes.items():
        arrays[name][4, 1] = value
    with pytest.raises(ValueError, match=message):
        score(arrays | {"first_user": 0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (each(lambda a: a[:5]), "wrong number of slots: 5, .* whole episodes"),
        (each(lambda a: np.tile(a, (2, 1))), "wrong number of slots: 12, .* --episodes 4"),
        (each(lambda a: a[:, :3]), r"shape \(6, 3\), but .* \(6, 4\)"),
        (lambda a: a | {"downlink_power_w": a["downlink_power_w"] * 1.002}, "C1 .* 0.1%"),
        (lambda a: a | {"uplink_user": 0 * a["uplink_user"] + 3}, "whether users count from 0"),
        (lambda a: a | {"uplink_power_w": a["uplink_power_w"] * 1j}, "complex"),
        (lambda a: a | {"first_user": 2}, "first_user must be 0 or 1"),
        (lambda a: a | {"first_user": [0, 1]}, "one number"),
        (lambda a: a | {"fdmc_dataset_version": 4}, "newer release"),
        (lambda a: {name: a[name] for name in USERS}, "downlink_power_w is missing"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(change, message, arrays, score):
    with pytest.raises(ValueError, match=rf"mine\.mat: .*{message}"):
        score(change(arrays))


def test_axes_of_equal_length_are_taken_as_stated_or_refused(arrays, score):
    def save_plain_hdf5(path, data):
        with h5py.File(path, "w") as file:
            file.update(data)

    square, keywords = each(lambda array: array[:4])(arrays), CELL | {"episode_slots": 2}
    assert score(square, keywords=keywords)[:2] == score(arrays, save_plain_hdf5)[:2]
    for data, save in (
        (square, save_plain_hdf5),
        (each(lambda array: array.reshape(2, 2, 4))(square), save_npz),
    ):
        with pytest.raises(ValueError, match="does not show the order"):
            score(data, save, keywords=keywords)


def test_answers_for_other_slots_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"other slots .* --split test"):
        rewards(write_dataset(tmp_path / "train.mat", keywords=CELL, episodes=2))


@pytest.mark.parametrize(
    ("made", "ranked", "message"),
    [
        ({"speed_kmh": 3}, {"speed_kmh": 120}, "channel_check differs in slot 1"),
        ({"bs_power_dbm": 10}, {}, "bs_budget_w is 0.01, and here it is 1.25893"),
        ({"uplink_power_dbm": (18, 18, 17)}, {}, "uplink_budget_w"),
        ({"uplink_weight": "random"}, {}, "uplink_weight differs"),
        ({"downlink_weight": 0.5}, {}, "downlink_weight differs"),
        ({"n_uplink": 2}, {}, "(channel|objective)_check"),
        ({"sinr_gap_db": 2}, {}, "sinr_gap_db is 2, and here it is 0"),
        (
            {"si_leakage_db": -20},
            {"si_leakage_db": -10},
            "si_leakage_db is -20, and here it is -10",
        ),
        ({"si_leakage_db": 0}, {}, "si_leakage_db is 0, and here there is no leakage"),
        ({}, {"evm": 0.035}, "evm is 0, and here it is 0.035"),
        ({}, {"objective": "minimum-rate"}, "objective_check"),
        ({"objective": Utility(np.sqrt)}, {"objective": Utility(np.log1p)}, "objective_check"),
        ({"objective": "energy"}, {"objective": "energy", "static_power_w": 2}, "static_power_w"),
    ],
)
def test_a_data_set_of_another_scenario_is_refused(made, ranked, message, tmp_path):
    options = {"keywords": CELL | made, "split": "test", "episodes": 2, "solver": "greedy"}
    path = write_dataset(tmp_path / "slots.mat", **options)
    rewards(path, keywords=CELL | made)
    with pytest.raises(ValueError, match=f"another scenario: its {message}"):
        rewards(path, keywords=CELL | ranked)


def test_answers_that_were_made_without_leakage_are_refused_with_it(dataset, arrays, tmp_path):
    for copied, message in (
        ("fdmc_dataset_version", "no si_leakage_db"),
        ("channel_check", "differs"),
    ):
        np.savez(path := tmp_path / "mine.npz", **arrays, **{copied: dataset[copied]})
        with pytest.raises(ValueError, match=f"another scenario: .*{message}"):
            rewards(path, keywords=CELL | {"si_leakage_db": -30})


def test_gains_are_compared_unless_they_have_another_shape(dataset, arrays, score):
    gain = dataset["cross_gain"].copy()
    assert score(arrays | {"cross_gain": gain.T}) == score(arrays | {"cross_gain": gain[0]})
    gain[5, 3, 2, 1] *= 1.01
    with pytest.raises(ValueError, match="cross_gain differs in slot 5"):
        score(arrays | {"cross_gain": gain})


def test_a_saved_workspace_never_passes_our_labels_for_the_answers(tmp_path):
    for split in ("train", "test"):
        path = write_dataset(tmp_path / f"{split}.mat", keywords=CELL, split=split, episodes=2)
    names = " ".join(NAMES)
    octave(
        "load test.mat; mine = struct('downlink_user', ones(6, 4), 'uplink_user', ones(6, 4),"
        "'downlink_power_w', zeros(6, 4), 'uplink_power_w', zeros(6, 4));"
        f"save -v7 struct.mat; save -hdf5 hdf5.mat; save -v7 bare.mat {names} mine;"
        "save('-v7', 'mine.mat', '-struct', 'mine'); clear; load mine.mat;"
        "a = load('train.mat'); save -v7 train-only.mat; b = load('test.mat'); save -v7 top.mat;"
        "clear; load test.mat; copy = load('test.mat'); save -v7 twice.mat",
        tmp_path,
    )
    for name in ("struct", "hdf5", "bare"):
        with pytest.raises(ValueError, match=r"and mine\..* Keep one"):
            rewards(tmp_path / f"{name}.mat")
    with pytest.raises(ValueError, match=r"a\.channel_check differs"):
        rewards(tmp_path / "train-only.mat")
    assert rewards(tmp_path / "top.mat") == [0] * 6
    assert rewards(tmp_path / "twice.mat") == rewards(path)


@pytest.mark.parametrize("env_id", ["FDMC-Mobile-v0", "FDMC-Fair-v0", "FDMC-Traffic-v0", NETWORK])
def test_it_is_refused_where_foresight_would_help(env_id, arrays, score):
    with pytest.raises(ValueError, match="whole episode in view"):
        score(arrays, env_id=env_id)


def test_the_digest_follows_what_is_played(arrays, tmp_path):
    def digest(data, episodes=range(2)):
        save_npz(tmp_path / "mine.npz", data)
        return AllocationFile(tmp_path / "mine.npz", make(**CELL).scenario, episodes).digest

    assert digest(arrays) == digest(counted_from_one(arrays))
    assert digest(arrays) != digest(arrays | {"uplink_power_w": arrays["uplink_power_w"] / 2})
    assert digest(arrays) != digest(arrays, range(1, 3))


@pytest.mark.parametrize("sizes", [LINK, {"n_downlink": 1}, {"n_subcarriers": 1, "n_uplink": 1}])
def test_the_octave_example_makes_the_round_trip(sizes, tmp_path):
    keywords = CELL | sizes
    slots = write_dataset(tmp_path / "slots.mat", keywords=keywords, split="test", episodes=2)
    shutil.copy(ROOT / "examples" / "allocate.m", tmp_path)
    octave("allocate", tmp_path)
    mine = loadmat(tmp_path / "allocations.mat")
    options = [{"split": "test", "episode": number} for number in range(2)]
    played = [slot for own in options for slot in slots_of_episode(make(**keywords), options=own)]
    users, powers = (np.maximum(mine[name] - 1, 0) for name in USERS), map(mine.get, POWERS)
    allocations = map(Allocation, *users, *powers)
    scored = rewards(tmp_path / "allocations.mat", keywords=keywords)
    assert scored == pytest.approx(list(map(throughput, played, allocations)))
    assert sum(scored) > 0.8 * loadmat(slots)["bound"].sum()
    with pytest.raises(ValueError, match="bs_budget_w"):
        rewards(tmp_path / "allocations.mat", keywords=keywords | {"bs_power_dbm": 40})


def test_the_octave_example_reads_the_link_and_version_1(tmp_path):
    """The uplink adds 1 bit, and takes the downlink's SINR from 60 dB to 30: worth it only under
    a ceiling. Under a gap of 30 dB it adds next to nothing."""
    gains = {"downlink": 1e6, "uplink": 1, "cross": 999, "self_interference": 0}
    slot = {f"{name}_gain": float(gain) for name, gain in gains.items()}
    ones = "downlink_weight", "uplink_weight", "bs_budget_w", "uplink_budget_w"
    shutil.copy(ROOT / "examples" / "allocate.m", tmp_path)
    for link, power_w in (
        ({"fdmc_dataset_version": 1}, 0),
        ({"fdmc_dataset_version": 2, "sinr_gap_db": 0.0, "evm": 0.1}, 1),
        ({"fdmc_dataset_version": 2, "sinr_gap_db": 30.0, "evm": 0.1}, 0),
    ):
        savemat(tmp_path / "slots.mat", slot | dict.fromkeys(ones, 1.0) | link)
        octave("allocate", tmp_path)
        assert loadmat(tmp_path / "allocations.mat")["uplink_power_w"] == power_w
