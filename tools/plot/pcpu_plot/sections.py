"""Finds the sections of text dumps among prose, quotes and diffs.

A section is a heading with the fields or the table below it. Each depth of quoting has its own
sequence of sections, so a reply in the middle of a quoted dump adds nothing to that dump.
"""

import re
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Optional

from .model import MAX_VALUE, STATS, TABLES, Row
from .source import Problems

TITLE = "percpu memory statistics"
TABLE_HEADINGS = {name.replace("_", " "): name for name in TABLES if name != "chunks"}
TABLE_HEADINGS["call sites"] = "call_sites"
SITE_ROW = re.compile(r'([0-9]{1,20})\s+([0-9]{1,20})\s+(".*")')
_LAYOUT = ("unit_size", "reserved_size", "dyn_size", "atom_size")
# The fields that are read below each heading. All others are passed over.
FIELDS = {
    "allocation info": _LAYOUT,
    "global stats": tuple(name for name in STATS if name not in _LAYOUT),
    "chunk": TABLES["chunks"],
    "dump info": ("format_version", "time_ms", "nr_allocators"),
}
_HEADINGS = {"per chunk stats", *FIELDS, *TABLE_HEADINGS} - {"chunk"}
_RENAMED = {"free_size": "free_bytes", "contig_hint": "contig_bytes"}
_NAMES = {*_RENAMED, *(name for names in FIELDS.values() for name in names)}

NAME_LINE = re.compile(r'(start|end)\s+of\s+(\w+)\s+(".*")', re.IGNORECASE)
_CHUNK = re.compile(r"chunk ?(\([\w ]+\) ?:?|:)( ?<.*)?")
_FIELD = re.compile(r"([a-z]\w*)\s*:\s*(\S*)(\s+(<[-=<]|#|//)[^:]*)?")  # may end in a remark
_ANY_NAME = rf"\b({'|'.join(sorted(_NAMES))})\s*:"
_KNOWN_FIELD = re.compile(_ANY_NAME + r"\s*\d")
_TWO_FIELDS = re.compile(r"\w\s*:\s*\d+[\s|]+\w+\s*:\s*\d")
_DIFF_FIELD = re.compile(rf"[-+][ \t]*{_ANY_NAME}")
_COLUMNS = re.compile(r"[a-z_\s]+")
_NUMBERS = re.compile(r"[0-9\s]+")
_RULE = re.compile(r"-{4,}|={4,}")
# A section that is not read has a heading of this form, above a rule of exactly this length.
_OTHER_HEADING, _DUMP_RULE = re.compile(r"[A-Z][\w ]{0,40}:"), "-" * 40
_QUOTE = re.compile(r"[>|#\s]*")
_MENTIONS_SNIP = re.compile(r"\.\.\.|…|\b(snip|omit|trim|skip|cut\b)|8<|^@@", re.IGNORECASE)
_SNIP_MARK = re.compile(r"@@ .*|[\[<(].*[\]>)]|\W*(snip|snipped|cut|8<)?\W*", re.IGNORECASE)

_BLOCK_CHARS = 1 << 16
_BLOCK_WORDS = (":", "percpu", " of ")  # A block with none of these can only continue a table.
_MAX_LINE_CHARS = 2000
_MAX_BARE_HEADINGS = 1000  # Each takes memory until the whole file has been scanned.


class Gap(IntEnum):
    """What lies between two lines of a dump, from the least to the most doubtful."""

    NONE = 0
    REPLY = 1  # text at another depth of quoting
    SNIP = 2  # a mark such as "[...]", or fields that could not be read
    PROSE = 3  # the writer's own words, after which another dump may follow


@dataclass
class Section:
    line: int
    heading: str  # in lower case, without its colon; empty for a section that is not read
    written: str
    gap: Gap  # before the heading
    fields: Row = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)  # a table's lines, with its column names
    interrupted: bool = False  # by text between its lines


class _Line(NamedTuple):
    number: int
    depth: int
    text: str


def _heading(text: str) -> Optional[str]:
    words = " ".join(text.lower().split())
    if words.startswith(TITLE):
        return TITLE
    if _CHUNK.fullmatch(words):
        return "chunk"
    if match := NAME_LINE.fullmatch(text):
        return match[1].lower()
    return words.rstrip(": ") if words.rstrip(": ") in _HEADINGS else None


def _is_of_a_dump(text: str) -> bool:
    return bool(not text or _FIELD.fullmatch(text) or _NUMBERS.fullmatch(text) or _heading(text)
                or SITE_ROW.fullmatch(text)
                or _OTHER_HEADING.fullmatch(text) or "  " in text and _COLUMNS.fullmatch(text))


def _without_cut_value(text: str, problems: Problems) -> int:
    """Returns the length to read. Values are right-aligned, so one that was cut short shows."""
    lines = text[-_MAX_LINE_CHARS:].split("\n")[-4:]
    widths = [len(line) for line in lines if _FIELD.fullmatch(line.lstrip("> \t"))]
    if len(widths) == 4 and min(widths[:3]) == max(widths) > widths[3]:
        problems.add(text.count("\n") + 1, "truncated: the last value is cut short, and left out")
        return len(text) - widths[3]
    return len(text)


class _Thread:
    """The sections at one depth of quoting."""

    def __init__(self) -> None:
        self.sections: list[Section] = []
        self.open: Optional[Section] = None  # the section that may take the next line
        self.gap = Gap.NONE  # since the last line that belonged to a section
        self.text_line = 0  # the last line that was prose or a mark
        self.other: Optional[Section] = None  # what the last line opens, if a rule follows it

    def in_table(self) -> bool:
        return self.open is not None and self.open.heading in ("", *TABLE_HEADINGS)


class _Scanner:
    """Reads the text once. Of a diff it reads one side, "-" or "+"."""

    def __init__(self, problems: Problems, side: Optional[str]) -> None:
        self.problems, self.side = problems, side
        self.threads: dict[int, _Thread] = {}
        self.current = _Thread()
        self.bare_headings = 0  # since the last field
        self.stray: Optional[tuple[int, int, str]] = None  # first and last line, and the cause

    def lines(self, text: str, length: int) -> Iterator[_Line]:
        """The lines that are not blank, without their quotes. Long prose is skipped in blocks."""
        start, first = 0, 1
        while start < length:
            end = text.find("\n", start + _BLOCK_CHARS, length) + 1 or length
            block = text[start:end]
            if self.current.in_table() or any(word in block.lower() for word in _BLOCK_WORDS):
                for number, raw in enumerate(block.split("\n"), first):
                    if line := self.unquoted(number, raw[:_MAX_LINE_CHARS]):
                        yield line
            elif not block.isspace():
                yield _Line(first, 0, "many lines are skipped")
            start, first = end, first + block.count("\n")

    def unquoted(self, number: int, raw: str) -> Optional[_Line]:
        quote = _QUOTE.match(raw)
        prefix = quote[0] if quote else ""
        text = raw[len(prefix):].rstrip()
        if self.side and text[:1] in ("-", "+") and (
                _is_of_a_dump(text[1:].strip()) or _RULE.fullmatch(text[1:])):
            text = text[1:].strip() if text[0] == self.side else ""
        return _Line(number, len("".join(prefix.split())), text) if text else None

    def scan(self, text: str, length: int) -> list[tuple[int, list[Section]]]:
        wrapped: Optional[_Line] = None  # a field whose value a mail client may have moved down
        for line in self.lines(text, length):
            if wrapped and line.text.isdigit() and line.number == wrapped.number + 1:
                line = wrapped._replace(text=wrapped.text + line.text)
            elif wrapped:
                self.take(wrapped)
            wrapped = line if line.text[-1] == ":" and _FIELD.fullmatch(line.text) and (
                not _heading(line.text)) else None
            if not wrapped:
                self.take(line)
        if wrapped:
            self.take(wrapped)
        self.report_stray()
        return [(depth, thread.sections) for depth, thread in self.threads.items()]

    def take(self, line: _Line) -> None:
        thread = self.threads.get(line.depth) or self.threads.setdefault(line.depth, _Thread())
        if thread is not self.current:
            self.current.gap = max(self.current.gap, Gap.REPLY)
            self.current = thread
        other, thread.other = thread.other, None
        if heading := _heading(line.text):
            self.report_stray()
            self.bare_headings += 1
            if self.bare_headings > _MAX_BARE_HEADINGS:
                raise self.problems.error(f"not a dump: {_MAX_BARE_HEADINGS:,} headings in a row, "
                                          f"up to line {line.number}, have no field")
            thread.open = Section(line.number, heading, line.text, thread.gap)
            thread.sections.append(thread.open)
            thread.gap = Gap.NONE
        elif _RULE.fullmatch(line.text):
            if thread.gap == Gap.PROSE:
                thread.open = other if line.text == _DUMP_RULE else None
        elif (match := _FIELD.fullmatch(line.text)) and (match[2] or match[1] in _NAMES):
            self.take_field(line, _RENAMED.get(match[1], match[1]), match[2])
        elif _KNOWN_FIELD.search(line.text) or self.stray and _TWO_FIELDS.search(line.text):
            self.leave_out(line, "fields side by side" if _TWO_FIELDS.search(line.text)
                           else "a field with other text on its line")
        elif not self.take_row(line):
            self.take_text(line)

    def take_field(self, line: _Line, name: str, value: str) -> None:
        section = self.current.open
        is_wanted = section is not None and name in FIELDS.get(section.heading, ())
        if section and not section.heading:
            self.resume(section)
        elif name not in _NAMES or section and section.fields and not (
                is_wanted or self.current.gap):
            if self.stray and self.stray[1] == line.number - 1:
                self.stray = self.stray[0], line.number, self.stray[2]
        elif not section or not is_wanted or name in section.fields:
            self.leave_out(line, "fields without their heading")
        elif not re.fullmatch("[0-9]{1,20}", value) or int(value) > MAX_VALUE:
            self.leave_out(line, f"{name} is {reprlib.repr(value)}, not a count")
        else:
            section.fields[name] = int(value)
            self.bare_headings = 0
            self.resume(section)

    def take_row(self, line: _Line) -> bool:
        section = self.current.open
        if not section or not self.current.in_table():
            return False
        has_numbers = section.rows and section.rows[-1][0].isdigit()
        row = SITE_ROW if section.heading == "call sites" else _NUMBERS
        if not (row.fullmatch(line.text) or not has_numbers and _COLUMNS.fullmatch(line.text)):
            return False
        section.rows.append(line.text)
        self.resume(section)
        return True

    def resume(self, section: Section) -> None:
        if section.heading:
            section.interrupted |= self.current.gap != Gap.NONE
            self.current.gap = Gap.NONE
        elif self.current.text_line == section.line:  # With a body, its heading was not prose.
            self.current.gap = section.gap

    def take_text(self, line: _Line) -> None:
        """Whoever snips a quoted dump marks that at a lesser depth, so a snip ends all sections."""
        self.report_stray()
        self.current.text_line = line.number
        if _OTHER_HEADING.fullmatch(line.text):
            self.current.other = Section(line.number, "", line.text, self.current.gap)
        snipped = _MENTIONS_SNIP.search(line.text)
        gap = Gap.SNIP if snipped and _SNIP_MARK.fullmatch(line.text) else Gap.PROSE
        self.current.gap = max(self.current.gap, gap)
        if snipped:
            for thread in self.threads.values():
                thread.open, thread.gap = None, max(thread.gap, Gap.SNIP)

    def leave_out(self, line: _Line, cause: str) -> None:
        """The fields that follow go too, up to the next heading: they may be another section's."""
        first, _, cause = self.stray or (line.number, 0, cause)
        self.stray = first, line.number, cause
        self.current.open, self.current.gap = None, max(self.current.gap, Gap.SNIP)

    def report_stray(self) -> None:
        if self.stray:
            first, last, cause = self.stray
            self.problems.add(first, f"{cause}; left out" + f" up to line {last}" * (last > first))
            self.stray = None


def scan(text: str, problems: Problems) -> Iterator[tuple[int, list[Section]]]:
    """Yields each depth of quoting with its sections; if there is a diff, once for each side."""
    length = _without_cut_value(text, problems)
    is_diff = ("-" in text or "+" in text) and _DIFF_FIELD.search(text)
    for side in ("-", "+") if is_diff else (None,):
        yield from _Scanner(problems, side).scan(text, length)
