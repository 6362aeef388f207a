"""The slots of B cells, as they are allocated one subcarrier after another on the observed gains.

**Powers.** A link asks for power at a *level*, in its transmitter's *unit*: an equal share of the
base station's budget, or an uplink user's whole budget. If a transmitter's links ask for more than
it has, all of them are scaled down to fit. So a new link can take power, and with it rate, from
links that were decided earlier. That loss of utility is the new link's *dilution*.

**Offers.** Before each subcarrier, every user gets an offer: what it would gain, and what earlier
links would lose, if it had that subcarrier alone at the highest level. To find the losses, the
earlier links' rates are worked out in three *cases* at once.

**Arrays.** Most of a step's time is the overhead of NumPy's calls, so the cells lie end to end in
flat arrays, which are read with `take`. Users are (B U,), with each cell's K downlink users before
its J uplink users. Transmitters are (B (1 + J),), with each cell's base station first.
"""

from collections.abc import Sequence

import numpy as np

from ..objectives.concave import ConcaveUtility
from ..parameters import Scenario
from ..problem import pair_interference, pair_sinr
from .utilities import Utilities

# The cases: as things stand, and with one more link at the highest level from the base station, or
# from every uplink user. One case serves all the uplink users, since an uplink's rate does not
# depend on another uplink's power.
NOW, STATION_DILUTED, UPLINKS_DILUTED = CASES = range(3)
DOWNLINK, UPLINK = range(2)

# An uplink user holds power back as if it would get this much of its equal share of the subcarriers
# to come. Without that, its first subcarrier would seem to get its whole budget.
UPLINK_RESERVE = 0.25

# The rows of the offers: the utility that the link's rate would add, the same for half of that
# rate, the utility that earlier links would lose, and the link's power and SNR.
GAIN, HALF_GAIN, DILUTION, POWER_W, SNR = OFFER_ROWS = range(5)

# Utilities are worked out for the rates of the three cases, and for three rows more: each user's
# rate in its own case, with none, all or half of the rate that it is offered.
WITHOUT_OFFER, WITH_OFFER, WITH_HALF_OFFER = range(len(CASES), len(CASES) + 3)
SHARES_OF_OFFER = np.array([[0.0], [1.0], [0.5]])


class Budgets:
    """The power that a level of 1 gets from each transmitter, as the slot goes on.

    The tables are in units, for each number of decided subcarriers: (N + 1, case, transmitter).
    """

    def __init__(self, scenario: Scenario, n_cells: int, highest: tuple[float, float]) -> None:
        n, _, j = scenario.sizes
        is_station = np.arange(n_cells * (1 + j)) % (1 + j) == 0
        decided = np.arange(n + 1)[:, None, None]

        # What counts as asked for besides the decided links: the case's new link, and the reserve.
        new_link = np.zeros((len(CASES), len(is_station)))
        new_link[STATION_DILUTED, is_station] = highest[DOWNLINK]
        new_link[UPLINKS_DILUTED, ~is_station] = highest[UPLINK]
        reserve_per_subcarrier = highest[UPLINK] * UPLINK_RESERVE / j * ~is_station
        after_the_next = np.maximum(n - 1 - decided, 0)
        self.also_asked = new_link + reserve_per_subcarrier * after_the_next

        # The base station releases one equal share for each subcarrier, up to the next one.
        shares_released = np.minimum(decided + 1, n)
        self._released = np.where(is_station, shares_released, np.ones_like(new_link))
        full_unit_w = np.tile(scenario.budgets_w, n_cells) / np.where(is_station, n, 1)
        self._released_w = self._released * full_unit_w

    def unit_w(self, decided: int, asked: np.ndarray) -> np.ndarray:
        """(case, transmitter), where `asked` is the sum of each transmitter's levels so far."""
        units = np.maximum(asked + self.also_asked[decided], self._released[decided])
        return self._released_w[decided] / units


class Schedule:
    """Call `start` for each slot, and then `add` for each subcarrier. After either, read these:

    `decided`   how many subcarriers are decided
    `asked`     the sum of the levels of each transmitter's links
    `unit_w`    the power that a level of 1 now gets from each transmitter
    `utility`   each cell's, from the decided subcarriers
    `offers`    for the next subcarrier, (OFFER_ROWS, B U)
    """

    def __init__(self, scenario: Scenario, n_cells: int, highest: tuple[float, float]) -> None:
        """`highest` is the highest level of a downlink and of an uplink."""
        self._sizes = _, k, j = scenario.sizes
        self._curve, self._leakage, self._n_cells = scenario.curve, scenario.leakage, n_cells
        self._budgets = Budgets(scenario, n_cells, highest)
        n_users, n_transmitters = n_cells * (k + j), n_cells * (1 + j)

        # These have an entry for each user.
        cell, in_cell = np.divmod(np.arange(n_users), k + j)
        self._is_uplink = is_uplink = in_cell >= k
        self._in_direction = np.where(is_uplink, in_cell - k, in_cell)  # m or r, as in the paper
        self.transmitter = cell * (1 + j) + np.where(is_uplink, 1 + self._in_direction, 0)
        self._highest = np.where(is_uplink, highest[UPLINK], highest[DOWNLINK])
        # A subcarrier's gains are (B, L), and the cross gain F[r, m] lies r K + m after the users'
        # own gains. So its index is the sum of one term for each of its two users.
        first_cross_gain = cell * scenario.sizes.n_links + k + j
        self._cross_term = np.where(is_uplink, self._in_direction * k, first_cross_gain + in_cell)

        # Indices into flattened arrays (case, user) and (case, transmitter). A user's own case is
        # the one in which its transmitter has the new link.
        case = np.array(CASES)[:, None]
        self._users_of_case = case * n_users
        self._transmitter_in_case = case * n_transmitters + self.transmitter  # (case, user)
        own_case = np.where(is_uplink, UPLINKS_DILUTED, STATION_DILUTED)
        self._user_in_own_case = own_case * n_users + np.arange(n_users)
        self._transmitter_in_own_case = self._transmitter_in_case.take(self._user_in_own_case)

    def start(self, gains: np.ndarray, utilities: Sequence[ConcaveUtility]) -> None:
        """`gains` are packed, (B, N, L), and there is a utility for each cell."""
        n, k, j = self._sizes
        self._gains = np.ascontiguousarray(gains.swapaxes(0, 1))  # (N, B, L)
        self._own_gain = self._gains[..., : k + j].reshape(n, -1)  # (N, B U)
        self.self_interference_gain = self._gains[..., -1]  # (N, B)
        self._utility_of = Utilities(utilities, rate_unit=1 / n)
        self.decided, self.asked = 0, np.zeros(self._n_cells * (1 + j))

        # What has been decided, with a copy for each case. A pair is (N, case, B), and its two
        # links are (direction, N, case, B).
        pairs = (n, len(CASES), self._n_cells)
        self._link_gain, self._level = np.zeros((2, *pairs)), np.zeros((2, *pairs))
        self._cross_gain = np.zeros(pairs)
        self._si_gain = self.self_interference_gain[:, None].repeat(len(CASES), axis=1)
        self._link_user = np.zeros((2, *pairs), np.intp)  # into a flat (case, user)
        self._link_transmitter = np.zeros((2, *pairs), np.intp)  # into a flat (case, transmitter)
        self._update()

    def cross_gain(self, downlink_user: np.ndarray, uplink_user: np.ndarray) -> np.ndarray:
        """Between these users on the next subcarrier. The two arrays broadcast."""
        index = self._cross_term.take(downlink_user) + self._cross_term.take(uplink_user)
        return self._gains[self.decided].take(index)

    def add(self, user: np.ndarray, level: np.ndarray) -> None:
        """Give the next subcarrier to these users, at these levels. Both are (direction, B)."""
        i = self.decided
        self._cross_gain[i] = self.cross_gain(user[DOWNLINK], user[UPLINK])
        link_user = user[:, None] + self._users_of_case  # (direction, case, B)
        link_transmitter = self._transmitter_in_case.take(link_user)
        self._link_user[:, i], self._link_transmitter[:, i] = link_user, link_transmitter
        self._link_gain[:, i] = self._own_gain[i].take(user)[:, None]
        self._level[:, i] = level[:, None]
        self.asked[link_transmitter[:, NOW]] += level
        self.decided += 1
        self._update()

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """The decided slot's users, counted from 0 each way, and powers: (direction, B, N)."""
        user = self._in_direction.take(self._link_user[:, :, NOW])
        power_w = self.unit_w.take(self._link_transmitter[:, :, NOW]) * self._level[:, :, NOW]
        return user.swapaxes(1, 2), power_w.swapaxes(1, 2)

    def _update(self) -> None:
        unit_w = self._budgets.unit_w(self.decided, self.asked)
        p_mean = self._mean_downlink_w(unit_w) if self._leakage else None
        rate = self._user_rates(unit_w, p_mean)

        # Once the slot is decided nobody reads the offers, so the last subcarrier stands in.
        upcoming = min(self.decided, self._sizes.n_subcarriers - 1)
        self.offers = offers = np.empty((len(OFFER_ROWS), len(self.transmitter)))
        offers[POWER_W] = offered_w = unit_w.take(self._transmitter_in_own_case) * self._highest
        snr = np.multiply(self._own_gain[upcoming], offered_w, out=offers[SNR])
        if p_mean is not None:
            snr /= 1 + self._leakage_heard(upcoming, p_mean[UPLINKS_DILUTED])
        with_offer = SHARES_OF_OFFER * self._curve.rate(snr)
        with_offer += rate.take(self._user_in_own_case)

        # Each user's utility, (row, B U), and the sums of the first rows over each cell.
        utility = self._utility_of(np.concatenate([rate, with_offer]))
        diluted = utility[WITHOUT_OFFER]
        np.subtract(utility[WITH_OFFER], diluted, out=offers[GAIN])
        np.subtract(utility[WITH_HALF_OFFER], diluted, out=offers[HALF_GAIN])
        of_cell = np.add.reduce(utility[:UPLINKS_DILUTED].reshape(2, self._n_cells, -1), axis=2)
        self.unit_w, self.utility = unit_w[NOW], of_cell[NOW]

        # An uplink user dilutes its own links alone. A downlink dilutes all of the base station's,
        # which also lowers the self-interference, so its loss is the whole cell's.
        dilution = np.subtract(utility[NOW], diluted, out=offers[DILUTION])
        of_downlink_users = dilution.reshape(self._n_cells, -1).T[: self._sizes.n_downlink]
        of_downlink_users[:] = self.utility - of_cell[STATION_DILUTED]

    def _user_rates(self, unit_w: np.ndarray, p_mean: np.ndarray | None) -> np.ndarray:
        """The sum of each user's rates on the decided subcarriers, by equation (3): (case, B U)."""
        i, gain = self.decided, self._link_gain
        power_w = unit_w.take(self._link_transmitter[:, :i])
        power_w *= self._level[:, :i]
        gains = gain[DOWNLINK, :i], gain[UPLINK, :i], self._cross_gain[:i], self._si_gain[:i]
        sinr = pair_sinr(gains, power_w[DOWNLINK], power_w[UPLINK], self._leakage, p_mean)
        link_rate = self._curve.rate(np.array(sinr).ravel())
        size = len(CASES) * len(self.transmitter)
        return np.bincount(self._link_user[:, :i].ravel(), link_rate, size).reshape(len(CASES), -1)

    def _mean_downlink_w(self, unit_w: np.ndarray) -> np.ndarray:
        """Each base station's mean power, (case, B), which sets its leakage across the band. Until
        the last subcarrier, the rest of the band is taken to be like the decided part."""
        stations = slice(None, None, 1 + self._sizes.n_uplink)
        asked = (self.asked + self._budgets.also_asked[self.decided])[:, stations]
        n_subcarriers = self.decided + np.equal(CASES, STATION_DILUTED)[:, None]
        return unit_w[:, stations] * asked / np.maximum(n_subcarriers, 1)

    def _leakage_heard(self, subcarrier: int, p_mean: np.ndarray) -> np.ndarray:
        """By each user's link, over the noise, if it were alone on that subcarrier: (B U,)."""
        s = self.self_interference_gain[subcarrier]
        _, at_station = pair_interference(0.0, s, 0.0, 0.0, self._leakage, p_mean)
        return at_station.repeat(self._sizes.n_users) * self._is_uplink
