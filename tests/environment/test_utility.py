"""A utility that is known only by its values: its checks, its steps and its roof."""

import math

import numpy as np
import pytest

from fdmc_gym import Utility
from fdmc_gym.objectives import MinimumRate
from fdmc_gym.objectives.concave import MAX_RATE
from fdmc_gym.problem import MAX_BUDGET_W, MAX_GAIN
from helpers import TINY, make

EACH = np.array([0.3, 1e-4, 7.0])
GOOD = {
    "square root": np.sqrt,
    "steep at 0": lambda r: r**0.05,
    "log1p": np.log1p,
    "log, with cancelling": lambda r: 1e3 * np.log2(1 + r / 1e3),
    "log, shifted": lambda r: np.log(r + 1e-3),
    "saturating": lambda r: 1 - np.exp(-r),
    "alpha-fair": lambda r: -1 / (r + 0.01),
    "linear": lambda r: 3 * r,
    "constant": lambda r: 0 * r + 2,
    "capped": lambda r: np.minimum(r, 0.7),
    "two kinks": lambda r: np.minimum(np.minimum(5 * r, 1 + r), 3.3 + r / 9),
    "each user's own": lambda r: np.minimum(r, EACH) + np.sqrt(r) * [0, 1, 0.1],
    "plus a constant": lambda r: np.sqrt(r) - 1e6,
    "float32": lambda r: np.log1p(r.astype(np.float32)),
}
each_good = pytest.mark.parametrize("f", GOOD.values(), ids=GOOD)
# None but the ends is a point of the table's grid.
RATES = np.r_[0, np.geomspace(1e-30, MAX_RATE, 30_001), 0.25, 0.7, 2.5875, EACH][:, None] * [
    1,
    1,
    1,
]


@each_good
def test_no_rate_gains_more_than_the_surplus_and_some_rate_nearly_as_much(f):
    utility, rng = Utility(f), np.random.default_rng(0)
    values = f(RATES).astype(float)
    for _ in range(12):
        weight = rng.random(3) * (rng.random(3) < 0.8)
        price = 10 ** rng.uniform(-4, 3, 3) * (rng.random(3) < 0.8)
        best = (weight * values - price * RATES).max(axis=0).sum()
        gain = best - weight @ values[0]
        assert best <= utility.surplus(weight, price) <= best + 1e-3 * gain + 1e-4


@each_good
def test_the_steps_lie_just_under_it(f):
    slope, width, _ = Utility(f).slot_utility(None, np.ones((1, 3)))
    rate = RATES[::10]
    covered = (rate[..., None] - (width.cumsum(axis=1) - width)).clip(0, width)
    gain = f(rate).astype(float) - f(0 * rate)
    missed = gain - (slope * covered).sum(axis=-1)
    assert missed.min() > -1e-6
    assert (missed <= 5e-3 * gain + 1e-6)[(rate > 0.05) & (rate < 5)].all()


def test_a_kink_is_met_exactly():
    minimum = MinimumRate((0.2, 0.0, 30.0), shortfall_penalty=4)
    slope, width, _ = minimum.slot_utility(None, np.array([[1, 0.5, 0.1]]))
    assert slope == pytest.approx(np.array([[5, 1], [0.5, 0], [0.5, 0.1]]))
    assert width == pytest.approx(np.array([[0.2, 159.8], [160, 0], [30, 130]]))


def test_no_valid_slot_has_a_rate_beyond_the_grid():
    assert math.log2(1 + MAX_GAIN * MAX_BUDGET_W) < MAX_RATE


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (np.log, r"not finite at a rate of 0 .*np.log\(rate \+ 1e-3\)"),
        (lambda r: np.log(50 - r), "not finite at a rate of 50.* up to 160"),
        (lambda r: r - r**2 / 8, "must not fall, but it does at a rate of 4"),
        (lambda r: -r, "must not fall"),
        (np.square, "must be concave"),
        (lambda r: np.tanh(r - 1), "must be concave"),
        (lambda r: 1.0 * (r > 0.5), "must be concave, but its slope rises at a rate of 0.5 "),
        (lambda r: np.maximum(r, 1.001 * r - 0.1), "must be concave.* (99|100)"),
        (lambda r: r ** np.array([1, 1, 1, 1.01, 1]), r"must be concave.*\(user 3\)"),
        (lambda r: r + r.mean(axis=-1, keepdims=True), "each entry of its array alone"),
        (lambda r: r - r.max(), "each entry of its array alone"),
        (lambda r: r + np.random.default_rng().random(), "always alike"),
        (lambda r: r.sum(axis=-1), "shape"),
        (math.sqrt, "Write it with NumPy"),
        (lambda r: min(r, 1), "Write it with NumPy"),
        (lambda r: np.minimum(r, [1, 2]), "last axis is the users"),
    ],
)
def test_a_bad_utility_is_refused_with_its_fault(f, message):
    with pytest.raises(ValueError, match=message):
        make(**TINY, objective=Utility(f))
