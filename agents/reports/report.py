"""A finished leaderboard, and the files that it is saved as."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from fdmc_gym.files import atomic_write

from ..benchmark.statistics import Row
from ..runtime.console import one_line
from .plots import rankings_png
from .tables import Ranking, as_csv, as_latex, as_markdown, as_text


class Leaderboard:
    """Print it for the table."""

    def __init__(self, rankings: Sequence[Ranking]) -> None:
        self._rankings = rankings

    @property
    def rows(self) -> list[Row]:
        """The rows of leaderboard.csv, as dicts. An empty cell is None."""
        return [dict(row) for ranking in self._rankings for row in ranking.rows]

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if row["status"] != "ok"]

    def __str__(self) -> str:
        return "\n".join(map(as_text, self._rankings))

    __repr__ = __str__


def save_report(rankings: Sequence[Ranking], out: Path) -> None:
    contents = {
        "csv": as_csv(rankings).encode(),
        "md": "\n".join(map(as_markdown, rankings)).encode(),
        "tex": "\n".join(map(as_latex, rankings)).encode(),
        "html": _page(rankings).encode(),
        "png": rankings_png(rankings),
    }
    for ending, content in contents.items():
        with atomic_write(out / f"leaderboard.{ending}") as stream:
            stream.write(content)


def _page(rankings: Sequence[Ranking]) -> str:
    sections = []
    for ranking in rankings:
        heading, *lines = ranking.cells()
        fields = ["rank", "no value", *(column.field for column in ranking.columns())]
        rows = [
            [(text, row.get(field)) for text, field in zip(line, fields, strict=True)]
            for line, row in zip(lines, ranking.rows, strict=True)
        ]
        sections.append(
            {
                "env": ranking.env,
                "heading": heading,
                "rows": rows,
                "notes": [one_line(note) for note in ranking.notes],
                "plot": base64.b64encode(rankings_png([ranking])).decode(),
            }
        )
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=sections)
