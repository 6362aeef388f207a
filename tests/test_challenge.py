"""benchmarks/challenge.py: it finds a weak reference, and finds none in a small sample."""

import runpy
import sys

import numpy as np
import pytest

from helpers import ROOT

sys.path.append(str(ROOT / "benchmarks"))
from challenges import challengers, contest, scenarios

main = runpy.run_path(str(ROOT / "benchmarks" / "challenge.py"))["main"]
CELL = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 2, "episode_slots": 2}
FAIR = scenarios.Case(0, "exact", CELL | {"objective": "fair"})
SAMPLE = ["0", "1", "3", "8", "9", "11"]  # quick ones, of every kind


@pytest.mark.slow
def test_no_reference_is_beaten_in_a_sample(tmp_path, capsys):
    assert {scenarios.draw(int(number)).kind for number in SAMPLE} == set(scenarios.KINDS)
    assert main([*SAMPLE, "--out", str(tmp_path)]) == 0, capsys.readouterr().out


def test_a_weak_reference_is_beaten_and_the_outcome_is_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(main.__globals__, "draw", lambda _: FAIR)
    monkeypatch.setattr(contest, "reference_of", lambda _: "downlink-only")
    assert main(["0", "--out", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    assert "BEATEN by sca-myopic" in printed and str(FAIR) in printed

    monkeypatch.setitem(main.__globals__, "hold_contest", lambda _: pytest.fail("played again"))
    assert main(["0", "--out", str(tmp_path)]) == 1
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize("play", [lambda *_: {"score": np.nan}, lambda *_: 1 / 0])
def test_a_crash_or_nan_is_reported(monkeypatch, play):
    monkeypatch.setattr(contest, "play_policy", play)
    (failure,) = contest.hold_contest(FAIR)["failures"]
    assert failure.startswith("sca-myopic, in episode 0")


def test_a_lead_is_a_percent_of_the_gain_over_sending_nothing():
    minimum = {"objective": "minimum-rate", "minimum_rate_bps_hz": 20, "shortfall_penalty": 10}
    held = contest.Contest(scenarios.Case(0, "exact", CELL | minimum))
    assert held.record(held.reference, 0)["score"] < 0
    assert held.lead(contest.SILENCE, range(2)).percent == pytest.approx(-100)


def test_lowered_gains_are_the_users_own(monkeypatch):
    class Echo:
        def predict(self, observation):
            return observation, None

    monkeypatch.setattr(challengers, "make_policy", lambda *_, **__: Echo())
    env = FAIR.make()
    observation, _ = env.reset(seed=0)
    lowered = challengers.challengers(FAIR, env, "sca")["itself on gains 3 dB lower"]()
    shown = env.decode_observation(lowered.predict(observation)[0])
    assert shown.uplink_gain == pytest.approx(env.slot.uplink_gain * 10**-0.3, rel=1e-4)
    assert shown.cross_gain == pytest.approx(env.slot.cross_gain, rel=1e-4)


def test_a_new_feature_moves_no_other_draw(monkeypatch):
    def noise(rng, case):
        return {"noise_dbm": rng.uniform(-130, -120)}

    before = scenarios.draw(5).keywords
    monkeypatch.setattr(scenarios, "FEATURES", (noise, *scenarios.FEATURES))
    after = scenarios.draw(5).keywords
    assert after.pop("noise_dbm") and after == before


def test_the_held_out_scenarios_need_their_flag(capsys):
    with pytest.raises(SystemExit):
        main(["199-200"])
    assert "--held-out" in capsys.readouterr().err
