"""Each notebook runs from top to bottom, and shows pictures."""

import pytest

from helpers import ROOT, needs_rl

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def count_pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@needs_rl
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_the_pictures_that_it_was_stored_with(
    path, tmp_path, monkeypatch
):
    monkeypatch.delenv("MPLBACKEND")  # so that figures show inline
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    notebook = nbformat.read(path, as_version=4)
    stored = count_pictures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert count_pictures(notebook) == stored > 0
