"""Printing, and progress bars."""

from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)


def plain_console(**options: Any) -> Console:
    """A console that prints users' text as it is."""
    return Console(markup=False, emoji=False, highlight=False, **options)


def progress_bar(show: bool = True) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=plain_console(stderr=True, soft_wrap=True, quiet=not show),
        refresh_per_second=1,
        disable=not show,
    )


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
