"""Our checkpoints: safetensors, with a JSON description in the header."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from fdmc_gym.files.atomic import atomic_write
from fdmc_gym.objectives import Objective, kind_described
from fdmc_gym.objectives.windows import AVERAGE_FEATURES, window_length
from fdmc_gym.scenario import Scenario

# In version 1 the settings name no network, and it is the deep one. Version 3 adds power_range,
# and can hold a forecast and a model of the MCS. Version 4 adds the checksum, the range that
# the model was trained on, and its conditioning.
FORMAT_VERSION, FIRST_WITH_CHECKSUM = 4, 4
HEADER_KEY = "fdmc_checkpoint"
REQUIRED = ("agent", "settings", "scenario", "steps", "command")


@dataclass(frozen=True)
class Checkpoint:
    tensors: dict[str, torch.Tensor]
    about: dict[str, Any]  # the REQUIRED keys, and more for the reader

    @property
    def is_for_networks(self) -> bool:
        return "n_cells" in self.about["scenario"]

    @property
    def is_coded(self) -> bool:
        return self.about["scenario"].get("link") == "coded"

    @property
    def objective(self) -> type[Objective]:
        return kind_described(self.about["scenario"])

    @property
    def objective_features(self) -> tuple[str, ...]:
        """As `Scenario.objective_features` was in training."""
        has_windows = window_length(self.about["scenario"]) > 1
        return AVERAGE_FEATURES if has_windows else self.objective.features

    def differences(self, scenario: Scenario, keywords: Iterable[str]) -> list[str]:
        """Those of these entries of a description that had other values in training."""
        was, now = self.about["scenario"], json.loads(json.dumps(scenario.describe()))
        return [name for name in keywords if was.get(name) != now.get(name)]

    def save(self, path: Path) -> None:
        tensors = {name: value.cpu().contiguous().clone() for name, value in self.tensors.items()}
        about = self.about | {"format_version": FORMAT_VERSION}
        header = {HEADER_KEY: json.dumps(about | {"sha256": _checksum(tensors, about)})}
        with atomic_write(path) as stream:
            stream.write(safetensors.torch.save(tensors, header))


def read_checkpoint(name: str, content: bytes) -> Checkpoint:
    try:
        tensors = safetensors.torch.load(content)
        header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        about = json.loads(header.get("__metadata__", {}).get(HEADER_KEY, "{}"))
    except (safetensors.SafetensorError, ValueError, KeyError) as error:
        raise ValueError(
            f"{name} is truncated or damaged, or is no checkpoint or zip ({error}). Copy it again."
        ) from None
    version = about.get("format_version") if isinstance(about, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has a newer format (version {version}) than this release reads "
            f"({FORMAT_VERSION}). Upgrade fdmc-gym."
        )
    checksum = about.pop("sha256", None) if isinstance(about, dict) else None
    has_checksum = checksum is not None or version in range(FIRST_WITH_CHECKSUM, FORMAT_VERSION + 1)
    if has_checksum and checksum != _checksum(tensors, about):
        raise ValueError(
            f"{name} is damaged: its contents do not match its checksum. Copy it again."
        )
    if version not in range(1, FORMAT_VERSION + 1) or any(key not in about for key in REQUIRED):
        raise ValueError(
            f"{name} is not a checkpoint from `fdmc train`. "
            "To use weights of your own, name a package.module:factory that loads them."
        )
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError(f"{name} holds weights that are NaN or infinite. Train it again.")
    return Checkpoint(tensors, about)


def _checksum(tensors: dict[str, torch.Tensor], about: dict[str, Any]) -> str:
    """Of the description, and of each tensor's name, type, shape and values."""
    checksum = hashlib.sha256(json.dumps(about).encode())
    for name, tensor in sorted(tensors.items()):
        checksum.update(ascii((name, str(tensor.dtype), list(tensor.shape))).encode())
        checksum.update(tensor.detach().reshape(-1).view(torch.uint8).numpy().tobytes())
    return checksum.hexdigest()
