"""Finding the file that a policy's name stands for, when it is not a built-in policy."""

import os
from pathlib import Path
from typing import NamedTuple

from fdmc_gym import checks

from ..policies.table import AGENTS_WITHOUT_WEIGHTS, POLICIES
from .factories import FACTORY_NAME


class File(NamedTuple):
    name: str
    path: Path
    is_zip: bool
    statistics: str | None = None  # what follows the plus in model.zip+statistics.pkl


def find_file(name: str) -> File | None:
    """None if the name has the form package.module:factory. Raises if it is neither."""
    if file := _existing_file(name):
        return file
    for cut in (index for index, letter in enumerate(name) if letter == "+"):
        if (file := _existing_file(name[:cut])) and file.is_zip:
            return file._replace(statistics=name[cut + 1 :])
    if FACTORY_NAME.fullmatch(name):
        return None
    if name in AGENTS_WITHOUT_WEIGHTS:
        raise ValueError(
            f"{name} ships without weights, because an MLP fits one size of cell. "
            f"Run `fdmc train {name} --env ID --out DIR`, then name DIR as the policy."
        )
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise ValueError(
            f"There is no policy at {name}. Name a checkpoint, a folder from `fdmc train`, "
            "a Stable-Baselines3 zip, a file of allocations, or package.module:factory."
        )
    raise ValueError(
        f"{checks.unknown_name('policy', name, POLICIES)} "
        "A checkpoint, a Stable-Baselines3 zip or package.module:factory works too."
    )


def split_label(text: str) -> tuple[str, list[str]]:
    """Splits LABEL=A,B,C into the label and the names. Labels and paths may both hold "=", so the
    cut is at the first one that an existing file follows, or else at the last."""

    def is_path(name: str) -> bool:
        name = os.path.expanduser(name)
        return os.path.exists(name) or os.path.isfile(name.partition("+")[0])

    cuts = [index for index, letter in enumerate(text) if letter == "=" and index]
    if not cuts or is_path(text):
        return text, [text]
    cut = next((cut for cut in cuts if is_path(text[cut + 1 :].split(",")[0])), cuts[-1])
    members = text[cut + 1 :]
    is_one_path = os.path.exists(os.path.expanduser(members))  # which may hold commas
    return text[:cut], [members] if is_one_path else members.split(",")


def _existing_file(name: str) -> File | None:
    path = Path(os.path.expanduser(name))
    for file in (path, path / "best.safetensors", Path(f"{path}.zip")):
        if not name or not os.path.isfile(file):
            continue
        if file.suffix == ".py":
            raise ValueError(
                f"{name} is a module. Name its factory, as in {file.stem}:make_policy."
            )
        try:
            with file.open("rb") as stream:
                return File(name, file, stream.read(4) == b"PK\x03\x04")
        except OSError as error:
            raise ValueError(f"{file} cannot be read ({error.strerror}).") from None
    return None
