"""Views that draw space itself: the populate map and the blocks.

A map can have more rows and columns than the picture has pixels. It is drawn
in cells that stay visible, and a cell that holds anything is never blank.
"""
# mypy: disable-error-code="import"

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from . import style
from .model import Allocator
from .style import Axes

_MAX_ROWS = 128
_MAX_RULED_ROWS = 64
_MAX_COLUMNS = 512

_Run = tuple[int, int, int, float]  # row, first column, columns, share


def _cells(runs: Iterable[_Run], rows: int, width: int) -> tuple[Any, int]:
    """The share of each cell that runs cover, and the columns in a cell."""
    step = -(-width // _MAX_COLUMNS)
    cells = numpy.zeros((rows, -(-width // step)))
    for row, start, length, share in runs:
        end = start + length
        first, last = start // step, (end - 1) // step
        cells[row, first:last + 1] += share
        cells[row, first] -= share * (start - first * step) / step
        cells[row, last] -= share * ((last + 1) * step - end) / step
    cells[:, -1] *= step / (width - (cells.shape[1] - 1) * step)
    return cells, step


def _show(axes: Axes, cells: Any, width: float, rows: int, pale: str) -> Any:
    colours = LinearSegmentedColormap.from_list("", [pale, style.BLUE])
    axes.set_facecolor(style.GREY)
    style.whole_numbers(axes.yaxis)
    return axes.imshow(numpy.where(cells > 0, cells * 100, numpy.nan),
                       cmap=colours, vmin=0, vmax=100, aspect="auto",
                       interpolation="nearest", origin="lower",
                       extent=(0, width, -0.5, rows - 0.5))


def _fold(cells: Any, reduce: Any) -> tuple[Any, int]:
    """Joins neighbouring rows; returns the cells and the rows in each."""
    step = -(-len(cells) // _MAX_ROWS)
    return numpy.array([reduce(cells[row:row + step], axis=0)
                        for row in range(0, len(cells), step)]), step


def _pages_for_each_cpu(axes: Axes, pages: list[int], step: int) -> None:
    starts = range(0, len(pages), step)
    axes.barh([cpu + (step - 1) / 2 for cpu in starts],
              [max(pages[cpu:cpu + step]) for cpu in starts],
              height=step * (0.8 if len(pages) <= _MAX_RULED_ROWS else 1),
              color=style.BLUE)
    axes.set(xlabel="private pages a CPU", xlim=(0, max(1, *pages) * 1.05))
    axes.tick_params(labelleft=False)
    style.whole_numbers(axes.xaxis)
    axes.locator_params(axis="x", nbins=3)


def _label_idle_cpus(axes: Axes, pages: list[int], width: int) -> None:
    """Says what the empty bands are, where there is room."""
    for idle, band in groupby(range(len(pages)), lambda cpu: not pages[cpu]):
        cpus = list(band)
        if idle and len(cpus) > max(1, len(pages) / 8):
            axes.text(width / 2, (cpus[0] + cpus[-1]) / 2,
                      f"CPUs {cpus[0]:,} to {cpus[-1]:,} use no memory",
                      ha="center", va="center", color=style.INK, fontsize=11,
                      backgroundcolor=style.GREY)


def populate(axes: Axes, allocator: Allocator) -> None:
    page, cpus = allocator.stats["atom_size"], allocator.stats["nr_cpus"]
    stride = allocator.stats["unit_size"] // page
    runs = [(row["cpu"], row["chunk"] * stride + row["first_page"],
             row["pages"], 1.0) for row in allocator.table("populate_map")]
    width = max([start + length for _, start, length, _ in runs] + [
        row["chunk"] * stride - (row["offset"] + row["bytes"]) // -page
        for row in allocator.table("blocks")])
    pages = [0] * cpus
    for cpu, _, length, _ in runs:
        pages[cpu] += length

    cells, columns = _cells(runs, cpus, width)
    cells, rows = _fold(cells, numpy.max)
    _show(axes, cells, cells.shape[1] * columns, len(cells) * rows, "#7fb8dc")
    if cpus <= _MAX_RULED_ROWS:
        axes.hlines([cpu + 0.5 for cpu in range(cpus - 1)], 0, width, "white",
                    linewidth=0.6)
    _label_idle_cpus(axes, pages, width)
    side = axes.inset_axes([1.02, 0, 0.16, 1], sharey=axes)
    _pages_for_each_cpu(side, pages, rows)

    everywhere = allocator.stats["occupied_pages"] * cpus * page
    # The margin keeps CPU 0's row clear of the axis line.
    margin = 0.5 + cpus / 80
    axes.set(title=f"Populate map: {sum(map(bool, pages)):,} of "
             f"{style.counted(cpus, 'CPU')} have populated pages, "
             f"{style.bytes_text(sum(pages) * page)} where a copy for every "
             f"CPU would take {style.bytes_text(everywhere)}",
             xlabel=f"page ({style.bytes_text(page)} each, chunks end to end)",
             ylabel="CPU (number)", xlim=(0, width),
             ylim=(-margin, cpus - 1 + margin))
    style.whole_numbers(axes.xaxis)
    keys = [Patch(color=style.BLUE, label="this CPU's private copy"),
            Patch(color=style.GREY, label="no memory: reads as the initial value")]
    if rows * columns > 1:
        keys.append(Patch(color="none", label=(
            f"(a cell is {style.counted(columns, 'page')} of the fullest of "
            f"{rows} CPUs)" if rows > 1 else f"(a cell is {columns} pages)")))
    style.legend_below(axes, keys)


def blocks(axes: Axes, allocator: Allocator) -> None:
    chunks = len(allocator.table("chunks"))
    runs = [(row["chunk"], row["offset"], row["bytes"],
             # A span with no object is still not empty space.
             max(row.get("object_bytes", row["used_bytes"]), 1) / row["bytes"])
            for row in allocator.table("blocks")]
    width = max(start + length for _, start, length, _ in runs)
    divisor, suffix = style.byte_scale(width)

    cells, columns = _cells(runs, chunks, width)
    cells, rows = _fold(cells, numpy.mean)
    image = _show(axes, cells, cells.shape[1] * columns / divisor,
                  len(cells) * rows, "#fbe3a8")
    title = "Block occupancy"
    if allocator.kind == "heap":
        title += (": objects in each span"
                  if "object_bytes" in allocator.table("blocks")[0]
                  else ": this dump counts every span as full")
    axes.set(title=title, xlabel=f"offset in the chunk ({suffix})",
             ylabel="chunk (number)", ylim=(-0.5, chunks - 0.5))
    axes.figure.colorbar(image, cax=axes.inset_axes([1.02, 0, 0.03, 1]),
                         label="in use (%); grey is empty")
