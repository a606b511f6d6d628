"""One look for every figure, whatever the user's own Matplotlib settings are."""

import io
from contextlib import AbstractContextManager

import matplotlib.style
from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers, with violet added.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#222222", "#e69f00", "#56b4e9", "#7b52ab")

_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a9199",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "axes.grid": True,
    "grid.color": "#e6e9ec",
    "xtick.color": "#8a9199",
    "ytick.color": "#8a9199",
    "xtick.labelcolor": "#333333",
    "ytick.labelcolor": "#333333",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "figure.constrained_layout.use": True,
    # The same run gives the same bytes.
    "svg.hashsalt": "proxring",
}


def house_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", _STYLE])


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return buffer.getvalue()
