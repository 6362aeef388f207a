"""A plot as a paper takes it: one IEEE column wide, readable in grey, and with its numbers."""

import hashlib
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.files.atomic import atomic_write

from ..policies.table import POLICIES
from .tables import as_csv

PLOT_CSV_VERSION = 1
COLUMN_IN = 3.48  # just under IEEEtran's 252 TeX points
PNG_DPI, LEGEND_ROW_IN, MAX_LABEL = 170, 0.15, 28
FONTS = ("STIXGeneral", "DejaVu Sans")  # the first is like Times, and both come with Matplotlib
SETTINGS = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "figure.titlesize": 8.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "text.parse_math": False,  # a label is the user's text
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
}
COLOURS = ("#882255", "#0060b0", "#4d4d4d", "#b07800", "#117733", "#7a5cc0", "#0f8f8f", "#8a8a8a")
MARKERS = "Dop<s>^vh"
# A user's policy never has the colour or the marker of a built-in one.
USERS_COLOURS = ("#d62728", "#e8590c", "#d6249f", "#6a1b9a", "#6b3e0f", "#5c9e00", "#00a0e0")
USERS_MARKERS = ("*", "P", "X", "d", (4, 1, 0), (6, 1, 0), (3, 1, 0), (4, 1, 45))
FILLS = ("full", "none", "left", "top")
DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1)))
BOUND_STYLE = {"color": "black", "linestyle": ":", "linewidth": 1.3}


class Plot(NamedTuple):
    name: str  # of its files
    draw: Callable[[Any], None]  # on a Matplotlib figure
    rows: Sequence[Mapping[str, Any]]  # its numbers
    height_in: float = 2.5

    def save(self, folder: Path) -> bytes:
        """Write the PDF and the CSV, and return the picture as a PNG."""
        import matplotlib.style
        from matplotlib.figure import Figure

        png = io.BytesIO()
        folder.mkdir(parents=True, exist_ok=True)
        # The user's own font comes last, for labels in a script that ours lack.
        fonts = {"font.family": [*FONTS, *matplotlib.rcParams["font.family"]]}
        with matplotlib.style.context(["default", SETTINGS, fonts]):
            figure = Figure((COLUMN_IN, self.height_in), PNG_DPI, layout="constrained")
            self.draw(figure)
            figure.savefig(png, format="png")
            figure.set_layout_engine("none")
            with atomic_write(folder / f"{self.name}.pdf") as stream:
                figure.savefig(stream, format="pdf", metadata={"CreationDate": None})
        with atomic_write(folder / f"{self.name}.csv") as stream:
            rows = [{**row, "format_version": PLOT_CSV_VERSION} for row in self.rows]
            stream.write(as_csv(rows).encode())
        return png.getvalue()


def joined(pngs: Sequence[bytes], axis: int) -> bytes:
    """Pictures under each other (axis 0) or side by side (1), on white."""
    from PIL import Image

    images = [Image.open(io.BytesIO(png)) for png in pngs]
    sizes = np.array([(1, 1), *(image.size for image in images)])  # (width, height)
    corners = sizes.cumsum(axis=0) * [axis, 1 - axis]
    whole, stream = (
        Image.new("RGB", tuple(np.maximum(corners[-1], sizes.max(axis=0))), "white"),
        io.BytesIO(),
    )
    for image, corner in zip(images, corners.tolist(), strict=False):
        whole.paste(image, corner)
    whole.save(stream, format="png")
    return stream.getvalue()


def styles_of(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A label alone decides its style, so that it is the same in every figure."""
    return {label: _style(label) for label in labels}


def _style(label: str) -> dict[str, Any]:
    marker: Any
    if label in POLICIES:
        place = list(POLICIES).index(label)
        colour, marker = COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]
        fill = dashes = place // len(MARKERS)
    else:
        digest = hashlib.sha256(label.encode(errors="replace")).digest()
        colour = USERS_COLOURS[digest[0] % len(USERS_COLOURS)]
        marker = USERS_MARKERS[digest[1] % len(USERS_MARKERS)]
        fill, dashes = digest[2:4]
    return {
        "color": colour,
        "marker": marker,
        "markersize": 4.2 if label in POLICIES else 6.5,
        "fillstyle": FILLS[fill % len(FILLS)],
        "linestyle": DASHES[dashes % len(DASHES)],
    }


def log_scale(axes: Any, axis: str) -> None:
    """With plain numbers on its ticks. Matplotlib's own are TeX, which we do not parse."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(**{f"{axis}scale": "log"})
    own = getattr(axes, f"{axis}axis")
    low, high = own.get_data_interval()
    own.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    own.set_major_formatter("{x:g}")
    own.set_minor_formatter(NullFormatter())


def short(label: str) -> str:
    return label if len(label) <= MAX_LABEL else f"…{label[1 - MAX_LABEL :]}"


def add_legend(figure: Any, lines: Mapping[str, Any]) -> None:
    """Under the axes, where it hides no point. The figure grows to hold it."""
    if labels := list(map(short, lines)):
        columns = 3 if max(map(len, labels)) <= 15 else 2 if max(map(len, labels)) <= 24 else 1
        figure.set_figheight(figure.get_figheight() + LEGEND_ROW_IN * -(-len(labels) // columns))
        spacing = {"columnspacing": 1, "labelspacing": 0.3, "handletextpad": 0.5, "borderpad": 0}
        legend = figure.legend(
            lines.values(),
            ["x"] * len(labels),
            loc="outside lower center",
            ncols=columns,
            **spacing,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # given directly, one that starts with "_" would be dropped
