"""Reads text dumps: pcpu's, and Linux's percpu_stats since 4.13.

The text is first cut into sections, each a heading with the lines below it.
"Percpu Memory Statistics" opens an allocator. pcpu closes one with an "End of"
line and the whole dump with "Dump Info"; Linux closes nothing, so its dumps
are validated by their count of chunks.
"""

import json
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from .model import (LINUX_CHUNK, LINUX_ROLES, LINUX_STATS, MAX_VALUE, OPTIONAL,
                    STATS, TABLES, Allocator, Dump, Row, kind_flaw,
                    version_flaw)
from .source import Source

_OPENING = "percpu memory statistics"
_CLOSING = re.compile(r'end\s+of\s+(\w+)\s+(".*")', re.IGNORECASE)
_CHUNK = re.compile(r"chunk ?(:|\(|$)(?! ?\d)")
_FIELD = re.compile(r"(\w+)\s*:\s*(.*)")
_RULE = re.compile(r"-{4,}|={4,}")
_TABLE_HEADINGS = {name.replace("_", " "): name
                   for name in TABLES if name != "chunks"}
_HEADINGS = {_OPENING, "allocation info", "global stats", "per chunk stats",
             "dump info", *_TABLE_HEADINGS}
_RENAMED = {"free_size": "free_bytes", "contig_hint": "contig_bytes"}


@dataclass
class _Section:
    line: int
    heading: str  # in lower case, without its colon
    written: str
    body: list[tuple[int, str]] = field(default_factory=list)

    @property
    def last_line(self) -> int:
        return self.body[-1][0] if self.body else self.line


def _sections(text: str) -> list[_Section]:
    sections = [_Section(1, "", "")]
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.lstrip("> \t").strip()  # mail quotes with ">"
        words = " ".join(line.lower().split())
        heading = _OPENING if words.startswith(_OPENING) else words.rstrip(": ")
        body = sections[-1].body
        if _CHUNK.match(words):
            sections.append(_Section(number, "chunk", words))
        elif _CLOSING.fullmatch(line):
            sections.append(_Section(number, "end", line))
        elif heading in _HEADINGS:
            sections.append(_Section(number, heading, line))
        elif _RULE.fullmatch(line):
            if body and not body[-1][1][-1].isdigit():  # an unknown heading
                sections.append(_Section(body.pop()[0], "", ""))
        elif line:
            body.append((number, line))
    return sections


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source

    def count(self, line: int, name: str, text: str) -> int:
        if not re.fullmatch("[0-9]{1,20}", text) or int(text) > MAX_VALUE:
            raise self.source.error(
                line, f"{name} is {reprlib.repr(text)}, not a count"
                if text else f"truncated: {name} has no value")
        return int(text)

    def fields(self, sections: list[_Section], names: Iterable[str]) -> Row:
        row: Row = {}
        for section in sections:
            for line, text in section.body:
                if match := _FIELD.fullmatch(text):
                    name = _RENAMED.get(match[1], match[1])
                    if name in row:
                        raise self.source.error(
                            line, f"a second {name}: a heading is missing")
                    if name in names:
                        row[name] = self.count(line, name, match[2])
        for name in names:
            if name not in row:
                raise self.source.error(sections[-1].last_line,
                                        f"truncated: {name} is missing")
        return row

    def table(self, section: _Section, table: str) -> list[Row]:
        columns = section.body[0][1].split() if section.body else []
        names = [*TABLES[table],
                 *(name for name in OPTIONAL.get(table, ()) if name in columns)]
        for name in names:
            if name not in columns:
                raise self.source.error(
                    section.line, f"the table has no column {name}")
        rows = []
        for line, text in section.body[1:]:
            cells = dict(zip(columns, text.split()))
            if len(text.split()) != len(columns):
                raise self.source.error(
                    line, f"the row does not have {len(columns)} columns")
            rows.append({name: self.count(line, name, cells[name])
                         for name in names})
        return rows

    def linux(self, head: list[_Section], chunks: list[_Section],
              last: _Section) -> Allocator:
        stats = self.fields(head, LINUX_STATS)
        rows = []
        for chunk in chunks:
            size = stats["reserved_size" if "reserved" in chunk.written else
                         "dyn_size" if "first" in chunk.written else
                         "unit_size"]
            row = self.fields([chunk], LINUX_CHUNK)
            row["used_bytes"] = max(size - row["free_bytes"], 0)
            rows.append(row)
        counted = sum("reserved" not in chunk.written for chunk in chunks)
        self.check_chunks(counted, stats, last)
        stats["used_bytes"] = sum(row["used_bytes"] for row in rows)
        roles = {role: [number for number, chunk in enumerate(chunks)
                        if role in chunk.written] for role in LINUX_ROLES}
        return Allocator(stats=stats, tables={"chunks": rows}, roles=roles)

    def pcpu(self, head: list[_Section], chunks: list[_Section],
             sections: list[_Section]) -> Allocator:
        end = next((s for s in sections if s.heading == "end"), None)
        if end is None or not (match := _CLOSING.fullmatch(end.written)):
            raise self.source.error(sections[-1].last_line,
                                    'truncated: no "End of" line follows')
        if flaw := kind_flaw(match[1]):
            raise self.source.error(end.line, flaw)
        try:
            name = json.loads(match[2], strict=False)
        except ValueError:
            raise self.source.error(end.line, "the name is badly quoted")
        allocator = Allocator(match[1].lower(), name, self.fields(head, STATS))
        self.check_chunks(len(chunks), allocator.stats, end)
        if chunks:
            allocator.tables["chunks"] = [
                self.fields([chunk], TABLES["chunks"]) for chunk in chunks]
        for section in sections:
            if table := _TABLE_HEADINGS.get(section.heading):
                allocator.tables[table] = self.table(section, table)
        return allocator

    def check_chunks(self, found: int, stats: Row, last: _Section) -> None:
        if found < stats["nr_chunks"]:
            raise self.source.error(
                last.last_line, f"truncated: only {found} of "
                f"{stats['nr_chunks']} chunks are listed")

    def allocator(self, sections: list[_Section]) -> Allocator:
        head = [s for s in sections if s.heading in
                (_OPENING, "allocation info", "global stats")]
        chunks = [s for s in sections if s.heading == "chunk"]
        if any(text.startswith("nr_cached") for _, text in head[-1].body):
            allocator = self.pcpu(head, chunks, sections)
        else:
            allocator = self.linux(head, chunks, sections[-1])
        if flaw := allocator.flaw():
            raise self.source.error(sections[0].line, flaw)
        return allocator

    def close(self, allocators: list[Allocator], info: _Section) -> Dump:
        version = self.fields([info], ["format_version"])["format_version"]
        if flaw := version_flaw(version):
            raise self.source.error(info.line, flaw)
        row = self.fields([info], ["time_ms", "nr_allocators"])
        if len(allocators) != row["nr_allocators"]:
            raise self.source.error(
                info.last_line, f"truncated: nr_allocators is "
                f"{row['nr_allocators']}, but {len(allocators)} are listed")
        return Dump(allocators, row["time_ms"])

    def check_last_number(self) -> None:
        """Values are right-aligned, so one that was cut short shows."""
        lines = self.source.text.rsplit("\n", 4)[1:]
        widths = [len(line) for line in lines if _FIELD.match(line.strip())]
        if len(widths) == 4 and min(widths[:3]) == max(widths) > widths[3]:
            raise self.source.error(self.source.text.count("\n") + 1,
                                    "truncated: the last value is cut short")

    def read(self) -> list[Dump]:
        groups: list[list[_Section]] = []
        for section in _sections(self.source.text):
            if section.heading in (_OPENING, "dump info"):
                groups.append([section])
            elif groups:
                groups[-1].append(section)
            elif section.heading:
                raise self.source.error(
                    section.line, 'truncated: the first line, "Percpu Memory '
                    'Statistics", is missing')
        if not groups:
            raise self.source.error(1, 'not a dump: no line says "Percpu '
                                    'Memory Statistics" or starts JSON')
        self.check_last_number()

        dumps = []
        unclosed: list[Allocator] = []
        for group in groups:
            if group[0].heading == "dump info":
                dumps.append(self.close(unclosed, group[0]))
                unclosed = []
            elif (allocator := self.allocator(group)).kind == "linux":
                dumps.append(Dump([allocator]))
            else:
                unclosed.append(allocator)
        if unclosed:
            raise self.source.error(groups[-1][-1].last_line,
                                    'truncated: "Dump Info" is missing')
        return dumps


def read(source: Source) -> list[Dump]:
    return _Reader(source).read()
