"""What a user's code was seen to do in an episode. Its record says so, and then so does its row."""

from collections.abc import Sequence

from .store import Series

READ_TRUE_SLOT, READ_OTHER_SLOT = "read_true_slot", "read_other_slot"
NOTES = {
    READ_TRUE_SLOT: "read env.unwrapped.slot, which shows more than the observation does.",
    READ_OTHER_SLOT: (
        "read the slot of an env of its own, which is not the one that it is scored in. "
        "Unless it plans in that env on purpose, give Entry(solver=...) a function of the Slot."
    ),
}


def is_marked(seeds: Sequence[Series], mark: str) -> bool:
    return any(mark in record for series in seeds for record in series.records.values())


def notes_on_marks(label: str, seeds: Sequence[Series]) -> list[str]:
    return [f"{label} {note}" for mark, note in NOTES.items() if is_marked(seeds, mark)]
