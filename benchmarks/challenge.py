"""Whether any simple rule beats a reference, in 300 seeded scenarios.

    python benchmarks/challenge.py --jobs 2                    # scenarios 0 to 199
    python benchmarks/challenge.py --kind network --show 12 40-60

Each outcome is stored, and is used again until the source changes. The exit status is 1 if a
target is missed. The files in challenges/ say what is drawn, who challenges, and how a lead is
settled. `AlphaFair` and `Demand`, in the printed keywords, are from challenges/scenarios.py.
"""

import argparse
import hashlib
import json
import sys
import tempfile
from functools import cache
from pathlib import Path

from challenges.contest import TOLERATED_LEAD, Lead, hold_contest
from challenges.scenarios import FIRST_HELD_OUT, KINDS, N_SCENARIOS, Case, draw
from joblib import Parallel, delayed

import fdmc_agents
import fdmc_gym
from fdmc_gym.files.atomic import atomic_write

NEAR_BOUND_PERCENT = 95  # of the bound, in that percent of the scenarios that `is_roomy`
WORST_SHOWN = 10


@cache
def source_digest() -> str:
    packages = [Path(package.__file__).parent for package in (fdmc_gym, fdmc_agents)]
    folders = [*packages, Path(__file__).parent / "challenges"]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def outcome_of(case: Case, folder: Path, digest: str) -> dict:
    path = folder / f"{case.number}.json"
    if not path.exists() or json.loads(path.read_text())["source"] != digest:
        outcome = {"source": digest, "scenario": str(case)} | hold_contest(case)
        with atomic_write(path) as stream:
            stream.write(json.dumps(outcome, indent=1).encode())
    outcome = json.loads(path.read_text())
    return outcome | {"replayed": [Lead(*lead) for lead in outcome["replayed"]]}


def is_roomy(case: Case) -> bool:
    """Whether the cell has at least twice as many subcarriers as users."""
    return case.keywords["n_subcarriers"] >= 2 * case.n_users


def describe(lead: Lead) -> str:
    interval = f"[{lead.low:+.3g}, {lead.high:+.3g}]"
    return f"{lead.challenger} {lead.percent:+.3g}% {interval} on {lead.episodes} episodes"


def summary(case: Case, outcome: dict) -> str:
    objective = getattr(case.keywords["objective"], "f", case.keywords["objective"])
    parts = [f"{case.number:3} {case.kind}, {objective}, {outcome['reference']}"]
    if "percent_of_bound" in outcome:
        parts.append(f"{outcome['percent_of_bound']:.1f}% of the bound")
    parts += [f"FAILED: {failure}" for failure in outcome["failures"]]
    parts += [f"BEATEN by {describe(lead)}" for lead in outcome["replayed"] if lead.wins]
    return "; ".join([*parts, f"{outcome['cpu_s']:.1f} s"])


def show_worst(title: str, findings: list[tuple[Case, str]]) -> None:
    if findings:
        print(f"\n{title}")
    for case, text in findings[:WORST_SHOWN]:
        print(f"{case.number:3} {text}\n    {case}")


def report(played: list[tuple[Case, dict]]) -> bool:
    """Print the worst cases and the targets. Returns whether the targets are met."""
    failures = [(case, text) for case, outcome in played for text in outcome["failures"]]
    leads = [(case, lead) for case, outcome in played for lead in outcome["replayed"]]
    leads.sort(key=lambda pair: -pair[1].percent)
    wins = [(case, describe(lead)) for case, lead in leads if lead.wins]
    unsettled = [(case, describe(lead)) for case, lead in leads if not lead.is_settled]
    bounded = [(case, own["percent_of_bound"]) for case, own in played if "percent_of_bound" in own]
    roomy = sorted((pair for pair in bounded if is_roomy(pair[0])), key=lambda pair: pair[1])
    far = [(case, f"{share:.1f}%") for case, share in roomy if share < NEAR_BOUND_PERCENT]

    show_worst("Crashes and NaN", failures)
    show_worst("The largest leads over a reference", wins)
    show_worst("Leads that the replay did not settle", unsettled)
    show_worst("The lowest shares of the bound", far)
    minutes = sum(outcome["cpu_s"] for _, outcome in played) / 60
    n_near = len(roomy) - len(far)
    print(
        f"\n{len(played)} scenarios, in {minutes:.1f} CPU minutes\n"
        f"Crashes and NaN: {len(failures)} (target: 0)\n"
        f"References beaten by over {TOLERATED_LEAD:g}%: {len(wins)} (target: 0). "
        f"Leads not settled: {len(unsettled)}\n"
        f"With {NEAR_BOUND_PERCENT}% of the bound, where slots stand alone and there are two "
        f"subcarriers for each user: {n_near} of {len(roomy)} (target: {NEAR_BOUND_PERCENT}%)"
    )
    return not failures and not wins and 100 * n_near >= NEAR_BOUND_PERCENT * len(roomy)


def numbers(text: str) -> range:
    first, _, last = text.partition("-")
    if not 0 <= int(first) <= int(last or first) < N_SCENARIOS:
        raise argparse.ArgumentTypeError(f"scenarios go from 0 to {N_SCENARIOS - 1}, not {text}")
    return range(int(first), int(last or first) + 1)


def main(command: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("numbers", nargs="*", type=numbers, help="such as 7 or 0-49; default: all")
    parser.add_argument("--kind", choices=KINDS, action="append", help="may be given again")
    parser.add_argument(
        "--held-out", action="store_true", help=f"allow scenarios from {FIRST_HELD_OUT} on"
    )
    parser.add_argument("--show", action="store_true", help="print the keywords, and play nothing")
    parser.add_argument("--out", type=Path, default=Path("results/challenge"))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args(command)
    if arguments.tiny:
        with tempfile.TemporaryDirectory() as folder:
            main(["1", "8", "--out", folder])
        return 0

    allowed = range(N_SCENARIOS if arguments.held_out else FIRST_HELD_OUT)
    chosen = sorted(set().union(*arguments.numbers or [allowed]))
    if chosen[-1] not in allowed:
        parser.error(f"scenarios from {FIRST_HELD_OUT} on are for a final check. Add --held-out.")
    cases = [case for case in map(draw, chosen) if case.kind in (arguments.kind or KINDS)]
    if not cases:
        parser.error("none of these scenarios is of that kind.")
    if arguments.show:
        print(*(f"{case.number:3} {case.kind}: {case}" for case in cases), sep="\n")
        return 0

    arguments.out.mkdir(parents=True, exist_ok=True)
    jobs = (delayed(outcome_of)(case, arguments.out, source_digest()) for case in cases)
    played = []
    for case, outcome in zip(
        cases, Parallel(arguments.jobs, return_as="generator")(jobs), strict=True
    ):
        print(summary(case, outcome), flush=True)
        played.append((case, outcome))
    return 0 if report(played) else 1


if __name__ == "__main__":
    sys.exit(main())
