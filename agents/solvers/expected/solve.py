"""The subcarriers, powers and MCSs with the most expected utility in one slot.

The search for known gains gives a start. It is shown the certainty-equivalent gains, and a utility
that is smoothed by the spread of each user's rate. Block coordinate ascent (search.py) then raises
the expected utility itself, which also counts how the errors of a user's links add up.
"""

from typing import NamedTuple

import numpy as np

from fdmc_gym.link.coded import EFFICIENCY
from fdmc_gym.objectives.concave import ConcaveUtility, LeastRate, PowerCost, SlotUtility
from fdmc_gym.problem import Allocation, Slot, user_rates
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import pack

from ..concave.reward import maximise_reward
from .budgets import Budgets
from .coded import block_utilities
from .model import N_MODULATIONS, Assignment, GainLaw, SlotModel, Totals
from .moments import GOLDEN_RATIO, MEAN, information_table, interference_table, log_one_plus
from .search import sweep
from .shannon import smoothed, utility_pieces
from .totals import add_up, block_margins

STRIDES = (0.0, 0.6, 0.3)  # of the sweeps, in nats of power
TINY = 1e-300  # in place of zero, under a logarithm
BACK_OFF = 0.4  # spreads, by which a start for coded blocks lowers the users' own gains
LEVEL_RATIO, MOST_LEVELS = 0.85, 20  # of the common levels that max-min tries


class Expectation(NamedTuple):
    """An allocation, and what the model expects of it. The arrays are by user."""

    allocation: Allocation
    reward: float  # on the utility's scale, and over that of sending nothing
    utility: np.ndarray  # likewise
    rate: np.ndarray  # the mean, or on a coded link the rate if the block gets through
    variation: np.ndarray  # of that rate, on Shannon's link: its standard deviation over its mean
    z_score: np.ndarray | None = None  # on a coded link, as `block_margins` gives these two
    sensitivity: np.ndarray | None = None


def equivalent_gains(scenario: Scenario, law: GainLaw) -> np.ndarray:
    """Packed gains that can stand in for the law. On Shannon's link, each gives log(1 + gain power)
    its expected value at an equal share of power. A coded block must back off from that."""
    n, k, j = scenario.sizes
    if scenario.is_coded:
        is_users_own = np.arange(scenario.sizes.n_links) < k + j
        return np.exp(law.log_gain - BACK_OFF * law.spread * is_users_own)
    share_w = scenario.budgets_w * np.append(1 / n, np.full(j, min(1, j / n)))
    power_w = _by_link(k, np.where(share_w > 0, share_w, 1.0))
    nats = log_one_plus(interference_table(), law.log_gain + np.log(power_w), law.spread)[MEAN]
    return np.expm1(nats) / power_w


def best_expectation(
    scenario: Scenario, law: GainLaw, slot: Slot, utility: SlotUtility, variation: np.ndarray
) -> Expectation:
    """`slot` has the `equivalent_gains`, and `variation` is a guess at the answer's own."""
    if isinstance(utility, LeastRate):
        return _best_least_rate(scenario, law, slot, utility, variation)
    cost = scenario.objective.power_cost
    start = maximise_reward(slot, smoothed(utility, variation), cost)
    return maximise_expected_reward(scenario, law, utility, cost, start)


def _best_least_rate(
    scenario: Scenario, law: GainLaw, slot: Slot, least: LeastRate, variation: np.ndarray
) -> Expectation:
    """Max-min is no sum over the users, but their shortfall from a common level is. The level is
    lowered from the one for known gains, for as long as that raises the expected least rate."""
    rate = user_rates(slot, maximise_reward(slot, least, PowerCost()))
    floor = float(least.of(np.zeros_like(rate)))
    rise = max(float(least.of(rate)) - floor, TINY)
    slope = np.divide(1, least.weight, out=np.zeros_like(rate), where=least.weight > 0)
    best, best_rise = None, -1.0
    for _ in range(MOST_LEVELS):
        needed = np.maximum((floor + rise) * least.weight - least.head_start, 0)
        up_to_level = ConcaveUtility.stepped(slope[:, None], needed[:, None])
        found = best_expectation(scenario, law, slot, up_to_level, variation)
        # Each user's expected shortfall takes its share off the rise, independently of the others.
        shortfall = slope * needed - found.utility
        expected_rise = rise * np.prod(np.clip(1 - shortfall / rise, 0, 1))
        if best_rise > 0 and expected_rise <= best_rise:
            break
        best, best_rise, rise = found, expected_rise, LEVEL_RATIO * rise
    assert best is not None
    return best


def maximise_expected_reward(
    scenario: Scenario, law: GainLaw, utility: ConcaveUtility, cost: PowerCost, start: Allocation
) -> Expectation:
    """An allocation whose expected reward, on the model of totals.py, is no less than `start`'s."""
    n, k, j = scenario.sizes
    budgets_w = scenario.budgets_w
    if scenario.leakage:  # it depends on the station's total power, which is held at the start's
        budgets_w[0] = start.downlink_power_w.sum()
        law = _under_leakage(law, slice(k, k + j), scenario.leakage * budgets_w[0] / n)
    model = model_of(scenario, law, utility, budgets_w)
    links = assignment_of(start, k, budgets_w)
    totals, budgets = Totals.empty(k + j), Budgets.empty(n, j)
    order = np.argsort(np.arange(n) * GOLDEN_RATIO % 1)  # so that neighbours are far apart in it

    add_up(model, links._replace(level=np.full_like(links.level, -np.inf)), totals)
    of_silence = totals.value.copy()

    def powers_w() -> np.ndarray:
        return np.exp(links.level) * budgets_w[np.maximum(links.user - k + 1, 0)]

    def reward() -> float:
        return float(cost.net((totals.value - of_silence).sum(), powers_w().sum()))

    add_up(model, links, totals)
    for stride in STRIDES:  # for a ratio, each is a round of Dinkelbach's method
        budgets.price[:] = cost.per_w * budgets_w * (1 if cost.static is None else reward())
        sweep(model, links, totals, budgets, order, stride)

    (m, r), (p, q), gained = links.user, powers_w(), totals.value - of_silence
    if scenario.is_coded:
        allocation, rate = Allocation(m, r - k, p, q, totals.mcs), EFFICIENCY[totals.mcs]
        margins = block_margins(model, links, totals)
        return Expectation(allocation, reward(), gained, rate * totals.size / n, 0 * rate, *margins)
    bits, deviation = totals.mean[:, 0], np.sqrt(totals.variance[:, 0].clip(0))
    variation = deviation / np.maximum(bits, TINY)
    return Expectation(Allocation(m, r - k, p, q), reward(), gained, bits / n, variation)


def _under_leakage(law: GainLaw, uplink: slice, leaked_w: float) -> GainLaw:
    """Leaked power adds to the station's noise, and so divides the gains of all that it hears."""
    log_gain, spread = law.log_gain.copy(), law.spread.copy()
    heard = log_gain[:, -1:] + np.log(max(leaked_w, TINY))
    loss, loss_spread = log_one_plus(interference_table(), heard, spread[:, -1:].copy())
    log_gain[:, uplink] -= loss
    log_gain[:, -1:] -= loss
    spread[:, uplink] = np.hypot(spread[:, uplink], loss_spread)
    spread[:, -1:] -= loss_spread  # its error moves the noise along with it
    return law._replace(log_gain=log_gain, spread=spread.clip(0))


def model_of(
    scenario: Scenario, law: GainLaw, utility: ConcaveUtility, budgets_w: np.ndarray
) -> SlotModel:
    n, k, j = scenario.sizes
    return SlotModel(
        log_gain=law.log_gain + np.log(np.maximum(_by_link(k, budgets_w), TINY)),
        spread=law.spread.astype(np.float64),
        correlation=law.correlation,
        factors=np.ones((k + j, n, 1)) if law.factors is None else law.factors,
        information=information_table(scenario.curve, scenario.is_coded),
        interference=interference_table(),
        n_downlink=k,
        is_coded=scenario.is_coded,
        utility=block_utilities(utility, n) if scenario.is_coded else utility_pieces(utility),
        symbols=scenario.symbols_per_slot,
    )


def assignment_of(allocation: Allocation, n_downlink: int, budgets_w: np.ndarray) -> Assignment:
    budgets_w = np.maximum(budgets_w, TINY)
    share = [
        allocation.downlink_power_w / budgets_w[0],
        allocation.uplink_power_w / budgets_w[1 + allocation.uplink_user],
    ]
    user = np.array([allocation.downlink_user, n_downlink + allocation.uplink_user])
    bits, deviation = np.zeros((2, *user.shape, N_MODULATIONS))
    with np.errstate(divide="ignore"):
        return Assignment(user, np.log(share), bits, deviation)


def _by_link(n_downlink: int, power_w: np.ndarray) -> np.ndarray:
    """From a power for each transmitter (1 + J,) to that behind each packed gain (L,)."""
    bs_w, uplink_w, ones = power_w[0], power_w[1:], np.ones(n_downlink)
    return pack(bs_w * ones, uplink_w, np.outer(uplink_w, ones), np.array(bs_w)).astype(np.float64)
