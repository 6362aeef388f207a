"""A finished leaderboard, and the files that it is saved as."""

import base64
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from fdmc_gym.files.atomic import atomic_write

from ..benchmark.results import Results
from ..runtime.console import one_line
from .plots import ranking_png, stacked
from .ranking import Ranking, Row, protocol_of, rank
from .tables import as_csv, as_latex, as_markdown, as_text, cells, every_column

PLACE = ("env", "protocol", "policy", "series", "training_seed", "episode")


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
        return [row for row in self.rows if row["status"] != "ok"]

    def __str__(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a pipe may have few letters
        return "\n".join(as_text(ranking, encoding) for ranking in self._rankings)

    __repr__ = __str__


def save_report(board: Leaderboard, out: Path) -> None:
    rankings = board._rankings
    plots = [ranking_png(ranking) for ranking in rankings]
    contents = {
        "csv": as_csv(board.rows).encode(),
        "md": "\n".join(map(as_markdown, rankings)).encode(),
        "tex": "\n".join(map(as_latex, rankings)).encode(),
        "html": _page(rankings, plots).encode(),
        "png": stacked(plots),
    }
    for ending, content in contents.items():
        with atomic_write(out / f"leaderboard.{ending}") as stream:
            stream.write(content)


def episode_rows(source: Leaderboard | Sequence[Results]) -> list[Row]:
    tables = source._tables if isinstance(source, Leaderboard) else source
    rows: dict[tuple[Any, ...], Row] = {}  # once each, though two tables may show the same
    for row in (row for table in tables for row in _episodes_of(table)):
        rows.setdefault(tuple(row[name] for name in PLACE), row)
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
            row |= {f"{k}_score": own.records[episode]["score"] for k, own in yardsticks.items()}
            row.pop("warnings", None)
            yield row if series.header.get("timed", True) else row | {"decision_s": None}


def _page(rankings: Sequence[Ranking], plots: Sequence[bytes]) -> str:
    import jinja2

    sections = []
    for ranking, plot in zip(rankings, plots, strict=True):
        columns = every_column(ranking)
        heading, *lines = cells(ranking, columns)
        fields = ["rank", "no value", *(column.field for column in columns)]
        rows = [
            [(text, row.get(field)) for text, field in zip(line, fields, strict=True)]
            for line, row in zip(lines, ranking.rows, strict=True)
        ]
        notes, image = [one_line(note) for note in ranking.notes], base64.b64encode(plot).decode()
        sections.append(
            {"env": ranking.env, "heading": heading, "rows": rows, "notes": notes, "plot": image}
        )
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=sections)
