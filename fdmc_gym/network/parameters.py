"""The parameters of a network: one cell's, which all cells share, and four more."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..keywords import keyword_field, real_field
from ..parameters import Scenario
from ..sizes import MAX_GAINS_PER_SLOT

RINGS_OF_CELLS = {1: 0, 7: 1, 19: 2}
APOTHEM = 3**0.5 / 2  # from a hexagon's centre to its sides, in radii
REWARDS = ("team", "own", "priced")
SINGLE_CELL_KEYWORDS = {
    "trace": "a trace holds no gains between cells",
    "user_positions_m": "its users are dropped in hexagons",
    "link": "coded blocks are modelled for one cell only",
    "averaging_slots": "its prices and solvers know only the present slot's rates",
    "delay_spread_s": "its subcarriers fade independently",
    "report_delay_slots": "each cell knows its own gains exactly",
    "report_error_db": "each cell knows its own gains exactly",
}


def _cell_count(name: str, value: Any) -> int:
    if checks.integer(name, value, -np.inf, np.inf) not in RINGS_OF_CELLS:
        raise ValueError(
            f"{name} must be 1, 7 or 19, which are whole rings of hexagons, not {value}."
        )
    return int(value)


@dataclass(frozen=True)
class NetworkScenario(Scenario):
    """`sizes` and `budgets_w` are one cell's. docs/network-environment.md explains the rest."""

    n_cells: int = keyword_field(7, _cell_count)
    bs_to_bs_isolation_db: float = real_field(0.0, 0, 300)
    backhaul: bool = keyword_field(True, checks.boolean)
    reward: str = keyword_field("team", partial(checks.choice, known=REWARDS))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, reason in SINGLE_CELL_KEYWORDS.items():
            value, default = getattr(self, name), getattr(Scenario, name)
            if value is not None and (default is None or value != default):
                raise ValueError(f"{name} does not apply to a network: {reason}. Leave it out.")
        if not self.objective.is_separable:
            raise ValueError(
                f'objective="{self.objective.name}" does not apply to a network, whose prices and '
                'solvers need a sum over the users. Use objective="fair", or a single cell.'
            )
        if self.fading not in ("rayleigh", "none"):
            raise ValueError(
                f'fading must be "rayleigh" or "none" in a network, not {self.fading!r}. '
                "Other models give only the links within one cell."
            )
        if self.inner_radius_m > APOTHEM * self.outer_radius_m:
            raise ValueError(
                f"inner_radius_m must be at most {APOTHEM:.3f} times outer_radius_m, "
                "so that its circle fits inside the hexagon."
            )
        if self.n_network_gains > MAX_GAINS_PER_SLOT:
            raise ValueError(
                f"n_cells, n_subcarriers, n_downlink and n_uplink give {self.n_network_gains:,} "
                f"gains a slot, over the limit of {MAX_GAINS_PER_SLOT:,}. Make the network smaller."
            )

    @property
    def cell(self) -> Scenario:
        return Scenario(**{field.name: getattr(self, field.name) for field in fields(Scenario)})

    @property
    def cell_axis(self) -> tuple[int, ...]:
        return (self.n_cells,)

    @property
    def gain_shape(self) -> tuple[int, int, int, int, int]:
        """That of a `NetworkSlot`'s gains: (N, C, 1 + J, C, 1 + K)."""
        n, k, j = self.sizes
        return n, self.n_cells, 1 + j, self.n_cells, 1 + k

    @property
    def n_network_gains(self) -> int:
        return self.n_cells**2 * self.sizes.n_gains

    @property
    def fading_correlation(self) -> float:
        """Of a wave from one slot to the next: Clarke's J0(2 pi f_d T), or 0 without a speed."""
        from scipy.special import j0

        return 0.0 if self.doppler_rad_per_slot is None else float(j0(self.doppler_rad_per_slot))

    @property
    def is_memoryless(self) -> bool:
        return False  # a cell observes what the others did in the last slot
