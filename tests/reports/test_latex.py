"""Tables and figures, compiled for real in a two-column IEEEtran document."""

import os
import re
import shutil
import sys

import numpy as np
import pytest

from fdmc_agents.reports.latex import WRITABLE
from fdmc_gym import Utility
from helpers import BRIEF_CELL, NETWORK, board, run

pytestmark = pytest.mark.skipif(
    not (shutil.which("pdflatex") or os.environ.get("CI")), reason="needs pdflatex and IEEEtran"
)
LABELS = {"ε-greedy": "greedy", "PPO (γ=0)": "decoupled"}  # noqa: RUF001
PREAMBLE = r"\documentclass[journal]{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}Text."


def compile_all(folder):
    """Every table and figure under the folder, at its own size. Returns the tables' source."""
    tables = [path.read_text("ascii") for path in sorted(folder.rglob("leaderboard.tex"))]
    figures = [
        rf"\noindent\includegraphics{{{path.relative_to(folder).as_posix()}}}\par"
        for path in sorted(folder.rglob("plots/*.pdf"))
    ]
    body = "\n\\clearpage\n".join([*tables, "\n".join(figures)])
    (folder / "paper.tex").write_text(f"{PREAMBLE}\n{body}\n\\end{{document}}\n")
    result = run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"], folder)
    log = (folder / "paper.log").read_text(errors="replace")
    assert result.returncode == 0, log[-2000:]
    assert not re.findall(r".*(?:Overfull|Missing character|too large).*", log)
    return "".join(tables)


@pytest.mark.slow
def test_a_table_and_the_figures_of_each_kind_of_objective_fit_the_page(tmp_path):
    objectives = ["full-buffer", "fair", "traffic", "minimum-rate", "energy", "max-min"]
    objectives += [Utility(lambda rate: -((rate + 1e-3) ** -4)), lambda info: -info["bs_power_w"]]
    for place, objective in enumerate(objectives):
        board(LABELS, keywords=BRIEF_CELL | {"objective": objective}, out=tmp_path / str(place))
    board(LABELS, NETWORK, episodes=2, out=tmp_path / "network")
    widest = LABELS | {"WM/" * 60: "random"}
    keywords = BRIEF_CELL | {"minimum_rate_bps_hz": 0.01, "objective": "minimum-rate"}
    board(widest, "FDMC-Modem-v0", keywords, baseline="ε-greedy", out=tmp_path / "modem")
    source = compile_all(tmp_path)
    assert "% of genie" in source and "missed" in source and "equiv. rate" in source


def test_a_plain_table_takes_one_column_in_8_points(tmp_path, drawn):
    board(LABELS, "FDMC-Small-v0", out=tmp_path)
    source = compile_all(tmp_path)
    assert r"\begin{table}" in source and r"\footnotesize" in source and r"\varepsilon" in source
    assert "resizebox" not in source and "Jain" not in source


def test_every_character_compiles_or_is_warned_of(tmp_path, drawn):
    letters = [letter for letter in map(chr, range(33, sys.maxunicode)) if WRITABLE.match(letter)]
    letters += map(chr, range(33, 127))
    labels = ["".join(part) for part in np.array_split(letters, 4)]
    board(dict.fromkeys([*labels, "[first]", "*", "a--b"], "greedy"), out=tmp_path / "writable")
    with pytest.warns(UserWarning, match="LaTeX cannot write 策略Жą,"):
        board({"策略 Жą": "greedy"}, out=tmp_path / "others")
    assert compile_all(tmp_path).count("[U+") == 4
