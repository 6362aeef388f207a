import pytest
from matplotlib.figure import Figure

from fdmc_agents.reports.figure import Plot


@pytest.fixture
def drawn(monkeypatch):
    """The figures, by name, in place of their files. Each has its CSV's rows as `numbers`."""
    figures = {}

    def save(plot, folder):
        figure = figures[plot.name] = Figure((3.48, plot.height_in), layout="constrained")
        figure.numbers = plot.rows
        plot.draw(figure)

    monkeypatch.setattr(Plot, "save", save)
    monkeypatch.setattr("fdmc_agents.reports.report.joined", lambda *_, axis: b"")
    return figures
