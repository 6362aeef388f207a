import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdmc_agents.solvers.logarithm import log1p
from fdmc_agents.solvers.slot.steps import Link, log_tangent_step, tangent_step


def random_step(seed, decades):
    rng = np.random.default_rng(seed)
    gain, signal, coupling = 10 ** rng.uniform(*decades, 3)
    link = Link(rng.random(), gain, rng.random(), signal, coupling)
    return link, rng.random() ** 3, 10 ** rng.uniform(-1, 1.5)


@pytest.mark.parametrize("seed", range(25))
def test_the_closed_form_step_is_cvxpys_solution(seed):
    link, start, price = random_step(seed, (0, 3))
    x = cp.Variable()
    concave = link.weight * cp.log(1 / link.gain + x)
    concave += link.victim_weight * cp.log((1 + link.signal) / link.coupling + x)
    tangent = link.victim_weight * link.coupling / (1 + link.coupling * start) * x
    problem = cp.Problem(cp.Maximize(concave - tangent - price * x), [x >= 0, x <= 1])
    problem.solve(solver="SCS", eps=1e-10)
    assert tangent_step(link, start, price, 0.0) == pytest.approx(x.value, abs=1e-6)


@given(
    st.integers(0, 2**32),
    st.sampled_from([tangent_step, log_tangent_step]),
    st.sampled_from([0.0, 1e-9, 2e-3, 30.0]),
)
def test_no_step_loses_profit(seed, step, distortion):
    link, start, price = random_step(seed, (-8, 12))

    def profit(x):
        victim = link.victim_weight * np.log1p(link.signal / (1 + link.coupling * x))
        own = link.gain * x
        return link.weight * np.log1p(own / (1 + distortion * own)) + victim - price * x

    after = step(link, start, price, distortion)
    assert 0 <= after <= 1
    assert profit(after) >= profit(start) - 1e-10


def test_the_compiled_logarithm_is_the_c_librarys_to_three_units_in_the_last_place():
    rng = np.random.default_rng(0)
    edges = np.outer([math.sqrt(2), 2, math.sqrt(8)], 1 + 1e-16 * np.arange(-9, 10)).ravel() - 1
    for x in [0.0, *edges, *rng.uniform(0, 3, 5000), *10 ** rng.uniform(-300, 300, 5000)]:
        assert abs(log1p(x) - math.log1p(x)) <= 3 * math.ulp(math.log1p(x))
