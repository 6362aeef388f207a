"""Which tables share a figure, and which of their rows a line joins.

A folder may hold the points of many runs. A line must hold one policy in one family of scenarios,
though a label or a function's name may have been used again for another.
"""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

from ..benchmark.fingerprints import policy_print
from ..benchmark.results import Results
from ..benchmark.store import Series
from .ranking import Ranking, Row

# What a scenario's description gives as a digest, and the swept keywords that may move the digest.
SIZES = ("n_downlink", "n_uplink", "trace")
DIGESTS = {
    "trace": ("trace",),
    "path_loss_db": ("path_loss_db", "outer_radius_m"),
    "user_positions_m": ("user_positions_m", *SIZES),
    "utility": ("objective", "demand", *SIZES),
}


@dataclass
class Line:
    label: str
    source: str  # the name that its policy was given by
    rows: dict[int, Row] = field(default_factory=dict)  # by the place of a point
    kinds: set[str] = field(default_factory=set)  # of yardstick that it is, at any point
    series: set[str] = field(default_factory=set)  # the keys of its first seeds, at all points
    is_named: bool = False  # True if the user asked for it, so that it has rows in the tables

    @property
    def table_label(self) -> str:
        """Its label in the tables, without any suffix."""
        return next(iter(self.rows.values()))["policy"]


def family_of(table: Results) -> Hashable:
    """The same for the tables of one figure. They differ in nothing but the swept value."""
    assert table.point is not None
    point = table.point
    digests = [
        table.scenario.get(name)
        for name, movers in DIGESTS.items()
        if point.is_curve or set(point.keys).isdisjoint(movers)
    ]
    return table.env, point.key, point.is_curve, point.rest, *digests


def lines_of(rankings: Sequence[Ranking]) -> list[Line]:
    """The yardsticks' lines, and then the policies'. Lines that share a label get a suffix."""
    by_label: dict[str, dict[str | None, Line]] = defaultdict(dict)
    entries = [(place, *own) for place, ranking in enumerate(rankings) for own in _rows(ranking)]
    # A row that failed before it stored anything has no print, and joins the label's first line.
    for place, row, seeds, fingerprint, kind in sorted(entries, key=lambda own: own[3] is None):
        lines = by_label[row["policy"]]
        fingerprint = fingerprint or next(iter(lines), None)
        line = lines.setdefault(fingerprint, Line(row["policy"], seeds[0].name))
        line.rows[place] = row
        line.series |= {seeds[0].key}
        line.kinds |= {kind} if kind else set()
        line.is_named |= kind is None

    for label, lines in by_label.items():
        have_own_names = len({line.source for line in lines.values()}) == len(lines)
        for fingerprint, line in lines.items() if len(lines) > 1 else ():
            digest = hashlib.sha256(str(fingerprint).encode()).hexdigest()[:4]
            line.label = f"{label} ({line.source if have_own_names else digest})"
    return [line for lines in by_label.values() for line in lines.values()]


def _rows(ranking: Ranking) -> Iterator[tuple[Row, list[Series], str | None, str | None]]:
    """Each row with its series, its policy's print, and its kind if it is a yardstick's."""
    table = ranking.results
    for kind, row in ranking.yardsticks.items():
        seeds = [table.yardsticks[kind]]
        is_named = row["policy"] in table.policies
        yield row, seeds, table.print_of(row["policy"]) if is_named else policy_print(seeds), kind
    for row in ranking.rows:
        yield row, table.policies[row["policy"]], table.print_of(row["policy"]), None
