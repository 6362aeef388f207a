"""One ranking as text, CSV, Markdown and LaTeX. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rich.table import Table

from ..benchmark.statistics import Row
from ..runtime.console import one_line, plain_console

CSV_VERSION = 1
ESTIMATES = ("throughput", "percent_of_sca", "percent_of_bound", "throughput_mbit_s", "score")
CSV_FIELDS = (
    *("env", "policy", "rank", "tied_with_next"),
    *(name + end for name in ESTIMATES for end in ("", "_low", "_high")),
    *("bound", "downlink_rate", "uplink_rate", "jain_index", "user_rate_5th_percentile"),
    *("geometric_mean_rate", "loss_percent", "delay_ms", "full_duplex_share", "decision_ms"),
    *("episodes", "training_seeds", "protocol", "status", "reason", "format_version"),
)
TIE_MARK = "≈"
LATEX_ESCAPES = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    TIE_MARK: r"$\approx$",
}


class Column(NamedTuple):
    field: str
    title: str
    style: str
    demand: str | None = None  # the one kind of scenario that shows it


HEADLINE_COLUMNS = (
    Column("score", "utility", ".3f", "fair"),
    Column("throughput", "bit/s/Hz", ".2f"),
    Column("throughput_mbit_s", "Mbit/s", ".1f"),
    Column("percent_of_sca", "% of sca", ".2f"),
    Column("percent_of_bound", "% of bound", ".2f"),
)
DETAIL_COLUMNS = (
    Column("geometric_mean_rate", "geometric mean", ".4f", "fair"),
    Column("loss_percent", "loss, %", ".1f", "traffic"),
    Column("delay_ms", "delay, ms", ".2f", "traffic"),
    Column("downlink_rate", "downlink", ".2f"),
    Column("uplink_rate", "uplink", ".2f"),
    Column("jain_index", "Jain", ".3f"),
    Column("user_rate_5th_percentile", "5th pct. user", ".4f"),
    Column("decision_ms", "ms per decision", ",.2f"),
)


@dataclass(frozen=True)
class Ranking:
    """The results on one environment."""

    env: str
    demand: str
    caption: str
    rows: list[Row]  # the best first, and failures last
    user_rates: dict[str, np.ndarray]  # by policy: evenly spaced quantiles

    @property
    def ranked(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "ok"]

    @property
    def notes(self) -> list[str]:
        failed = [row for row in self.rows if row["status"] != "ok"]
        return [self.caption, *(f"{row['policy']} failed: {row['reason']}" for row in failed)]

    def columns(self, among: Sequence[Column] = HEADLINE_COLUMNS + DETAIL_COLUMNS) -> list[Column]:
        return [column for column in among if column.demand in (None, self.demand)]

    def cells(self, among: Sequence[Column] = HEADLINE_COLUMNS + DETAIL_COLUMNS) -> list[list[str]]:
        """The heading, then each row, as plain text."""
        columns = self.columns(among)
        table = [["rank", "policy", *(column.title for column in columns)]]
        for row in self.rows:
            place = f"{row['rank']}{TIE_MARK * row['tied_with_next']}" if row["rank"] else "failed"
            table.append([place, one_line(row["policy"]), *(_cell(row, c) for c in columns)])
        return table


def as_text(ranking: Ranking) -> str:
    """In two parts, to fit a terminal."""
    console = plain_console(file=io.StringIO(), width=1000, color_system=None, force_jupyter=False)
    console.print(ranking.env)
    for part in (HEADLINE_COLUMNS, DETAIL_COLUMNS):
        heading, *rows = ranking.cells(part)
        table = Table(box=None, pad_edge=False)
        for index, title in enumerate(heading):
            table.add_column(title, justify="left" if index < 2 else "right")
        for row in rows:
            table.add_row(*row)
        console.print(table, "")
    return console.file.getvalue() + "".join(f"{one_line(note)}\n" for note in ranking.notes)  # type: ignore[attr-defined]


def as_csv(rankings: Sequence[Ranking]) -> str:
    def inert(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = one_line(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(CSV_FIELDS)
    writer.writerows([inert(row[name]) for name in CSV_FIELDS] for r in rankings for row in r.rows)
    return stream.getvalue()


def as_markdown(ranking: Ranking) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~$&!#])", r"\\\1", one_line(text))

    heading, *rows = ranking.cells()
    lines = [heading, [":--"] * 2 + ["--:"] * (len(heading) - 2)]
    lines += [[place, escape(policy), *numbers] for place, policy, *numbers in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([f"## {ranking.env}", table, *map(escape, ranking.notes)]) + "\n"


def as_latex(ranking: Ranking) -> str:
    def escape(text: str) -> str:
        return "".join(LATEX_ESCAPES.get(letter, letter) for letter in one_line(text))

    heading, *rows = (" & ".join(map(escape, line)) + r" \\" for line in ranking.cells())
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}",
        rf"\caption{{{ranking.env}. {escape(' '.join(ranking.notes))}}}",
        r"\resizebox{\textwidth}{!}{%",
        rf"\begin{{tabular}}{{ll{'r' * len(ranking.columns())}}}",
        *(r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _cell(row: Row, column: Column) -> str:
    value, low, high = (row.get(column.field + end) for end in ("", "_low", "_high"))
    if value is None:
        return ""
    limits = "" if low is None else f" [{low:{column.style}}, {high:{column.style}}]"
    return f"{value:{column.style}}{limits}"
