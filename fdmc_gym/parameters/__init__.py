"""The parameters of a scenario, checked and frozen. Every model is built from them."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .. import checks
from ..keywords import (
    PerUser,
    check_count,
    check_fields,
    each_user,
    keyword_field,
    real_field,
    values_of,
    whole_field,
)
from ..link import coded
from ..link.shannon import LINK_RANGES, RateCurve
from ..objectives import ALWAYS_DESCRIBED, FullBuffer, Objective
from ..objectives.windows import AVERAGE_FEATURES, averaging_keyword, window_length
from ..problem import LEAKAGE_RANGE_DB, leakage_ratio
from ..sizes import MAX_GAINS_PER_SLOT, MAX_SUBCARRIERS, MAX_USERS, Sizes
from ..units import SPEED_OF_LIGHT_M_S, db_to_ratio, dbm_to_watts
from . import placement

# A description leaves these out at their defaults, so that it equals one that was stored without.
DESCRIBED_IF_SET = (
    "averaging_slots",
    "user_positions_m",
    "path_loss_db",
    "sinr_gap_db",
    "evm",
    "link",
    "si_leakage_db",
)


def _budget_dbm(name: str, value: Any) -> float:
    no_budget = isinstance(value, float | np.floating) and value == -math.inf
    return -math.inf if no_budget else checks.number(name, value, -150, 100)


def _weight(name: str, value: Any) -> PerUser | str:
    if isinstance(value, str):
        return checks.choice(name, value, ["random"])
    return each_user(partial(checks.number, low=0, high=1), name, value)


class RecordedGains(Protocol):
    """What a scenario needs of a trace."""

    @property
    def digest(self) -> str: ...

    @property
    def unused(self) -> tuple[str, ...]:
        """The receiver's keywords that it had no use for."""

    @property
    def gains(self) -> np.ndarray:
        """Packed float32, (T, N, L)."""


@dataclass(frozen=True)
class Scenario:
    """The keywords of `gym.make`. docs/environments.md says what each one means.

    Each is checked here for its range. `make_scenario` checks what only the models can.
    """

    n_subcarriers: int = whole_field(64, 1, MAX_SUBCARRIERS)
    n_downlink: int = whole_field(10, 1, MAX_USERS)
    n_uplink: int = whole_field(10, 1, MAX_USERS)
    episode_slots: int = whole_field(50, 1, 10**9)
    slot_duration_s: float = real_field(1e-3, 1e-6, 10)

    # Radio
    bs_power_dbm: float = keyword_field(31.0, _budget_dbm)
    uplink_power_dbm: PerUser = keyword_field(18.0, partial(each_user, _budget_dbm))
    noise_dbm: float = real_field(-125.0, -300, 100)
    si_residual_db: float = real_field(-90.0, -300, 0)
    si_isolation_db: float = real_field(30.0, 0, 300)
    si_leakage_db: float | None = real_field(None, *LEAKAGE_RANGE_DB)
    carrier_frequency_hz: float = real_field(2.5e9, 1e6, 1e12)
    subcarrier_bandwidth_hz: float = real_field(78e3, 1, 1e9)

    # Channel
    inner_radius_m: float = real_field(30.0, 0, 1e6)
    outer_radius_m: float = real_field(600.0, 0, 1e6)
    path_loss_exponent: float = real_field(3.6, 1, 10)
    path_loss_at_1m_db: float | None = real_field(None, 0, 300)
    bs_antenna_gain_dbi: float = real_field(10.0, -100, 100)
    shadowing_db: float = real_field(0.0, 0, 30)
    fading: str = "rayleigh"
    si_rician_factor_db: float = real_field(5.0, -100, 100)
    speed_kmh: float | None = real_field(None, 0, 2000)
    delay_spread_s: float | None = real_field(None, 0, 1e-3)
    trace: RecordedGains | None = None
    user_positions_m: Any = keyword_field(None, placement.positions_keyword)
    path_loss_db: Any = keyword_field(None, placement.function_keyword)

    # Link
    sinr_gap_db: float = real_field(0.0, *LINK_RANGES["sinr_gap_db"])
    evm: float = real_field(0.0, *LINK_RANGES["evm"])
    link: str = keyword_field("shannon", partial(checks.choice, known=("shannon", "coded")))

    # CSI
    report_delay_slots: int = whole_field(0, 0, 1000)
    report_error_db: float | None = real_field(None, -100, 20)

    objective: Objective = FullBuffer()
    downlink_weight: PerUser | str = keyword_field(1.0, _weight)
    uplink_weight: PerUser | str = keyword_field(1.0, _weight)
    averaging_slots: int | str = keyword_field(1, averaging_keyword)

    def __post_init__(self) -> None:
        check_fields(self)
        check_count("downlink_weight", self.downlink_weight, self.n_downlink)
        check_count("uplink_weight", self.uplink_weight, self.n_uplink)
        check_count("uplink_power_dbm", self.uplink_power_dbm, self.n_uplink)
        self.objective.check(self.sizes.n_users)
        if self.episode_slots % self.window_slots:
            raise ValueError(
                f"averaging_slots={self.window_slots} must divide episode_slots="
                f'{self.episode_slots}, or be "episode".'
            )
        weights = self.downlink_weight, self.uplink_weight
        if not (self.objective.is_separable or "random" in weights or np.hstack(weights).any()):
            raise ValueError(f"{self.objective.name} needs a user whose weight is above 0.")
        if self.inner_radius_m > self.outer_radius_m:
            raise ValueError("inner_radius_m must not exceed outer_radius_m.")
        if self.si_leakage_db is not None and self.cell_axis:
            raise ValueError(
                "si_leakage_db is for a single cell. In a network each base station would leak "
                "into the others too, which is not modelled. Leave it out."
            )
        if self.si_leakage_db is not None and self.is_coded:
            raise ValueError(
                "si_leakage_db is for Shannon's link, since the coded link's solvers take the "
                'subcarriers to be free of leakage. Leave it out, or set link="shannon".'
            )
        if self.sizes.n_gains > MAX_GAINS_PER_SLOT:
            raise ValueError(
                f"n_subcarriers, n_downlink and n_uplink give {self.sizes.n_gains:,} gains a slot, "
                f"over the limit of {MAX_GAINS_PER_SLOT:,}. Make the cell smaller."
            )

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """The objective's keywords read as the scenario's own, and `demand` as its name."""
            if objective := vars(self).get("objective"):
                known = {"demand": objective.name} | ALWAYS_DESCRIBED | values_of(objective)
                if name in known:
                    return known[name]
            raise AttributeError(f"A scenario has no {name!r}.")

    @property
    def cell(self) -> "Scenario":
        """One cell of this scenario on its own."""
        return self

    @property
    def cell_axis(self) -> tuple[int, ...]:
        """What a network puts before the shapes of one cell's observation and action."""
        return ()

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.n_subcarriers, self.n_downlink, self.n_uplink)

    @property
    def budgets_w(self) -> np.ndarray:
        """The base station's budget, then each uplink user's: (1 + J,)."""
        uplink_dbm = np.broadcast_to(self.uplink_power_dbm, self.n_uplink)
        return dbm_to_watts([self.bs_power_dbm, *uplink_dbm])

    @property
    def noise_w(self) -> float:
        return float(dbm_to_watts(self.noise_dbm))

    @property
    def mean_si_gain(self) -> float:
        return float(db_to_ratio(self.si_residual_db - self.si_isolation_db)) / self.noise_w

    @property
    def leakage(self) -> float:
        return leakage_ratio(self.si_leakage_db)

    @property
    def bandwidth_hz(self) -> float:
        return self.n_subcarriers * self.subcarrier_bandwidth_hz

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_frequency_hz

    @property
    def doppler_rad_per_slot(self) -> float | None:
        if self.speed_kmh is None:
            return None
        return 2 * math.pi * self.speed_kmh / 3.6 / self.wavelength_m * self.slot_duration_s

    @property
    def curve(self) -> RateCurve:
        return RateCurve.of(self.sinr_gap_db, self.evm)

    @property
    def is_coded(self) -> bool:
        return self.link == "coded"

    @property
    def symbols_per_slot(self) -> float:
        """On one subcarrier."""
        return self.subcarrier_bandwidth_hz * self.slot_duration_s

    @property
    def window_slots(self) -> int:
        """The number of slots over which the objective averages each user's rate."""
        return window_length(vars(self)) if self.objective.takes_windows else 1

    @property
    def objective_features(self) -> tuple[str, ...]:
        """What the objective shows of each user. With any, a slot's reward depends on the past."""
        return AVERAGE_FEATURES if self.window_slots > 1 else self.objective.features

    @property
    def features(self) -> tuple[str, ...]:
        """What is observed of each user besides its weight."""
        return self.objective_features + coded.FEATURES * self.is_coded

    @property
    def has_opaque_code(self) -> bool:
        """True if a user's function acts here, of which a description cannot show every edit."""
        functions = self.user_positions_m, self.path_loss_db
        return self.objective.is_opaque or any(map(callable, functions))

    @property
    def has_perfect_csi(self) -> bool:
        return self.report_delay_slots == 0 and self.report_error_db is None

    @property
    def is_memoryless(self) -> bool:
        """True if neither past reports nor past actions bear on the present slot."""
        return self.has_perfect_csi and not self.features

    def keywords(self) -> dict[str, Any]:
        """Keywords that make this scenario from any id of its kind, cell or network."""
        return values_of(self)

    def describe(self) -> dict[str, Any]:
        """The keywords as plain data. A trace or a function is given by a digest."""
        values, n_users = values_of(self), self.sizes.n_users
        values["trace"] = self.trace and self.trace.digest
        if self.user_positions_m is not None:
            values["user_positions_m"] = placement.describe_positions(
                self.user_positions_m, n_users
            )
        if self.path_loss_db is not None:
            farthest_m = 2 * self.outer_radius_m
            values["path_loss_db"] = placement.describe_path_loss(self.path_loss_db, farthest_m)
        for name in DESCRIBED_IF_SET:
            if values[name] == getattr(Scenario, name):
                del values[name]
        objective = values.pop("objective")
        return values | {"demand": objective.name} | ALWAYS_DESCRIBED | objective.describe(n_users)
