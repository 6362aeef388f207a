"""What a table says under its rows: the protocol, its marks, and what a reader must know."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from fdmc_gym import __version__
from fdmc_gym.parameters import DESCRIBED_IF_SET, Scenario

from ..benchmark import statistics
from ..benchmark.protocol import PROTOCOL, standard_scenario
from ..benchmark.results import Results
from ..benchmark.statistics import interval, mapped, mean_of
from ..benchmark.store import Series, as_stored
from ..policies.table import POLICIES
from ..runtime.console import counted

TIE_MARK, CENTRAL_MARK = "=", "*"
MAX_REASON = 300
LEAST_LEAD = 0.001  # of the reference's score, if the interval is clear of zero
SURE_LEAD = 0.01  # whatever the interval


def protocol_of(results: Results) -> str:
    unset = {name: getattr(Scenario, name) for name in DESCRIBED_IF_SET}
    standard = unset | as_stored(standard_scenario(results.env, results.scenario).describe())
    episodes = results.episodes
    departures = [
        f"{'objective' if name == 'demand' else name}={value[:8] if name == 'trace' else value}"
        for name, value in (results.scenario | unset | results.scenario).items()
        if value != standard.get(name) and name not in (*results.idle, "utility_at_zero")
    ]
    if results.split != "test":
        departures.append(f"split={results.split}")
    if len(episodes) != PROTOCOL.test_episodes:
        departures.append(f"episodes={len(episodes)}")
    if episodes[0]:
        departures.append(f"first episode {episodes[0]}")
    if episodes[-1] - episodes[0] >= len(episodes):
        departures.append("with gaps")
    version = f"v{PROTOCOL.version}"
    return f"departs from {version}: {', '.join(departures)}" if departures else version


def notes_under(results: Results, rows: list[dict[str, Any]]) -> list[str]:
    count = len(results.episodes)
    caption = (
        f"Protocol {protocol_of(results)}. {counted(count, f'{results.split} episode')} of "
        f"{counted(results.scenario['episode_slots'], 'slot')}, "
        f"played by fdmc-gym {rows[0]['release'] or __version__}."
    )
    if count > 1:
        are_rough = count < statistics.ROUGH_BELOW_EPISODES
        caption += f" Brackets are 95% intervals{', and rough with so few episodes' * are_rough}."
    if any(row["tied_with_next"] for row in rows):
        caption += f" {TIE_MARK} marks a policy that cannot be told from the next."
    if any(row["sees_network"] for row in rows):
        seen = "whole network" if "n_cells" in results.scenario else "true channel"
        caption += f" {CENTRAL_MARK} marks one that sees the {seen}."
    if "central" in results.yardsticks:
        caption += " central sees every cell, and is a local optimum, not a bound."
    if "genie" in results.yardsticks:
        caption += " genie is the reference with each MCS chosen on the true SINR, and no bound."
    if results.scoring.percents_note:
        caption += f" {results.scoring.percents_note}"
    ranked = [row for row in rows if row["status"] == "ok"]
    reference = results.yardsticks.get("reference")
    if (
        reference
        and not results.failure_of(reference)
        and any(row["percent_of_reference"] is None for row in ranked)
    ):
        caption += " Where a policy or the reference scores zero or less, there are no percents."
    if results.baseline and all(row["percent_of_baseline"] is None for row in rows):
        caption += (
            f" The baseline, {results.baseline}, has no score above zero to take percents of."
        )
    failed = {row["policy"]: row["reason"] for row in rows if row["reason"]}
    for series in results.yardsticks.values():
        if reason := results.failure_of(series):
            failed.setdefault(series.name, reason[:MAX_REASON])
    notes = dict.fromkeys(note for label in results.policies for note in results.notes_of(label))
    return [caption, *notes, *(f"{name} failed: {why}" for name, why in failed.items())]


def leads(results: Results, scores: Callable[[list[Series]], np.ndarray]) -> Iterator[str]:
    """A note for each built-in solver that beats the reference, and sees no more than it."""
    reference = results.yardsticks.get("reference")
    if reference is None or results.failure_of(reference):
        return
    whole = mapped(results.scoring.as_rate, mean_of(scores([reference])))
    everyone = chain(results.yardsticks.values(), *results.policies.values())
    for name, series in {own.header.get("identity"): own for own in everyone}.items():
        is_solver = name in POLICIES and not (POLICIES[name].extra or POLICIES[name].central)
        if is_solver and not results.failure_of(series):
            own = mapped(results.scoring.as_rate, mean_of(scores([series])))
            lead = statistics.difference(own, whole)
            is_clear = (interval(lead) or (0, 0))[0] > 0
            if lead.value > abs(whole.value) * (LEAST_LEAD if is_clear else SURE_LEAD):
                amount = f" by {lead.value / whole.value:.2%}" if whole.value > 0 else ""
                yield (
                    f"{name} leads the reference, {reference.name},{amount} on these episodes, "
                    f"and sees no more than it does. Claim a win against {name}."
                )
