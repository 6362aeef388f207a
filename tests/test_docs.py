import ast
import re
import sys
from dataclasses import fields

import pytest

from fdmc_gym.objectives import objective_keywords
from fdmc_gym.scenario import Scenario
from helpers import ROOT, needs_rl, run

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
EXAMPLES = ROOT / "examples"


def code_of_pages():
    for page, text in sorted(PAGES.items()):
        if code := "\n".join(re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)):
            trains = re.search("stable_baselines3|import torch", code)
            marks = [needs_rl, pytest.mark.slow] if trains else []
            yield pytest.param(code, id=page.name, marks=marks)


@pytest.mark.parametrize("code", list(code_of_pages()))
def test_the_code_of_a_page_runs(code, tmp_path):
    result = run([sys.executable, "-c", code], cwd=tmp_path)
    assert result.returncode == 0, result.stderr


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            headings = re.findall(r"^#+ (.+)", PAGES.get(path, "").lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
            if not path.exists() or anchor not in ("", *anchors):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert not broken


def test_the_table_of_keywords_has_the_real_defaults():
    section = PAGES[ROOT / "docs" / "environments.md"].split("## Keywords")[1].split("\n## ")[0]
    stated = {
        k: ast.literal_eval(v) for k, v in re.findall(r"^\| `(\w+)` \| (.+?) \|", section, re.M)
    }
    defaults = {field.name: field.default for field in fields(Scenario)}
    for name, owners in objective_keywords().items():
        (defaults[name],) = {field.default for field in owners.values()}
    assert stated == defaults | {"objective": defaults["objective"].name}


@pytest.mark.slow
@needs_rl
def test_the_comparison_takes_the_model_that_the_training_example_saves(tmp_path):
    trained = run([sys.executable, EXAMPLES / "train_ppo.py", "--steps", 2048], cwd=tmp_path)
    assert trained.returncode == 0, trained.stderr
    policies = ["sca", "sca-paper", "runs/stock-ppo/ppo.zip"]
    flags = ["--env", "FDMC-Small-v0", "--episodes", 2, "--slots", 1, "--seed", 3, "--out", "out"]
    result = run(
        [sys.executable, EXAMPLES / "compare_policies.py", *flags, "--policies", *policies],
        cwd=tmp_path,
    )
    assert result.returncode == 0, result.stderr
    assert set(policies) < set(result.stdout.split())
    assert (tmp_path / "out" / "leaderboard.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@needs_rl
def test_the_constrained_example_ranks_its_agent_with_its_cost(tmp_path):
    flags = ["--steps", 25_600, "--episodes", 2]
    result = run([sys.executable, EXAMPLES / "train_constrained.py", *flags], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "multiplier" in result.stdout and "ppo-lagrangian: cost" in result.stdout


@pytest.mark.slow
def test_the_papers_figures_are_drawn(tmp_path):
    result = run([sys.executable, EXAMPLES / "reproduce_paper.py", "--quick", "--out", tmp_path])
    assert result.returncode == 0, result.stderr
    assert {path.stem for path in tmp_path.iterdir()} == {
        "figure-2",
        "figure-3",
        "gains",
        "objective",
    }
