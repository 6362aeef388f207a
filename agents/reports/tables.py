"""One ranking as text, CSV and Markdown, and the columns that each format shows.

Users' text stays text in every format.
"""

import csv
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from fdmc_gym.objectives.base import THROUGHPUT, Column

from ..runtime.console import one_line
from .captions import CENTRAL_MARK, TIE_MARK
from .ranking import Ranking, Row

TERMINAL_WIDTH, GAP = 100, "  "
MAX_BASELINE_TITLE = 20  # letters of its label in a heading

PERCENT_OF_SCA = Column("percent_of_sca", "% of sca", ".2f")
DETAILS = (
    Column("downlink_rate", "downlink", ".2f"),
    Column("uplink_rate", "uplink", ".2f"),
    Column("jain_index", "Jain", ".3f"),
    Column("user_rate_5th_percentile", "5th pct. user", ".4f"),
)
MISSED = Column("missed_percent", "missed, %", ".1f")
WHERE_KNOWN = (
    Column("cost", "cost", ".3f"),
    Column("power_w", "power, W", ".3f"),
    Column("blocks_lost_percent", "blocks lost, %", ".1f"),
)
AXIS_TITLES = {  # where a table's heading is too short to stand alone
    "throughput": "throughput, bit/s/Hz",
    "throughput_mbit_s": "throughput, Mbit/s",
    "downlink_rate": "downlink rate, bit/s/Hz",
    "uplink_rate": "uplink rate, bit/s/Hz",
    "jain_index": "Jain's fairness index",
    "user_rate_5th_percentile": "5th percentile of user rates, bit/s/Hz",
    "geometric_mean_rate": "geometric mean rate, bit/s/Hz",
    "equivalent_rate": "equivalent rate, bit/s/Hz",
    "missed_percent": "minimums missed, %",
    "cost": "summed shortfall, bit/s/Hz",
    "power_w": "transmit power, W",
    "full_duplex_share": "share of subcarriers in full duplex",
}


def percent_columns(ranking: Ranking) -> list[Column]:
    """Of the baseline, the reference, and the bound or `central`, as far as they were played.
    sca stands in only where no reference was played, as in the results of release 1.0."""
    reference, baseline = ranking.rows[0]["reference"], ranking.rows[0]["baseline"] or ""
    if len(baseline) > MAX_BASELINE_TITLE:
        baseline = "baseline"
    columns = (
        Column("percent_of_baseline", f"% of {one_line(baseline)}", ".2f"),
        Column("percent_of_reference", f"% of {reference}", ".2f") if reference else PERCENT_OF_SCA,
        Column("percent_of_bound", "% of bound", ".2f"),
        Column("percent_of_central", "% of central", ".2f"),
        Column("percent_of_genie", "% of genie", ".2f"),
    )
    return [column for column in columns if ranking.has(column.field)]


def deciding_columns(ranking: Ranking) -> list[Column]:
    """What the ranking is decided by, and the share of minimum rates that a policy misses."""
    columns = [*percent_columns(ranking), ranking.scoring.headline]
    return [*columns, MISSED] if ranking.has(MISSED.field) else columns


def axis_title(ranking: Ranking, field: str) -> str:
    titles = {column.field: column.title for column in every_column(ranking)}
    titles |= AXIS_TITLES | {"score": ranking.scoring.label}
    return titles.get(field, field.replace("_", " "))


def every_column(ranking: Ranking) -> list[Column]:
    columns = (
        *percent_columns(ranking),
        *[PERCENT_OF_SCA] * ranking.has(PERCENT_OF_SCA.field),
        *(THROUGHPUT, Column("throughput_mbit_s", "Mbit/s", ".1f")),
        *ranking.scoring.details,
        *(column for column in WHERE_KNOWN if ranking.has(column.field)),
        *(*DETAILS, Column("decision_ms", "ms per decision", ",.2f")),
    )
    by_title: dict[str, Column] = {}
    return [column for column in columns if by_title.setdefault(column.title, column) is column]


def cells(ranking: Ranking, columns: Sequence[Column], with_intervals: int) -> list[list[str]]:
    """The heading, then each row, as text. The first `with_intervals` columns show intervals."""
    table = [["rank", "policy", *(column.title for column in columns)]]
    for row in ranking.rows:
        place = f"{row['rank']}{TIE_MARK * row['tied_with_next']}" if row["rank"] else "failed"
        numbers = [_cell(row, own, i < with_intervals) for i, own in enumerate(columns)]
        table.append([place, marked_name(row), *numbers])
    return table


def marked_name(row: Row) -> str:
    return one_line(row["policy"]) + f" {CENTRAL_MARK}" * bool(row["sees_network"])


def legend_name(row: Row, is_reference: bool) -> str:
    return marked_name(row) + (" (reference)" if is_reference else "")


def as_text(ranking: Ranking, encoding: str) -> str:
    """The columns that decide the ranking. A long name gets a line of its own."""

    def printable(text: str) -> str:
        return one_line(text).encode(encoding, "backslashreplace").decode(encoding)

    columns = [*deciding_columns(ranking), Column("decision_ms", "ms/slot", ",.2f")]
    has_room = len(percent_columns(ranking)) > 1 and len(columns) <= 5
    table = cells(ranking, columns, with_intervals=2 if has_room else 1)
    table = [list(map(printable, line)) for line in table]
    rank_width, _, *widths = (max(map(cell_len, column)) for column in zip(*table, strict=True))
    room = TERMINAL_WIDTH - rank_width - sum(widths) - len(GAP) * (len(widths) + 1)
    name_width = max((n for line in table if (n := cell_len(line[1])) <= room), default=0)

    lines, indent = [printable(ranking.title)], " " * (rank_width + len(GAP))
    for place, name, *numbers in table:
        start = place.ljust(rank_width) + GAP + name
        if cell_len(name) > name_width:
            lines += _wrapped(start, indent)
            start = indent
        start += " " * (len(indent) + name_width - cell_len(start))
        lines.append(GAP.join([start, *map(str.rjust, numbers, widths)]).rstrip())
    for note in ranking.notes:
        lines += _wrapped(printable(note), GAP)
    return "\n".join(lines) + "\n"


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    def inert(value: object) -> object:
        """A spreadsheet must not take a label for a formula."""
        if not isinstance(value, str):
            return value
        text = one_line(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    stream, fields = io.StringIO(), dict.fromkeys(name for row in rows for name in row)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([fields, *([inert(row.get(name)) for name in fields] for row in rows)])
    return stream.getvalue()


def as_markdown(ranking: Ranking) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~$&!#])", r"\\\1", one_line(text))

    columns = every_column(ranking)
    heading, *rows = cells(ranking, columns, with_intervals=len(columns))
    lines = [list(map(escape, heading)), [":--"] * 2 + ["--:"] * (len(heading) - 2)]
    lines += [[place, escape(policy), *numbers] for place, policy, *numbers in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([f"## {escape(ranking.title)}", table, *map(escape, ranking.notes)]) + "\n"


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, TERMINAL_WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _cell(row: Row, column: Column, with_limits: bool) -> str:
    value, low, high = (row.get(column.field + end) for end in ("", "_low", "_high"))
    if value is None:
        return ""
    if low is None or not with_limits:
        return f"{value:{column.style}}"
    return f"{value:{column.style}} [{low:{column.style}}, {high:{column.style}}]"
