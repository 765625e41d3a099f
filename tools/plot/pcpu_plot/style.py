"""What all pictures share: colours, byte scales, safe labels and saving."""
# mypy: disable-error-code="import"

import io
import unicodedata
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure as _Figure

from . import fonts

# matplotlib has no types before 3.8.
Axes = Any
Figure = Any

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "#000000")
GREY, INK = "#e4e7eb", "#30343a"

_MAX_LABEL, _MAX_WIDE_LABEL = 48, 30  # in characters
_MAX_LEGEND_COLUMNS = 4
_BYTE_SUFFIXES = ("bytes", "KiB", "MiB", "GiB", "TiB")


def new_figure(width_inches: float, height_inches: float) -> Figure:
    """An empty figure in the house style, whatever the user's matplotlibrc."""
    matplotlib.rcdefaults()
    matplotlib.rcParams.update({
        "font.family": [fonts.DEFAULT_FAMILY],
        "font.size": 9,
        "axes.prop_cycle": matplotlib.cycler(color=PALETTE),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "pcpu",
    })
    return _Figure(figsize=(width_inches, height_inches), dpi=130,
                   constrained_layout=True)


def render(figure: Figure, extension: str) -> bytes:
    """The same figure gives the same bytes."""
    picture = io.BytesIO()
    figure.savefig(picture, format=extension,
                   metadata={"Date": None} if extension == "svg" else None)
    return picture.getvalue()


def plain(text: str) -> str:
    """Users' text as a label: one short line, never taken for mathematics."""
    wide = any(unicodedata.east_asian_width(char) in "WF" for char in text)
    limit = _MAX_WIDE_LABEL if wide else _MAX_LABEL
    if len(text) > limit:
        text = text[:limit - 13] + "…" + text[-12:]
    return "".join(
        char if char.isprintable() and fonts.provide(char)
        else ascii(char)[1:-1] for char in text).replace("$", r"\$")


def byte_scale(largest: float) -> tuple[int, str]:
    """Returns the divisor and the suffix, such as KiB, that suit values up to `largest`."""
    power = 0
    while power + 1 < len(_BYTE_SUFFIXES) and largest >= 2 << 10 * (power + 1):
        power += 1
    return 1 << 10 * power, _BYTE_SUFFIXES[power]


def bytes_text(count: float) -> str:
    divisor, suffix = byte_scale(count * 2)
    return f"{count / divisor:,.1f}".removesuffix(".0") + f" {suffix}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def whole_numbers(axis: Any) -> None:
    axis.set_major_locator(
        ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True,
                           min_n_ticks=1))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def legend_below(axes: Axes, handles: Iterable[Any] = ()) -> None:
    """Under the x label, where it hides no data."""
    handles = list(handles) or axes.get_legend_handles_labels()[0]
    below = matplotlib.transforms.offset_copy(
        axes.transAxes, axes.figure, y=-30, units="points")
    axes.legend(handles=handles, loc="upper center",
                ncol=min(len(handles), _MAX_LEGEND_COLUMNS),
                bbox_to_anchor=(0.5, 0), bbox_transform=below,
                columnspacing=1.2, handlelength=1.2, handletextpad=0.5)
