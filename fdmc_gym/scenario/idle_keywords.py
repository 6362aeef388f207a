"""Keywords that cannot act in a scenario, because another one has taken their place."""

from collections.abc import Iterator
from typing import Any

from ..network.parameters import NetworkScenario
from ..objectives import MinimumRate, Traffic
from ..parameters import Scenario

RADII = ("inner_radius_m", "outer_radius_m")
PATH_LOSS = ("path_loss_exponent", "path_loss_at_1m_db")
GEOMETRY = (*RADII, *PATH_LOSS, "bs_antenna_gain_dbi", "shadowing_db")
FADING = ("speed_kmh", "delay_spread_s", "si_rician_factor_db")


def idle_keywords(scenario: Scenario, own: Scenario) -> dict[str, str]:
    """Why each such keyword cannot act, for those that differ from `own`, the id's scenario."""
    reasons: dict[str, str] = {}
    for names, reason in _idle(scenario):
        for name in names:
            if getattr(scenario, name, None) != getattr(own, name, None):
                reasons.setdefault(name, reason)
    return reasons


def _idle(scenario: Any) -> Iterator[tuple[tuple[str, ...], str]]:
    # With stale or noisy CSI, the forecast of sca-mean takes its model from the fading's keywords.
    has_model = scenario.trace is None or not scenario.has_perfect_csi
    if scenario.trace is not None:
        yield (*GEOMETRY, "user_positions_m", "path_loss_db"), "the trace holds the channel"
        yield () if has_model else ("fading", *FADING), "the trace holds the fading"
        yield scenario.trace.unused, "the trace holds gains, which include it"
    if scenario.fading not in ("rayleigh", "none"):
        return  # a user's own fading model may read any keyword
    if scenario.user_positions_m is not None:
        yield RADII, "user_positions_m places the users"
    if scenario.path_loss_db is not None:
        yield PATH_LOSS, "path_loss_db gives the path loss"
    if scenario.fading == "none":
        yield FADING, "nothing fades"
        yield ("report_delay_slots",) * (scenario.trace is None), "the channel does not change"
    moves = has_model and scenario.fading != "none" and bool(scenario.speed_kmh)
    sets_loss = (scenario.trace, scenario.path_loss_db, scenario.path_loss_at_1m_db) == (None,) * 3
    if not (moves or sets_loss):
        yield ("carrier_frequency_hz",), "it sets neither the path loss nor a Doppler shift here"
    if not (moves or scenario.objective.counts_bits or scenario.is_coded):
        yield ("slot_duration_s",), "nothing moves, queues or is coded"
    objective = scenario.objective
    if isinstance(objective, Traffic) and objective.burst_share == 1:
        yield ("burst_slots",), "with burst_share=1 a burst never ends"
    has_penalty = isinstance(objective, MinimumRate) and objective.shortfall_penalty
    if has_penalty and not objective.minimum_rate_bps_hz:
        yield ("shortfall_penalty",), "the minimum rate is 0"
    if isinstance(scenario, NetworkScenario) and scenario.n_cells == 1:
        yield ("bs_to_bs_isolation_db", "reward"), "there is only one cell"
