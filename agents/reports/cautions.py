"""Notes for a table whose bound or reference cannot be trusted as usual."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fdmc_gym.objectives import kind_described

from ..benchmark.results import Results
from ..benchmark.statistics import Estimate, difference, interval, mapped, mean_of
from ..benchmark.store import Series
from ..policies.table import POLICIES
from ..runtime.console import counted

ROUNDING = 1e-9  # relative; a score may pass its bound by this much
LEAST_LEAD = 0.001  # over the reference, to be noted if the interval is clear of zero
SURE_LEAD = 0.01  # to be noted whatever the interval
WIDE_GAP = 0.03  # between the reference and a bound that knows no more than it


def cautions(results: Results, scores: Callable[[list[Series]], np.ndarray]) -> list[str]:
    """`scores` gives the comparable scores of some series: (seeds, episodes)."""

    def rate_of(series: Series) -> Estimate:
        return mapped(results.scoring.as_rate, mean_of(scores([series])))

    notes = []
    if passed := bound_passed(results):
        notes.append(
            f"The bound does not hold here: {passed}. Percents of the bound are withheld. "
            "Check your own objective and channel, or else report this as a fault."
        )
    reference, bound = results.yardsticks.get("reference"), results.yardsticks.get("bound")
    if reference is None or results.failure_of(reference):
        return notes
    if bound and not results.failure_of(bound) and not _bound_knows_more(results.scenario):
        notes += _wide_gap(reference.name, rate_of(reference).value, rate_of(bound).value)
    return [*notes, *_leads(results, reference, rate_of)]


def bound_passed(results: Results) -> str | None:
    """Who scores over the bound of an episode, if anyone does."""
    if (bound := results.yardsticks.get("bound")) is None:
        return None
    named = [(label, series) for label, seeds in results.policies.items() for series in seeds]
    for label, series in [*named, *((own.name, own) for own in results.yardsticks.values())]:
        pairs = [
            (series.records[episode]["score"], bound.records[episode]["score"])
            for episode in results.episodes
            if episode in series.records and episode in bound.records
        ]
        if count := sum(not score <= limit + ROUNDING * abs(limit) for score, limit in pairs):
            return f"{label} passes it in {counted(count, 'episode')}"
    return None


def _bound_knows_more(scenario: Mapping[str, Any]) -> bool:
    """Whether the bound may be out of every policy's reach, since it knows the true channel or the
    future, or is for a link without block errors."""
    objective = kind_described(scenario)
    is_still = scenario["fading"] == "rayleigh" and scenario["speed_kmh"] == 0
    changes = bool(scenario["trace"]) or not (scenario["fading"] == "none" or is_still)
    has_stale_csi = changes and scenario["report_delay_slots"] > 0
    has_uncertain_csi = has_stale_csi or scenario["report_error_db"] is not None
    slots_couple = bool(objective.features) or scenario.get("averaging_slots", 1) != 1
    gains_by_foresight = slots_couple and (changes or objective.counts_bits)
    return has_uncertain_csi or gains_by_foresight or scenario.get("link") == "coded"


def _wide_gap(name: str, reference: float, bound: float) -> Iterator[str]:
    if bound - reference > WIDE_GAP * abs(bound):
        gap = f"{1 - reference / bound:.1%}" if reference > 0 else f"over {WIDE_GAP:.0%}"
        yield (
            f"The reference, {name}, is {gap} under a bound that knows no more than it does. "
            "Unless the bound is loose, the reference is weak here, so a lead over it may mean "
            "little."
        )


def _leads(
    results: Results, reference: Series, rate_of: Callable[[Series], Estimate]
) -> Iterator[str]:
    """A note for each built-in solver that beats the reference, and sees no more than it."""
    whole = rate_of(reference)
    for name, series in {own.header.get("identity"): own for own in results.series}.items():
        is_solver = name in POLICIES and not (POLICIES[name].extra or POLICIES[name].central)
        if is_solver and not results.failure_of(series):
            lead = difference(rate_of(series), whole)
            is_clear = (interval(lead) or (0, 0))[0] > 0
            if lead.value > abs(whole.value) * (LEAST_LEAD if is_clear else SURE_LEAD):
                amount = f" by {lead.value / whole.value:.2%}" if whole.value > 0 else ""
                yield (
                    f"{name} leads the reference, {reference.name},{amount} on these episodes, "
                    f"and sees no more than it does. Claim a win against {name}."
                )
