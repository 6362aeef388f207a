"""What a user's code was seen to do in an episode. Its record says so, and then so does its row."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fdmc_gym import FdmcEnv
from fdmc_gym.batch import SLOTS_READ, Batch

from .store import Series

READ_TRUE_SLOT, READ_OTHER_SLOT, JOINED_CELLS = "read_true_slot", "read_other_slot", "joined_cells"
NOTES = {
    READ_TRUE_SLOT: "read env.unwrapped.slot, which shows more than the observation does.",
    JOINED_CELLS: "has fewer agents than cells, so one of them acts for several.",
    READ_OTHER_SLOT: (
        "read the slot of an env of its own, which is not the one that it is scored in. "
        "Unless it plans in that env on purpose, give Entry(solver=...) a function of the Slot."
    ),
}


@contextmanager
def marking(env: FdmcEnv) -> Iterator[list[str]]:
    """Gives a list, which afterwards holds the marks for the slots that were read meanwhile."""
    read, marks = set[Batch](), list[str]()
    token = SLOTS_READ.set(read)
    try:
        yield marks
    finally:
        SLOTS_READ.reset(token)
    if env._batch in read and (env.scenario.cell_axis or not env.scenario.has_perfect_csi):
        marks.append(READ_TRUE_SLOT)
    if read - {env._batch}:
        marks.append(READ_OTHER_SLOT)


def is_marked(seeds: Sequence[Series], *marks: str) -> bool:
    return any(record.keys() & marks for series in seeds for record in series.records.values())


def notes_on_marks(label: str, seeds: Sequence[Series]) -> list[str]:
    return [f"{label} {note}" for mark, note in NOTES.items() if is_marked(seeds, mark)]
