"""The files of a run: its best weights, and the one from which it resumes."""

import io
import math
import zipfile
from pathlib import Path
from typing import Any

import torch

from fdmc_gym.files.atomic import atomic_write

from ..rl.checkpoint import Checkpoint, read_checkpoint

RESUME_VERSION = 3
BEST_NAME, RESUME_NAME = "best.safetensors", "resume.pt"


def read_run(out: Path) -> dict[str, Any] | None:
    """The run's identity, history and learner, or None if the folder holds no run yet."""
    path = out / RESUME_NAME
    if not path.exists():
        if (out / BEST_NAME).exists():
            raise ValueError(
                f"{out} holds a model, {BEST_NAME}, but no {RESUME_NAME} to go on from. "
                "Choose another --out, or move the model away."
            )
        return None
    stream = io.BytesIO(path.read_bytes())
    try:
        if member := zipfile.ZipFile(stream).testzip():  # PyTorch does not check the checksums
            raise zipfile.BadZipFile(member)
        stream.seek(0)
        saved = torch.load(stream, map_location="cpu", weights_only=True)
        version = int(saved["format_version"])
    except Exception as error:  # PyTorch has many errors for a broken file
        raise ValueError(
            f"{path} is truncated or damaged. Choose another --out to start again."
        ) from error
    if version > RESUME_VERSION:
        raise ValueError(f"{path} has a newer format (version {version}). Upgrade fdmc-gym.")
    return saved


def write_run(
    out: Path, identity: dict[str, Any], history: dict[str, Any], learner: dict[str, Any]
) -> None:
    saved = {"identity": identity, "history": history, "learner": learner}
    content = io.BytesIO()  # PyTorch would hide a full disk behind an error of its own
    torch.save({"format_version": RESUME_VERSION} | saved, content)
    with atomic_write(out / RESUME_NAME) as stream:
        stream.write(content.getbuffer())


def keep_best(out: Path, latest: Checkpoint, history: dict[str, Any]) -> float:
    """Save the last round's weights unless the folder has better. Returns the kept ones' score."""
    path, kept = out / BEST_NAME, -math.inf
    if path.exists():
        about = read_checkpoint(str(path), path.read_bytes()).about
        check_same_run(
            path, about, {name: latest.about[name] for name in ("agent", "seed", "scenario")}
        )
        kept = dict(zip(history["steps"], history["scores"], strict=True)).get(about["steps"], kept)
    if history["scores"][-1] > kept:
        latest.save(path)
    return max(kept, history["scores"][-1])


def check_same_run(place: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, value in identity.items():
        was = stored.get(name)
        if isinstance(was, dict):
            differing = [key for key in was | value if was.get(key) != value.get(key)]
        else:
            differing = [name] * (was != value)
        if differing:
            raise ValueError(
                f"{place} holds a run with another {', '.join(differing)}. "
                "Repeat its command to resume it, or choose another --out."
            )
