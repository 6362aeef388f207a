"""The slots of B cells, as they are allocated one subcarrier after another on the observed gains.

A step is mostly the overhead of NumPy's calls, so arrays are flat and are read with `take`. Users
are (B U,), and transmitters (B (1 + J),) with each cell's base station first.
"""

from collections.abc import Sequence

import numpy as np

from ..objectives.concave import ConcaveUtility
from ..parameters import Scenario
from ..problem import Allocation, pair_interference, pair_sinr

# Of an uplink user's equal share of the subcarriers to come: what its budget is held back for.
# Without it, a user's first subcarrier would seem to get the whole budget.
UPLINK_RESERVE = 0.25

# Three cases are worked out at once: as things stand, and with one more link at the highest level
# from the base station, or from every uplink user.
NOW, STATION_DILUTED, UPLINKS_DILUTED = CASES = range(3)


class Schedule:
    """A link asks for its level times a unit: an equal share of the base station's budget, or an
    uplink user's whole budget. An overspent budget is scaled down to fit. Until the last
    subcarrier, the budgets keep something back for those to come.

    If a user had the next subcarrier alone, at the highest level, it would get `offered_w` and
    `snr`. It would `gain` utility, and `half_gain` from half of that rate. Earlier subcarriers
    would lose the `dilution`, with the power that it takes from them.
    """

    def __init__(self, scenario: Scenario, n_cells: int, highest: tuple[float, float]) -> None:
        self._sizes = n, k, j = scenario.sizes
        self._curve, self._leakage, self._n_cells = scenario.curve, scenario.leakage, n_cells
        cell, user = np.divmod(np.arange(n_cells * (k + j)), k + j)
        is_uplink = user >= k
        self.transmitter = cell * (1 + j) + is_uplink * (1 + user - k)  # of each user's link
        # A pair's two places add up to that of its cross gain, in a subcarrier's (B, L) gains.
        first_cross = cell * scenario.sizes.n_links + k + j
        self._cross_place = np.where(is_uplink, (user - k) * k, first_cross + user)
        self._highest = np.where(is_uplink, highest[1], highest[0])

        n_senders, case = n_cells * (1 + j), np.where(is_uplink, UPLINKS_DILUTED, STATION_DILUTED)
        self._diluted_rate = case * len(user) + np.arange(len(user))
        self._diluted_power = case * n_senders + self.transmitter
        self._first_user = np.reshape(CASES, (-1, 1)) * len(user)
        self._first_sender = np.reshape(CASES, (-1, 1)) * n_senders
        self._rate_shares = np.array([[0], [1], [0.5]])

        # In units, by the number of subcarriers that are decided: (N + 1, case, transmitter).
        decided, is_station = np.arange(n + 1)[:, None, None], np.arange(n_senders) % (1 + j) == 0
        one_more = np.array([0 * is_station, highest[0] * is_station, highest[1] * ~is_station])
        reserve = highest[1] * UPLINK_RESERVE / j * ~is_station
        self._extra = one_more + reserve * np.maximum(n - 1 - decided, 0)
        self._allowed = np.where(is_station, np.minimum(decided + 1, n), np.ones_like(one_more))
        unit_w = np.tile(scenario.budgets_w, n_cells) / np.where(is_station, n, 1)
        self._allowed_w = self._allowed * unit_w

    def start(self, gains: np.ndarray, utilities: Sequence[ConcaveUtility]) -> None:
        """`gains` are packed, (B, N, L), and there is a utility for each cell."""
        n, n_users = self._sizes.n_subcarriers, self._sizes.n_users
        self._gains = np.ascontiguousarray(gains.swapaxes(0, 1))
        self._own_gain = self._gains[..., :n_users].reshape(n, -1)
        self.self_interference_gain = self._gains[..., -1]
        self._utility_of = Utilities(utilities, rate_unit=1 / n)
        self.decided, self.asked = 0, np.zeros(self._extra.shape[-1])
        # The chosen pairs are (N, case, B), and their links are (direction, N, case, B).
        pairs = (n, len(CASES), self._n_cells)
        self._pair_gains = np.zeros((4, *pairs))  # H, G, F and S
        self._pair_gains[3] = self.self_interference_gain[:, None]
        self._level = np.zeros((2, *pairs))
        self._user, self._sender = np.zeros((2, 2, *pairs), np.intp)
        self._work_out()

    def cross_gain(self, downlink_user: np.ndarray, uplink_user: np.ndarray) -> np.ndarray:
        """On the next subcarrier."""
        place = self._cross_place
        return self._gains[self.decided].take(place.take(downlink_user) + place.take(uplink_user))

    def add(self, user: np.ndarray, level: np.ndarray) -> None:
        """Give the next subcarrier to these users, at these levels. Both are (2, B)."""
        i, sender = self.decided, self.transmitter.take(user)
        in_each_case = user[:, None]
        self._pair_gains[:2, i] = self._own_gain[i].take(in_each_case)
        self._pair_gains[2, i] = self.cross_gain(user[0], user[1])
        self._level[:, i] = level[:, None]
        np.add(in_each_case, self._first_user, out=self._user[:, i])
        np.add(sender[:, None], self._first_sender, out=self._sender[:, i])
        self.asked[sender] += level
        self.decided += 1
        self._work_out()

    def allocations(self) -> list[Allocation]:
        _, k, j = self._sizes
        user = self._user[:, :, NOW] % (k + j) - [[[0]], [[k]]]
        power_w = self.unit_w.take(self._sender[:, :, NOW]) * self._level[:, :, NOW]
        return [Allocation(*user[..., b], *power_w[..., b]) for b in range(self._n_cells)]

    def _mean_downlink_w(self, unit_w: np.ndarray) -> np.ndarray:
        """Each station's mean power in each case, (case, B), which sets the leakage. Until the
        last subcarrier, the rest of the band is taken to be like the decided part."""
        stations = slice(None, None, 1 + self._sizes.n_uplink)
        asked = (self.asked + self._extra[self.decided])[:, stations]
        count = self.decided + np.equal(CASES, STATION_DILUTED)[:, None]
        return unit_w[:, stations] * asked / np.maximum(count, 1)

    def _offered_leakage(self, subcarrier: int, p_mean: np.ndarray) -> np.ndarray:
        """What each user's link would hear if it were alone on that subcarrier: (B U,)."""
        s = self.self_interference_gain[subcarrier]
        _, at_station = pair_interference(0.0, s, 0.0, 0.0, self._leakage, p_mean)
        is_uplink = np.arange(self._sizes.n_users) >= self._sizes.n_downlink
        return np.outer(at_station, is_uplink).ravel()

    def _work_out(self) -> None:
        """Sets what a level of 1 gets, `unit_w`, each cell's `utility`, and the next offers."""
        i, (n, k, j), size = self.decided, self._sizes, len(self.transmitter)
        unit_w = self._allowed_w[i] / np.maximum(self.asked + self._extra[i], self._allowed[i])
        power_w, gain = unit_w.take(self._sender[:, :i]) * self._level[:, :i], self._pair_gains
        gains = gain[0, :i], gain[1, :i], gain[2, :i], gain[3, :i]
        p_mean = self._mean_downlink_w(unit_w) if self._leakage else None
        sinr = pair_sinr(gains, power_w[0], power_w[1], self._leakage, p_mean)
        rate = self._curve.rate(np.concatenate(sinr, axis=None))
        user_rate = np.bincount(self._user[:, :i].ravel(), rate, len(CASES) * size)

        self.unit_w = unit_w[NOW]
        self.offered_w = unit_w.take(self._diluted_power) * self._highest
        self.snr = self._own_gain[min(i, n - 1)] * self.offered_w
        if p_mean is not None:
            self.snr /= 1 + self._offered_leakage(min(i, n - 1), p_mean[UPLINKS_DILUTED])
        offered = self._rate_shares * self._curve.rate(self.snr)
        offered += user_rate.take(self._diluted_rate)

        # The first two cases, then each user diluted with none, all and half of the offered rate.
        rates = np.concatenate([user_rate[: 2 * size], offered.ravel()])
        utility = self._utility_of(rates.reshape(5, size))
        of_cell = np.add.reduce(utility[:2].reshape(2, -1, k + j), axis=2, keepdims=True)
        self.utility = of_cell[NOW, :, 0]
        self.gain, self.half_gain = utility[3] - utility[2], utility[4] - utility[2]
        self.dilution = utility[NOW] - utility[2]
        self.dilution.reshape(-1, k + j)[:, :k] = of_cell[NOW] - of_cell[STATION_DILUTED]


class Utilities:
    """Each user's utility of rates (rows, B U), which are in units of `rate_unit` bit/s/Hz."""

    def __init__(self, of_cells: Sequence[ConcaveUtility], rate_unit: float) -> None:
        utility = ConcaveUtility(*map(np.concatenate, zip(*of_cells, strict=True)))
        is_bent, self._is_linear = utility.bend > 0, utility.is_linear
        self._has_logarithms, self._has_steps = is_bent.any(), not is_bent.all()
        self._slope, self._bend = utility.slope[:, 0] * rate_unit, utility.bend * rate_unit
        self._height = is_bent * utility.slope[:, 0] / np.where(is_bent, utility.bend, 1)
        if self._has_steps and not self._is_linear:
            # A sum of capped lines, one for each fall of the slope: (S, 1, B U).
            fall = -np.diff(utility.slope, append=0).T * ~is_bent * rate_unit
            self._edge = (utility.width.cumsum(axis=1).T / rate_unit)[:, None].copy()
            self._fall = fall[:, None].copy()

    def __call__(self, rate: np.ndarray) -> np.ndarray:
        if self._is_linear:
            return rate * self._slope
        if not self._has_steps:
            return self._height * np.log1p(self._bend * rate)
        value = np.add.reduce(np.minimum(rate, self._edge) * self._fall)
        return value + self._height * np.log1p(self._bend * rate) if self._has_logarithms else value
