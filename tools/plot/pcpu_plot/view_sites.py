"""The call sites that hold the most memory."""

from . import style
from .model import Allocator
from .style import Axes

_MAX_SITES, _MAX_FRAMES = 10, 4


def _label(stack: str) -> str:
    """Names a file only where it differs from that of the frame before."""
    frames, last_file = [], ""
    for frame in stack.split(" < ")[:_MAX_FRAMES]:
        file, plus, offset = frame.rpartition("+")
        frames.append(style.plain(plus + offset if file == last_file else frame))
        last_file = file
    return " < ".join(frames)


def sites(axes: Axes, allocator: Allocator) -> None:
    largest = sorted(allocator.sites, key=lambda site: -site.bytes)[:_MAX_SITES]
    divisor, suffix = style.byte_scale(largest[0].bytes)
    places = range(len(largest))
    bars = axes.barh(places, [site.bytes / divisor for site in largest], color=style.BLUE)
    axes.bar_label(bars, [f"{style.bytes_text(site.bytes)}, {style.counted(site.objects, 'object')}"
                          for site in largest], padding=4)
    axes.set_yticks(places, [_label(site.stack) for site in largest])
    copy = ", one CPU's copy of each" if allocator.kind == "pool" else ""
    axes.set(title="Largest call sites", xlabel=f"live objects{copy} ({suffix})",
             ylabel="call < its callers", ylim=(max(len(largest), 4) - 0.5, -0.5),
             xlim=(0, max(largest[0].bytes, 1) / divisor * 1.4))
