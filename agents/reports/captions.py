"""What a table says under its rows: the protocol, its marks, and what a reader must know."""

from typing import Any

from fdmc_gym import __version__
from fdmc_gym.parameters import DESCRIBED_IF_SET, Scenario

from ..benchmark import statistics
from ..benchmark.protocol import PROTOCOL, standard_scenario
from ..benchmark.results import Results
from ..benchmark.store import as_stored
from ..runtime.console import counted

TIE_MARK, CENTRAL_MARK = "=", "*"
MAX_REASON = 300


def protocol_of(results: Results) -> str:
    """The protocol's version, with every way in which this table departs from it."""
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
    """The caption, then the policies' own notes, then the reason for each failure."""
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
    if results.scenario.get("shortfall_penalty") == 0:
        caption += (
            " With shortfall_penalty=0 the ranking ignores the minimums, so a policy gains by "
            "missing them. Rank with a penalty."
        )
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
