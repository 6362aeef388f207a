"""A stored file with one wrong bit is refused, or else reads as it did before."""

import numpy as np
import pytest
import torch

from fdmc_agents.rl.checkpoint import read_checkpoint
from fdmc_agents.training.folder import read_run, write_run
from helpers import SAMPLES


def with_a_bit_flipped(content, count):
    rng = np.random.default_rng(0)
    for place in rng.choice(len(content), count, replace=False):
        damaged = bytearray(content)
        damaged[place] ^= 1 << rng.integers(8)
        yield bytes(damaged)


def plain(value):
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    return (value.dtype, value.tolist()) if isinstance(value, torch.Tensor) else value


def test_a_checkpoint_cannot_be_damaged_in_silence(tmp_path):
    old = read_checkpoint("old", (SAMPLES / "ppo-v3.safetensors").read_bytes())
    old.save(tmp_path / "new")
    content, messages = (tmp_path / "new").read_bytes(), []
    assert plain(read_checkpoint("new", content).tensors) == plain(old.tensors)
    for damaged in with_a_bit_flipped(content, 600):
        with pytest.raises(ValueError, match=r"^mine ") as refusal:
            read_checkpoint("mine", damaged)
        messages.append(str(refusal.value))
    assert any("do not match its checksum" in message for message in messages)


def test_a_resume_file_cannot_be_damaged_in_silence(tmp_path):
    write_run(tmp_path, {"seed": 1}, {"scores": [2.5]}, {"weights": torch.arange(64.0)})
    path, saved, refused = tmp_path / "resume.pt", plain(read_run(tmp_path)), 0
    for damaged in with_a_bit_flipped(path.read_bytes(), 600):
        path.write_bytes(damaged)
        try:
            read = read_run(tmp_path)
        except ValueError as error:
            refused += "damaged" in str(error)
        else:
            assert plain(read) == saved
    assert refused > 300
