"""The picture of statistics: a timeline, then a part for each allocator."""

from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

from . import read_json, read_text, style, view_chunks, view_maps, view_sites
from .model import Allocator, Dump
from .source import NOT_A_DUMP, PlotError, Problems, Source, warn
from .style import Axes, Figure
from .view_timeline import Key, keyed, timeline

_DEFAULT_ALLOCATORS = 4
_MAX_ALLOCATORS = 16
_DEFAULT_UNTIMED = 4
_WIDTH_INCHES, _ROW_INCHES, _TITLE_INCHES = 11, 3.2, 0.4


class _View(NamedTuple):
    draw: Callable[[Axes, Allocator], None]
    has_data: Callable[[Allocator], object]
    needs: str


_MAPS = "a dump made with PCPU_STATS_MAPS"
_VIEWS = {
    "sites": _View(view_sites.sites, lambda a: a.sites,
                   "a dump made with PCPU_PROFILE=1 that lists call sites"),
    "populate": _View(view_maps.populate,
                      lambda a: a.kind == "pool" and (
                          a.table("populate_map") or a.table("blocks")),
                      f"a pool with objects, in {_MAPS}"),
    "chunks": _View(view_chunks.chunks, lambda a: a.table("chunks"),
                    "a dump that lists a chunk"),
    "blocks": _View(view_maps.blocks, lambda a: a.table("blocks"),
                    f"objects, in {_MAPS}"),
    "sizes": _View(view_chunks.sizes,
                   lambda a: a.table({"linux": "chunks", "": "chunks", "pool": "live_sizes"}
                                     .get(a.kind, "size_classes")),
                   "a dump that lists objects"),
    "hits": _View(view_chunks.hits, lambda a: a.table("size_classes"),
                  "a pcpu dump that lists size classes"),
}
VIEW_NAMES = ("timeline", *_VIEWS)


def read(source: Source) -> list[Dump]:
    """Warns of what it leaves out, and fails only if that is everything."""
    problems = Problems(source.name)
    dumps = read_json.read(source, problems) if source.is_json() else []
    dumps += read_text.read(source, problems)
    if not dumps:
        raise (problems.error("not a dump, or too little of one to draw") if problems.found
               else source.error(1, NOT_A_DUMP))
    problems.warn()
    return dumps


def _at_lines(dumps: list[Dump], lines: list[int]) -> list[Dump]:
    starts = sorted({dump.line for dump in dumps})
    for line in lines:
        if line not in starts:
            nearest = min(starts, key=lambda start: abs(start - line))
            raise PlotError(f"no dump begins at line {line}; the nearest begins at line {nearest}")
    return [dump for dump in dumps if not lines or dump.line in lines]


def _by_time(dumps: list[Dump]) -> list[Dump]:
    """Merges the dumps of one moment: a live file repeats its series' last, in more detail."""
    moments: dict[int, dict[Key, Allocator]] = {}
    for dump in sorted(dumps, key=_detail):
        if dump.time_ms is not None:
            moments.setdefault(dump.time_ms, {}).update(keyed(dump))
    return [Dump(list(moments[time].values()), time) for time in sorted(moments)]


def _detail(dump: Dump) -> int:
    return sum(len(rows) for allocator in dump.allocators for rows in allocator.tables.values())


def _check_names(dumps: list[Dump], names: list[str]) -> None:
    known = sorted({allocator.name for dump in dumps for allocator in dump.allocators})
    if not known:
        raise PlotError("nothing to draw: the dump has no pool, cache or heap")
    for name in names:
        if name not in known:
            raise PlotError(f"nothing is named {name!r}; the dump has "
                            + ", ".join(map(repr, known)))


def _choose(dumps: list[Dump], names: list[str]) -> list[Key]:
    """The allocators to draw, those that ever held the most first."""
    peak: dict[Key, int] = {}
    for dump in dumps:
        for key, allocator in keyed(dump):
            peak[key] = max(peak.get(key, 0), allocator.stats.get("used_bytes", 0))
    keys = sorted((key for key in peak if not names or key[1] in names),
                  key=lambda key: -peak[key])
    limit = _MAX_ALLOCATORS if names else _DEFAULT_ALLOCATORS
    if len(keys) > limit:
        warn(f"drawing the largest {limit} of {len(keys)} pools, caches and heaps; "
             "--name picks others")
    return keys[:limit]


def _choose_untimed(dumps: list[Dump], options: Namespace) -> list[tuple[Allocator, str]]:
    """Dumps without a time may be of different machines, so each is drawn, with its place."""
    drawable = [(allocator, dump) for dump in dumps if dump.time_ms is None
                for allocator in dump.allocators
                if allocator.tables and (not options.name or allocator.name in options.name)]
    limit = _MAX_ALLOCATORS if options.line else _DEFAULT_UNTIMED
    if len(drawable) > limit:
        warn(f"drawing the chunks of the last {limit} of {len(drawable)} dumps; --line picks "
             f"others, such as the first, at line {drawable[0][1].line}")
    return [(allocator, _place(dump) if len(dumps) > 1 else "")
            for allocator, dump in drawable[-limit:]]


def _place(dump: Dump) -> str:
    return ", ".join(filter(None, [style.plain(dump.file), f"line {dump.line}", dump.side])) + "\n"


def _rows(allocator: Allocator, wanted: list[str]) -> list[list[str]]:
    """The call sites and the populate map each have a row; other views go two abreast."""
    views = [name for name, view in _VIEWS.items()
             if name in wanted and view.has_data(allocator)]
    rows = [[views.pop(0)] for name in ("sites", "populate") if name in views]
    return rows + [views[i:i + 2] for i in range(0, len(views), 2)]


def _heights(allocator: Allocator, rows: list[list[str]]) -> list[float]:
    many_cpus = allocator.stats.get("nr_cpus", 1) > 16
    return [_ROW_INCHES * (1.5 if many_cpus and row == ["populate"] else 1)
            for row in rows]


def _heading(allocator: Allocator) -> str:
    stats, facts = allocator.stats, []
    if "nr_cur_alloc" in stats:
        facts.append(style.counted(stats["nr_cur_alloc"], "live object"))
    if "used_bytes" in stats:
        facts.append(f"{style.bytes_text(stats['used_bytes'])}{allocator.scope} in use")
    facts.append("only " * allocator.partial + allocator.chunks_text)
    return f"{style.plain(allocator.title)}: {', '.join(facts)}"


def _draw_part(part: Figure, allocator: Allocator, place: str,
               rows: list[list[str]]) -> None:
    part.suptitle(place + _heading(allocator), fontsize=12)
    strips = part.subfigures(len(rows), squeeze=False,
                             height_ratios=_heights(allocator, rows))
    for row, strip in zip(rows, strips):
        for name, axes in zip(row, strip[0].subplots(1, len(row),
                                                     squeeze=False)[0]):
            _VIEWS[name].draw(axes, allocator)


def recognises(source: Source) -> bool:
    """Every file that no other module knows: the readers explain the rest."""
    return True


def figure(sources: list[Source], options: Namespace) -> Figure:
    dumps = _at_lines([dump for source in sources for dump in read(source)], options.line)
    _check_names(dumps, options.name)
    timed = _by_time(dumps)
    series, chosen = timed, _choose(timed, options.name)
    latest = {key: allocator for dump in timed
              for key, allocator in keyed(dump) if allocator.tables}
    allocators = [(latest[key], "") for key in chosen if key in latest]
    allocators += _choose_untimed(dumps, options)
    if len(timed) < 2:
        series = [dump for dump in dumps if any(
            each.kind == "linux" and "nr_alloc" in each.stats for each in dump.allocators)]
        chosen = _choose(series, options.name)

    wanted = options.view or list(VIEW_NAMES)
    parts = [(allocator, place, rows) for allocator, place in allocators
             if (rows := _rows(allocator, wanted))]
    has_timeline = "timeline" in wanted and len(series) > 1 and bool(chosen)
    drawn = {name for _, _, rows in parts for row in rows for name in row}
    for name in options.view:
        if name not in drawn and not (name == "timeline" and has_timeline):
            raise PlotError(f"the {name} view needs " + (
                _VIEWS[name].needs if name in _VIEWS else "two dumps or more"))
    if not parts and not has_timeline:
        raise PlotError("nothing to draw: the dump lists no chunk")

    heights = [_TITLE_INCHES + 1.6 * _ROW_INCHES] * has_timeline + [
        _TITLE_INCHES + sum(_heights(allocator, rows)) for allocator, _, rows in parts]
    whole = style.new_figure(_WIDTH_INCHES, sum(heights))
    areas = list(whole.subfigures(len(heights), height_ratios=heights,
                                  squeeze=False).flat)
    if has_timeline:
        area = areas.pop(0)
        area.suptitle(f"Timeline of {len(series):,} dumps", fontsize=12)
        timeline(list(area.subplots(2, 2).flat), series, chosen)
    for area, part in zip(areas, parts):
        _draw_part(area, *part)
    return whole
