"""A finished leaderboard, and the files that it is saved as."""

import base64
import re
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from fdmc_gym.files.atomic import atomic_write

from ..benchmark.results import Results
from ..runtime.console import one_line
from .captions import protocol_of
from .figure import Plot, joined
from .latex import as_latex
from .lines import family_of
from .plots import ranking_plots
from .ranking import Ranking, Row, rank
from .sweep_plots import sweep_plots
from .tables import as_csv, as_markdown, as_text, cells, every_column

PLACE = ("env", "protocol", "policy", "series", "training_seed", "episode")
EPISODE_FIELDS = (*PLACE, "user_rate", "decision_s")  # beside those that a row has too


class Leaderboard:
    """Print it for the table."""

    def __init__(self, tables: Sequence[Results]) -> None:
        self._tables, self._rankings = tables, [rank(table) for table in tables]

    @property
    def rows(self) -> list[Row]:
        """The rows of leaderboard.csv, as dicts. An empty cell is None."""
        return [dict(row) for ranking in self._rankings for row in ranking.rows]

    @property
    def failures(self) -> list[Row]:
        """The rows that failed. A reference or a bound that failed has one here too."""
        return [dict(row) for ranking in self._rankings for row in ranking.failures]

    def __str__(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a pipe may have few letters
        return "\n".join(as_text(ranking, encoding) for ranking in self._rankings)

    __repr__ = __str__


def save_report(board: Leaderboard, out: Path) -> None:
    """Each warning is given once, after the files are written. Matplotlib would repeat its
    warning of a missing glyph for every picture."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _save_files(board, out)
    for message, category in dict.fromkeys((str(own.message), own.category) for own in caught):
        warnings.warn(message, category, stacklevel=4)


def _save_files(board: Leaderboard, out: Path) -> None:
    rankings, sections = board._rankings, []
    for own, plots in _sections(rankings):
        sections.append((own, joined([plot.save(out / "plots") for plot in plots], axis=1)))
    contents = {
        "csv": as_csv(board.rows).encode(),
        "md": "\n".join(map(as_markdown, rankings)).encode(),
        "tex": "\n".join(map(as_latex, rankings)).encode(),
        "html": _page(sections).encode(),
        "png": joined([png for _, png in sections], axis=0),
    }
    for ending, content in contents.items():
        with atomic_write(out / f"leaderboard.{ending}") as stream:
            stream.write(content)


def _sections(rankings: Sequence[Ranking]) -> Iterator[tuple[list[Ranking], list[Plot]]]:
    """Each table with its plots, or all the tables of a sweep or a curve with theirs."""
    groups, uses = defaultdict(list), Counter[str]()
    for place, own in enumerate(rankings):
        groups[family_of(own.results) if own.results.point else place].append(own)
    for group in groups.values():
        env, point = group[0].results.env, group[0].results.point
        stem = re.sub(r"[^\w.-]", "-", f"{env}-{point.key}" if point else env)
        uses[stem] += 1
        stem += f"-{uses[stem]}" * (uses[stem] > 1)
        yield group, sweep_plots(group, stem) if point else ranking_plots(group[0], stem)


def episode_rows(source: Leaderboard | Sequence[Results]) -> list[Row]:
    tables = source._tables if isinstance(source, Leaderboard) else source
    rows: dict[tuple[Any, ...], Row] = {}  # once each, though two tables may show the same
    for table in tables:
        x = table.point.value if table.point and table.point.is_curve else None
        for row in _episodes_of(table):
            rows.setdefault((x, *(row[name] for name in PLACE)), row)
    return list(rows.values())


def _episodes_of(table: Results) -> Iterator[Row]:
    protocol = protocol_of(table)
    yardsticks = {kind: own for kind, own in table.yardsticks.items() if not table.failure_of(own)}
    for label, seeds in table.policies.items():
        if any(map(table.failure_of, seeds)):
            continue
        for (seed, series), episode in product(enumerate(seeds), table.episodes):
            place = table.env, protocol, label, series.key, seed, episode
            row = dict(zip(PLACE, place, strict=True)) | series.records[episode]
            row.setdefault("cost", None)
            row |= {f"{k}_score": own.records[episode]["score"] for k, own in yardsticks.items()}
            row |= table.point.columns if table.point else {}
            row.pop("warnings", None)
            yield row if series.header.get("timed", True) else row | {"decision_s": None}


def _page(sections: Sequence[tuple[list[Ranking], bytes]]) -> str:
    import jinja2

    shown = [
        {"tables": list(map(_page_table, rankings)), "plot": base64.b64encode(png).decode()}
        for rankings, png in sections
    ]
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=shown)


def _page_table(ranking: Ranking) -> dict[str, Any]:
    """A cell is its text, its interval, and the value that it sorts by."""
    columns = every_column(ranking)
    heading, *lines = cells(ranking, columns, with_intervals=len(columns))
    rows = [
        [(place, "", row["rank"]), (name, "", None)]
        + [
            (*re.split(r" (?=\[)|$", text)[:2], row.get(column.field))
            for text, column in zip(numbers, columns, strict=True)
        ]
        for (place, name, *numbers), row in zip(lines, ranking.rows, strict=True)
    ]
    notes = list(map(one_line, ranking.notes))
    return {"title": ranking.title, "heading": heading, "rows": rows, "notes": notes}
