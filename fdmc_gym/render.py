"""A picture of the cell: its map, and the last slot's powers, rates and queues."""

from typing import Any

import gymnasium as gym
import numpy as np

from . import checks
from .network.render import draw_network
from .simulator.cell import Simulator
from .simulator.core import Core

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 5}
FIGURE: dict[str, Any] = {"figsize": (11.2, 6.4), "dpi": 100}
LINKS = (("downlink", "v"), ("uplink", "^"))  # name, marker
MAX_LABELS = 64
DUPLEX_SHADE = "0.88"


class Viewer:
    """Owns the window of the "human" mode. Matplotlib is imported on the first frame."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            checks.choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self.mode = mode
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    def render(self, simulator: Core, row: int) -> np.ndarray | None:
        if self.mode is None:
            gym.logger.warn('Nothing is drawn without render_mode="rgb_array" or "human".')
            return None
        if simulator.slot_index is None:
            raise gym.error.ResetNeeded("There is nothing to draw yet. Call reset() first.")
        if self.mode == "human":
            self._show(simulator, row)
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas: Any = FigureCanvasAgg(Figure(**FIGURE))
        _draw(canvas.figure, simulator, row)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self, simulator: Core, row: int) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(**FIGURE)
        self._window.clear()
        _draw(self._window, simulator, row)
        if self._window.canvas.required_interactive_framework:  # None where there is no screen
            pyplot.pause(1 / RENDER_METADATA["render_fps"])


def _draw(figure: Any, simulator: Any, row: int) -> None:
    (draw_network if simulator.scenario.cell_axis else _draw_cell)(figure, simulator, row)


def _draw_cell(figure: Any, simulator: Simulator, row: int) -> None:
    has_queues = simulator.users.backlog_bits is not None
    axes = figure.subplot_mosaic(
        [["map", "downlink"], ["map", "uplink"], ["rates", "queues" if has_queues else "rates"]],
        width_ratios=[2, 3],
        gridspec_kw={"left": 0.07, "right": 0.99, "top": 0.94, "bottom": 0.06, "hspace": 0.5},
    )
    _draw_map(axes["map"], simulator, row)
    for link, (name, _) in enumerate(LINKS):
        _draw_powers(axes[name], simulator, row, link)
    step = simulator.slot_index
    axes["downlink"].set_title(f"Power and user at step {step}; grey is full duplex")
    axes["uplink"].set_xlabel("subcarrier")
    rate = simulator.last_rate[row] if simulator.last_decision else 0.0
    _draw_users(axes["rates"], simulator, rate, "rate, bit/s/Hz")
    if has_queues:
        _draw_users(
            axes["queues"], simulator, simulator.users.backlog_bits[row] / 1e3, "queue, kbit"
        )


def _draw_users(axes: Any, simulator: Simulator, heights: Any, label: str) -> None:
    _, k, j = simulator.sizes
    user = np.append(np.arange(k), np.arange(j))
    place = np.arange(k + j) + (np.arange(k + j) >= k)
    axes.bar(place, heights, color=_colours(user))
    if k + j <= MAX_LABELS:
        axes.set_xticks(place, [f"{'▼▲'[u >= k]}\n{own}" for u, own in enumerate(user)], size=7)
    axes.set(ylabel=label, ylim=(0, None))


def _draw_map(axes: Any, simulator: Simulator, row: int) -> None:
    scenario, positions_m = simulator.scenario, simulator.channel.positions_m
    if positions_m is None:
        axes.text(0.5, 0.5, "A recorded trace has no map.", ha="center")
        axes.set_axis_off()
        return
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    radii_m = scenario.inner_radius_m, scenario.outer_radius_m
    for radius_m in radii_m if scenario.user_positions_m is None else ():
        axes.plot(radius_m * circle.real, radius_m * circle.imag, color="0.8", linewidth=1)
    axes.plot(0, 0, "k*", markersize=10)
    groups = np.split(positions_m[row], [scenario.n_downlink])
    for (_, marker), group in zip(LINKS, groups, strict=True):
        axes.scatter(group.real, group.imag, s=70, marker=marker, c=_colours(np.arange(len(group))))
        for user, place in enumerate(group[:MAX_LABELS]):
            axes.annotate(user, (place.real, place.imag), (6, 2), textcoords="offset points")
    axes.set(aspect="equal", xlabel="m", ylabel="m", title="★ base station  ▼ downlink  ▲ uplink")


def _draw_powers(axes: Any, simulator: Simulator, row: int, link: int) -> None:
    n, decision = simulator.sizes.n_subcarriers, simulator.last_decision
    axes.set(xlim=(-1, n), ylabel=f"{LINKS[link][0]}, mW")
    if decision is None:
        return
    user, power_mw = decision.user[link, row], 1e3 * decision.power_w[link, row]
    on, both_on = np.flatnonzero(power_mw), np.flatnonzero(decision.power_w[:, row].all(axis=0))
    top_mw = 1.2 * power_mw.max() or 1
    axes.bar(both_on, top_mw, width=1, color=DUPLEX_SHADE)
    bars = axes.bar(on, power_mw[on], width=0.7, color=_colours(user[on]))
    if n <= MAX_LABELS:
        axes.bar_label(bars, user[on], fontsize=7)
    axes.set_ylim(0, top_mw)


def _colours(user: np.ndarray) -> list[str]:
    return [f"C{index % 10}" for index in user]
