"""The scripts that make the manual's figures still run. Each takes --tiny for that."""

import os
import shlex
import sys

import pytest

from fdmc_agents.cli import main
from helpers import BRIEF_CELL, ROOT, needs_rl, run

BENCHMARKS = ROOT / "benchmarks"
SCRIPTS = sorted(BENCHMARKS.glob("*.py"))


def test_every_script_is_named_in_the_manual():
    manual = "".join(
        page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    scripts = [*SCRIPTS, *BENCHMARKS.glob("*.sh")]
    assert [path.name for path in scripts if f"benchmarks/{path.name}" not in manual] == []


@needs_rl
@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_a_script_runs_at_a_tiny_size(script, tmp_path):
    assert "--tiny" in script.read_text("utf-8"), "it would run at its full size"
    result = run([sys.executable, script, "--tiny"], cwd=tmp_path)
    if "is not installed" in result.stderr and not os.environ.get("CI"):
        pytest.skip(result.stderr)
    assert result.returncode == 0, result.stderr
    assert result.stdout.strip()


def commands_of(shell_script, folder):
    """The arguments of each `fdmc` that the script would run."""
    record = 'fdmc() { printf "%q " "$@" >>commands; echo >>commands; }; python() { :; }'
    result = run(["bash", "-c", f'{record}; source "$0"', shell_script], cwd=folder)
    assert result.returncode == 0, result.stderr
    return list(map(shlex.split, (folder / "commands").read_text().splitlines()))


@needs_rl
@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs bash")
def test_the_commands_that_train_and_rank_the_agents_run_at_a_tiny_size(tmp_path, monkeypatch):
    """In this process, since there are dozens of them."""
    monkeypatch.chdir(tmp_path)
    for command in commands_of(BENCHMARKS / "agents.sh", tmp_path):
        more = ["--episodes", "1", "--jobs", "1"]
        if command[0] == "train":
            more = ["--steps", "8"]
            more += ["--tune", "n_envs=2", "batch_size=4"] if command[1].endswith("-mlp") else []
        own = {word.partition("=")[0] for word in command}
        cell = [f"{name}={value}" for name, value in BRIEF_CELL.items() if name not in own]
        assert main([*command, *more, *(["--set", *cell] if cell else [])]) == 0, command
