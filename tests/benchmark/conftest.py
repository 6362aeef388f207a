import sys
import textwrap
import uuid

import pytest

TEMPLATE = """
import numpy as np
{imports}

class Constant:
    def __init__(self, env):
        self.size = env.action_space.shape[0]

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(self.size, {level}), None
"""


@pytest.fixture
def write_policy(tmp_path, monkeypatch):
    """Writes a user's module in the working directory, and returns its factory's name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    suffix = uuid.uuid4().hex

    def write(level, imports="", stem="mine"):
        source = TEMPLATE.format(level=level, imports=textwrap.dedent(imports))
        (tmp_path / f"{stem}_{suffix}.py").write_text(source)
        return f"{stem}_{suffix}:Constant"

    return write


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("fdmc_agents.reports.figure.Plot.save", lambda *_: b"")
    monkeypatch.setattr("fdmc_agents.reports.report.joined", lambda *_, axis: b"")
