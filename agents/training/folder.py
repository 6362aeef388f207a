"""The files of a run, and the one from which it resumes."""

from pathlib import Path
from typing import Any

import torch

from fdmc_gym.files.atomic import atomic_write

RESUME_VERSION = 2
BEST_NAME, RESUME_NAME, CURVE_NAME = "best.safetensors", "resume.pt", "learning_curve.png"


def read_run(out: Path) -> dict[str, Any] | None:
    """The run's identity, history and learner, or None if the folder holds no run yet."""
    path = out / RESUME_NAME
    if not path.exists():
        if (out / BEST_NAME).exists() and not (out / "tensorboard").exists():
            raise ValueError(f"{out} holds another run's {BEST_NAME}. Choose another --out.")
        return None
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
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
    with atomic_write(out / RESUME_NAME) as stream:
        torch.save({"format_version": RESUME_VERSION} | saved, stream)


def check_same_run(out: Path, saved: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, value in identity.items():
        was = saved["identity"].get(name)
        if isinstance(was, dict):
            differing = [key for key in was if was[key] != value.get(key)]
            differing += ["n_cells"] * ("n_cells" in value and "n_cells" not in was)
        else:
            differing = [name] * (was != value)
        if differing:
            raise ValueError(
                f"{out} holds a run with another {', '.join(differing)}. "
                "Repeat its command to resume it, or choose another --out."
            )
