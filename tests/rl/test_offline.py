"""The recipe for offline RL, where Minari and d3rlpy are installed."""

import runpy
import sys

import numpy as np
import pytest

from fdmc_agents import make_policy
from helpers import ROOT, make

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*is set to None")]


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    pytest.importorskip("d3rlpy")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return runpy.run_path(str(ROOT / "examples" / "train_offline.py"))


def test_the_record_pairs_each_observation_with_the_references_action_and_its_info(recipe):
    import minari

    recipe["record"]("fdmc/test-v0", 3)
    for episode in minari.load_dataset("fdmc/test-v0"):
        rates = np.hstack([episode.infos["downlink_rate"], episode.infos["uplink_rate"]])
        assert rates.sum(axis=1) == pytest.approx([0, *episode.rewards])

    reference = make_policy("sca", make(recipe["ENV_ID"]))
    episodes = recipe["transitions"]("fdmc/test-v0").episodes
    assert [len(episode.actions) for episode in episodes] == [recipe["SLOTS"]] * 3
    for episode in episodes:
        np.testing.assert_allclose(reference.predict(episode.observations)[0], episode.actions)


def test_the_example_trains_and_ranks(recipe, monkeypatch, capsys):
    flags = ["--record", "4", "--updates", "5", "--episodes", "2"]
    monkeypatch.setattr(sys, "argv", ["train_offline.py", *flags])
    recipe["main"]()
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["1", "offline"] in rows or ["2", "offline"] in rows
