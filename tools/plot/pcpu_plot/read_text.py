"""Reads text dumps, whole or in part: pcpu's, and Linux's percpu_stats since 4.13.

An allocator's sections come in a fixed order, so one that is out of order starts the next
allocator. pcpu closes an allocator with an "End of" line and the whole dump with "Dump Info".
Linux closes nothing, so only its count of chunks shows that a dump is whole.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Optional

from .model import (LINUX_CHUNK, LINUX_ROLES, LINUX_STATS, MAX_VALUE, OPTIONAL, STATS, TABLES,
                    Allocator, Dump, Row, Site, kind_flaw, version_flaw)
from .sections import FIELDS, NAME_LINE, SITE_ROW, TABLE_HEADINGS, TITLE, Gap, Section, scan
from .source import Problems, Source

_ORDER = {heading: place for place, heading in enumerate((
    "start", TITLE, "allocation info", "global stats", "per chunk stats", "chunk", "table", "end",
    "dump info"))}
_ORDER |= dict.fromkeys(TABLE_HEADINGS, _ORDER["table"])
_ROLE = re.compile(r"<- ?(reserved|first) chunk|\((sidelined|to[ _]depopulate)\)")
_MAPS = ("blocks", "populate_map")  # These refer to chunks by their place in the list.


def _role(chunk: Section) -> str:
    match = _ROLE.search(" ".join(chunk.written.lower().split()))
    return (match[1] or match[2]).replace(" ", "_") if match else ""


class _Group:
    """The sections that may be one allocator's."""

    def __init__(self, sections: Iterable[Section] = ()) -> None:
        self.sections: list[Section] = []
        self.roles: set[str] = set()
        self.nr_chunks: Optional[int] = None
        self.counted = 0  # Linux leaves its reserved chunk out of nr_chunks.
        for section in sections:
            self.add(section)

    def add(self, section: Section) -> None:
        self.sections.append(section)
        self.nr_chunks = section.fields.get("nr_chunks", self.nr_chunks)
        if section.heading == "chunk":
            self.roles.add(_role(section))
            self.counted += _role(section) != "reserved"

    def has_every_chunk(self) -> bool:
        return self.nr_chunks is not None and self.counted >= self.nr_chunks

    def continues_with(self, section: Section) -> bool:
        last = self.sections[-1].heading
        if section.heading == last == "chunk":
            return not (_role(section) in self.roles & {"first", "reserved"}
                        or section.gap and self.has_every_chunk())
        if section.heading in TABLE_HEADINGS and last in TABLE_HEADINGS:
            return not self.find(section.heading)
        return section.heading != "dump info" and _ORDER[section.heading] > _ORDER[last]

    def has_extra_chunks(self) -> bool:
        return self.nr_chunks is not None and self.counted > self.nr_chunks

    def split_at_gaps(self) -> list["_Group"]:
        """What follows prose is the same allocator's only if the count of chunks bears that out."""
        if self.counted == self.nr_chunks:
            return [self]
        return _split(self.sections, Gap.REPLY if self.has_extra_chunks() else Gap.PROSE)

    def find(self, *headings: str) -> list[Section]:
        return [section for section in self.sections if section.heading in headings]


def _split(sections: list[Section], at_gap: Optional[Gap] = None) -> list[_Group]:
    groups: list[_Group] = []
    for section in sections:
        if (not groups or not groups[-1].continues_with(section)
                or at_gap and section.gap >= at_gap):
            groups.append(_Group())
        groups[-1].add(section)
    return groups


def _table_rows(section: Section, table: str) -> list[Row]:
    """A row may take several lines, since mail clients wrap them. Raises ValueError."""
    columns = [name for text in section.rows if not text[0].isdigit() for name in text.split()]
    names = [*TABLES[table], *(name for name in OPTIONAL.get(table, ()) if name in columns)]
    for name in names:
        if name not in columns:
            raise ValueError(f"has no column {name}")
    rows: list[Row] = []
    cells: list[str] = []
    for text in section.rows:
        cells += text.split() if text[0].isdigit() else []
        if len(cells) == len(columns):
            if any(len(cell) > 20 or int(cell) > MAX_VALUE for cell in cells):
                raise ValueError("has a value that is not a count")
            rows.append({name: int(cells[columns.index(name)]) for name in names})
            cells = []
    if cells:
        raise ValueError(f"has a row without {len(columns)} columns")
    return rows


def _sites(section: Section) -> list[Site]:
    """Raises ValueError."""
    if not section.rows or section.rows[0].split() != list(Site._fields):
        raise ValueError(f"does not have the columns {', '.join(Site._fields)}")
    try:
        return [Site(int(row[1]), int(row[2]), json.loads(row[3], strict=False))
                for row in map(SITE_ROW.fullmatch, section.rows) if row]
    except ValueError:
        raise ValueError("has a stack that is badly quoted") from None


def _add_linux_usage(allocator: Allocator, chunks: list[Section]) -> None:
    """Linux gives only a chunk's free bytes. Its size is in "Allocation Info"."""
    stats, rows = allocator.stats, allocator.table("chunks")
    roles = [_role(chunk) for chunk in chunks]
    allocator.roles = {role: [number for number, each in enumerate(roles) if each == role]
                       for role in LINUX_ROLES}
    if "unit_size" in stats:
        for row, role in zip(rows, roles):
            size = stats[{"reserved": "reserved_size", "first": "dyn_size"}.get(role, "unit_size")]
            row["used_bytes"] = max(size - row["free_bytes"], 0)
        if not allocator.partial:
            stats["used_bytes"] = sum(row["used_bytes"] for row in rows)


class _Reader:
    def __init__(self, source: Source, problems: Problems) -> None:
        self.source, self.problems = source, problems

    def fields(self, section: Section, names: Iterable[str]) -> Row:
        """All of the section's fields among `names`, or none."""
        wanted = [name for name in FIELDS[section.heading] if name in names]
        for name in wanted:
            if name not in section.fields:
                self.problems.add(section.line, f"truncated: {name} is missing, so this "
                                  f"{section.heading.title()} section is left out")
                return {}
        return {name: section.fields[name] for name in wanted}

    def identity(self, group: _Group) -> tuple[str, str]:
        """The kind and the name of a pcpu allocator, or empty strings. Raises ValueError."""
        found = set()
        for section in group.find("start", "end"):
            if match := NAME_LINE.fullmatch(section.written):
                if flaw := kind_flaw(match[2]):
                    raise ValueError(flaw)
                try:
                    found.add((match[2].lower(), json.loads(match[3], strict=False)))
                except ValueError:
                    raise ValueError(f"the name on line {section.line} is badly quoted") from None
        if len(found) > 1:
            raise ValueError('truncated: "Start of" and "End of" name different allocators')
        return found.pop() if found else ("", "")

    def add_tables(self, allocator: Allocator, group: _Group) -> None:
        """A table has no count of rows, so it is whole only if a heading follows directly."""
        for section, following in zip(group.sections, [*group.sections[1:], None]):
            if table := TABLE_HEADINGS.get(section.heading):
                try:
                    if section.interrupted or not following or following.gap:
                        raise ValueError("may have lost rows")
                    if not allocator.is_described() or allocator.partial and table in _MAPS:
                        raise ValueError("needs a part of the dump that is missing")
                    if table == "call_sites":
                        allocator.sites = _sites(section)
                        continue
                    allocator.tables[table] = _table_rows(section, table)
                except ValueError as flaw:
                    self.problems.add(section.line, f"this table {flaw}, and is left out")

    def allocator(self, group: _Group) -> Allocator:
        """Raises ValueError if nothing of it can be drawn."""
        if not any(section.fields for section in group.sections):
            raise ValueError("truncated: no field follows the heading")
        kind, name = self.identity(group)
        is_linux = not kind and not any("used_bytes" in section.fields or "nr_cpus" in
                                        section.fields for section in group.sections)
        allocator = Allocator("linux" if is_linux else kind, name)
        for section in group.find("allocation info", "global stats"):
            allocator.stats |= self.fields(section, LINUX_STATS if is_linux else STATS)
        chunks = [(chunk, row) for chunk in group.find("chunk")
                  if (row := self.fields(chunk, LINUX_CHUNK if is_linux else TABLES["chunks"]))]
        if chunks:
            allocator.tables["chunks"] = [row for _, row in chunks]
        elif "nr_chunks" not in allocator.stats:
            raise ValueError("truncated: neither Global Stats nor a chunk is whole")
        allocator.partial = not group.has_every_chunk() or len(chunks) < len(group.find("chunk"))
        if is_linux:
            _add_linux_usage(allocator, [chunk for chunk, _ in chunks])
        self.add_tables(allocator, group)
        if flaw := allocator.flaw():
            raise ValueError(flaw)
        return allocator

    def note_doubts(self, allocator: Allocator, group: _Group) -> None:
        line = group.sections[0].line
        if allocator.partial:
            self.problems.add(line, f"truncated: drawing a partial list, {allocator.chunks_text}")
        if group.has_extra_chunks():
            self.problems.add(line, f"nr_chunks is {group.nr_chunks}, but {group.counted} are "
                              "listed; some may be another dump's")
        lacking = [what for what, known in (
            ("Allocation Info", "unit_size" in allocator.stats),
            ("Global Stats", "nr_chunks" in allocator.stats),
            ('"End of" line', allocator.kind)) if not known]
        if lacking:
            self.problems.add(line, f"truncated: this dump has no {' and no '.join(lacking)}")
        for section in group.sections:
            if section.interrupted or section.gap and section.line != line:
                self.problems.add(section.line, "the dump is interrupted near here; what follows "
                                  f"is taken to belong to the dump of line {line}")

    def close(self, unclosed: list[tuple[_Group, Allocator]], info: Section) -> Iterator[Dump]:
        """Takes the allocators that "Dump Info" counts off the end of `unclosed`."""
        if "format_version" in info.fields and (
                flaw := version_flaw(info.fields["format_version"])):
            self.problems.add(info.line, f"{flaw}; the dump is left out")
            del unclosed[max(len(unclosed) - info.fields.get("nr_allocators", len(unclosed)), 0):]
            return
        if not (row := self.fields(info, FIELDS["dump info"])):
            return
        allocators: list[Allocator] = []
        first, count = info, row["nr_allocators"]
        while unclosed and len(allocators) < count and (
                first.gap < Gap.SNIP or len(allocators) + len(unclosed) == count):
            if first.gap:
                self.problems.add(first.line, "the dump is interrupted here; what follows is "
                                  "taken to belong to it")
            group, allocator = unclosed.pop()
            allocators.insert(0, allocator)
            first = group.sections[0]
        if len(allocators) < count:
            self.problems.add(info.line, f"truncated: nr_allocators is {count}, but only "
                              f"{len(allocators)} are whole and come just before")
        if allocators or not count:
            yield Dump(allocators, row["time_ms"], self.source.name, first.line)

    def dumps(self, sections: list[Section]) -> Iterator[Dump]:
        unclosed: list[tuple[_Group, Allocator]] = []
        for group in (part for whole in _split(sections) for part in whole.split_at_gaps()):
            first = group.sections[0]
            if first.heading == "dump info":
                yield from self.close(unclosed, first)
                yield from self.without_time(unclosed)
                continue
            try:
                allocator = self.allocator(group)
            except ValueError as flaw:
                self.problems.add(first.line, f"{flaw}; this dump is left out")
                continue
            self.note_doubts(allocator, group)
            if allocator.is_described():
                unclosed.append((group, allocator))
            else:
                yield Dump([allocator], None, self.source.name, first.line)
        yield from self.without_time(unclosed)

    def without_time(self, unclosed: list[tuple[_Group, Allocator]]) -> Iterator[Dump]:
        for group, allocator in unclosed:
            line = group.sections[0].line
            self.problems.add(line, 'truncated: no "Dump Info" gives the time of this dump, so it '
                              "is left out of the timeline")
            yield Dump([allocator], None, self.source.name, line)
        unclosed.clear()


def _repeats(copy: Dump, original: Dump) -> bool:
    """Whether an untimed dump says nothing that another does not."""
    [part], chunks = copy.allocators, copy.allocators[0].table("chunks")
    for whole in original.allocators:
        rows = iter(whole.table("chunks"))
        if part.stats.items() <= whole.stats.items() and all(
                any(chunk.items() <= row.items() for row in rows) for chunk in chunks):
            return True
    return False


def read(source: Source, problems: Problems) -> list[Dump]:
    """In the order of the file. A dump that a reply quotes again is read once."""
    reader = _Reader(source, problems)
    threads = [(depth, list(reader.dumps(sections)))
               for depth, sections in scan(source.text, problems)]
    dumps: list[Dump] = []
    for _, thread in sorted(threads, key=lambda each: each[0]):
        # Equal dumps of one thread are an idle system's, so they are not compared.
        earlier, by_line = list(dumps), {dump.line: dump for dump in dumps}
        for dump in thread:
            if old := by_line.get(dump.line):  # The other side of a diff has been read.
                if old == dump:
                    continue
                old.side, dump.side = "before the diff", "after the diff"
            if dump.time_ms is None and (
                    original := next((each for each in earlier if _repeats(dump, each)), None)):
                problems.add(dump.line, f"this repeats the dump of line {original.line}, and is "
                             "left out")
            else:
                dumps.append(dump)
    return sorted(dumps, key=lambda dump: dump.line)
