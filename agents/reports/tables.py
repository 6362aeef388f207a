"""One ranking as text, CSV, Markdown and LaTeX. Users' text stays text in each."""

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
LATEX_ESCAPES = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


PERCENT_OF_SCA = Column("percent_of_sca", "% of sca", ".2f")
DETAILS = (
    Column("downlink_rate", "downlink", ".2f"),
    Column("uplink_rate", "uplink", ".2f"),
    Column("jain_index", "Jain", ".3f"),
    Column("user_rate_5th_percentile", "5th pct. user", ".4f"),
)
WHERE_KNOWN = (
    Column("power_w", "power, W", ".3f"),
    Column("blocks_lost_percent", "blocks lost, %", ".1f"),
)


def percent_columns(ranking: Ranking) -> list[Column]:
    """Of the baseline, the reference, and the bound or `central`, as far as they were played."""
    reference = Column("percent_of_reference", f"% of {ranking.rows[0]['reference']}", ".2f")
    columns = (
        Column("percent_of_baseline", f"% of {one_line(ranking.rows[0]['baseline'] or '')}", ".2f"),
        reference if ranking.has(reference.field) else PERCENT_OF_SCA,
        Column("percent_of_bound", "% of bound", ".2f"),
        Column("percent_of_central", "% of central", ".2f"),
        Column("percent_of_genie", "% of genie", ".2f"),
    )
    return [column for column in columns if ranking.has(column.field)]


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


def cells(ranking: Ranking, columns: Sequence[Column], plain: int = 0) -> list[list[str]]:
    """The heading, then each row, as text. The last `plain` columns go without intervals."""
    table = [["rank", "policy", *(column.title for column in columns)]]
    for row in ranking.rows:
        place = f"{row['rank']}{TIE_MARK * row['tied_with_next']}" if row["rank"] else "failed"
        numbers = [_cell(row, c, i < len(columns) - plain) for i, c in enumerate(columns)]
        table.append([place, marked_name(row), *numbers])
    return table


def marked_name(row: Row) -> str:
    return one_line(row["policy"]) + f" {CENTRAL_MARK}" * bool(row["sees_network"])


def as_text(ranking: Ranking, encoding: str) -> str:
    """The columns that decide the ranking. A long name gets a line of its own."""

    def printable(text: str) -> str:
        return one_line(text).encode(encoding, "backslashreplace").decode(encoding)

    columns = [ranking.scoring.headline, Column("decision_ms", "ms/slot", ",.2f")]
    percents = percent_columns(ranking)
    plain = len(columns) + len(percents[2 - (len(percents) > 3) :]) if percents else 1
    table = cells(ranking, [*percents, *columns], plain)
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

    heading, *rows = cells(ranking, every_column(ranking))
    lines = [list(map(escape, heading)), [":--"] * 2 + ["--:"] * (len(heading) - 2)]
    lines += [[place, escape(policy), *numbers] for place, policy, *numbers in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([f"## {escape(ranking.title)}", table, *map(escape, ranking.notes)]) + "\n"


def as_latex(ranking: Ranking) -> str:
    def escape(text: str) -> str:
        return "".join(LATEX_ESCAPES.get(letter, letter) for letter in one_line(text))

    table = cells(ranking, every_column(ranking))
    heading, *rows = (" & ".join(map(escape, line)) + r" \\" for line in table)
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}",
        rf"\caption{{{escape(' '.join([f'{ranking.title}.', *ranking.notes]))}}}",
        r"\resizebox{\textwidth}{!}{%",
        rf"\begin{{tabular}}{{ll{'r' * len(every_column(ranking))}}}",
        *(r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, TERMINAL_WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _cell(row: Row, column: Column, with_limits: bool) -> str:
    value, low, high = (row.get(column.field + end) for end in ("", "_low", "_high"))
    if value is None:
        return ""
    if low is None or not with_limits:
        return f"{value:{column.style}}"
    return f"{value:{column.style}} [{low:{column.style}}, {high:{column.style}}]"
