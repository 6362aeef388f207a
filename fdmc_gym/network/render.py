"""A picture of the network: its map, and each cell's use of each subcarrier in the last slot."""

from typing import Any

import numpy as np

from .geometry import DIRECTIONS, base_stations
from .simulator import NetworkSimulator

MAX_LABELS = 320  # on each direction's grid
FAINTEST_DB = -40


def draw_network(figure: Any, simulator: NetworkSimulator, row: int) -> None:
    users = {"rates": ("rate, bit/s/Hz", np.zeros_like(simulator.users.weight))}
    if simulator.last_decision:
        users["rates"] = "rate, bit/s/Hz", simulator.last_rate
    if simulator.users.backlog_bits is not None:
        users["queues"] = "queue, kbit", simulator.users.backlog_bits / 1e3
    axes = figure.subplot_mosaic(
        [["map", "downlink", "scale"], ["map", "uplink", "scale"], ["rates", [*users][-1], "."]],
        width_ratios=[20, 26, 0.7],
        gridspec_kw={"left": 0.08, "right": 0.93, "top": 0.94, "bottom": 0.08, "hspace": 0.4},
    )
    for name, (label, values) in users.items():
        _draw_users(axes[name], values.reshape(simulator.batch_size, -1, values.shape[1])[row])
        axes[name].set_ylabel(label)
    _draw_map(axes["map"], simulator, row)
    for link, name in enumerate(("downlink", "uplink")):
        image = _draw_powers(axes[name], simulator, row, link)
        axes[name].set_ylabel(f"{name} of cell")
    figure.colorbar(image, axes["scale"], label="power, in dB of the budget; white is off")
    axes["downlink"].set_title(f"Power and user at step {simulator.slot_index}; red is full duplex")
    axes["uplink"].set_xlabel("subcarrier")


def _draw_map(axes: Any, simulator: NetworkSimulator, row: int) -> None:
    scenario, k = simulator.scenario, simulator.sizes.n_downlink
    corners_m = 1j * scenario.outer_radius_m * DIRECTIONS
    for cell, station_m in enumerate(base_stations(scenario)):
        hexagon, users = station_m + corners_m, simulator.channel.positions_m[row, cell]
        colour = f"C{cell % 10}"
        axes.fill(hexagon.real, hexagon.imag, facecolor=colour, edgecolor="k", alpha=0.12)
        axes.plot(station_m.real, station_m.imag, "k*", markersize=7)
        axes.annotate(cell, (station_m.real, station_m.imag), (4, 2), textcoords="offset points")
        for group, marker in ((users[:k], "v"), (users[k:], "^")):
            axes.scatter(group.real, group.imag, s=18, marker=marker, color=colour)
    axes.set(aspect="equal", xlabel="m", ylabel="m", title="★ base station  ▼ downlink  ▲ uplink")


def _draw_users(axes: Any, values: np.ndarray) -> None:
    c, n_users = values.shape
    offset = 0.85 * ((np.arange(n_users) + 0.5) / n_users - 0.5)
    for cell, own in enumerate(values):
        axes.bar(cell + offset, own, 0.7 / n_users, color=f"C{cell % 10}")
    axes.set(xticks=range(c), xlabel="cell, with its downlink users first", ylim=(0, None))


def _draw_powers(axes: Any, simulator: NetworkSimulator, row: int, link: int) -> Any:
    c, n = simulator.scenario.n_cells, simulator.sizes.n_subcarriers
    user, power_w = np.zeros((c, n), dtype=int), np.zeros((c, n))
    if (decision := simulator.last_decision) is not None:
        cells = slice(row * c, (row + 1) * c)
        user, power_w = decision.user[link, cells], decision.power_w[link, cells]
        for cell, i in np.argwhere(decision.power_w[:, cells].all(axis=0)):
            x, y = i + np.array([-1, 1, 1, -1]) / 2, cell + np.array([-1, -1, 1, 1]) / 2
            axes.fill(x, y, fill=False, edgecolor="r", linewidth=1)
    budget_w = simulator.scenario.budgets_w[link * (1 + user)]
    level_db = 10 * np.ma.log10(np.ma.divide(power_w, budget_w))
    if c * n <= MAX_LABELS:
        for cell, i in np.argwhere(power_w):
            ink = "k" if level_db[cell, i] > FAINTEST_DB / 2 else "w"
            axes.text(i, cell, user[cell, i], ha="center", va="center", size=7, color=ink)
    axes.locator_params(integer=True, min_n_ticks=1)
    return axes.imshow(level_db, vmin=FAINTEST_DB, vmax=0, aspect="auto", interpolation="nearest")
