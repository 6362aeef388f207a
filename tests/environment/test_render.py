"""What the picture shows, read back from its axes."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

from fdmc_agents import make_policy
from fdmc_gym.render import _draw
from helpers import NETWORK, ROOT, make, run


def drawn(env_id, **keywords):
    env = make(env_id, n_subcarriers=8, n_downlink=2, n_uplink=3, **keywords)
    observation, _ = env.reset(seed=3)
    action = make_policy("sca", env).predict(observation)[0]
    info, figure = env.step(action)[4], Figure()
    _draw(figure, env._simulator, 0)
    return {axes.get_label(): axes for axes in figure.axes}, info


@pytest.mark.parametrize("env_id", ["FDMC-v0", NETWORK])
def test_the_bars_are_the_users_rates_and_queues(env_id):
    axes, info = drawn(env_id, objective="traffic")
    rate = np.concatenate([info["downlink_rate"], info["uplink_rate"]], axis=-1)
    for name, values in (("rates", rate), ("queues", info["queued_bits"] / 1e3)):
        assert values.any()
        assert [bar.get_height() for bar in axes[name].patches] == pytest.approx(values.ravel())


def test_the_shade_lies_where_both_sinrs_are_positive():
    axes, info = drawn("FDMC-v0", si_isolation_db=100, outer_radius_m=2000)
    shaded = [bar.get_center()[0] for bar in axes["uplink"].containers[0]]
    assert shaded == np.flatnonzero(info["downlink_sinr"] * info["uplink_sinr"]).tolist() != []
    nats = np.log1p(info["downlink_sinr"]) + np.log1p(info["uplink_sinr"])
    assert nats / np.log(2) == pytest.approx(info["subcarrier_rate"])


@pytest.mark.slow
def test_the_example_draws_two_policies(tmp_path):
    example = ROOT / "examples" / "two_policies.py"
    result = run([sys.executable, example, "--env", "FDMC-Small-v0"], cwd=tmp_path)
    assert "greedy: SINR" in result.stdout, result.stderr
    assert (tmp_path / "results" / "two-policies.png").read_bytes().startswith(b"\x89PNG")
