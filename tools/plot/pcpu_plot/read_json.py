"""Reads JSON dumps: one object, or a series of them."""

import reprlib
from collections.abc import Iterable
from typing import Any

from .model import (MAX_VALUE, OPTIONAL, STATS, TABLES, Allocator, Dump, Row, Site,
                    kind_flaw, version_flaw)
from .source import Problems, Source


class _Flaw(Exception):
    """What is wrong within one dump; the caller knows its line."""


def _member(parent: Any, path: str, key: str, kind: type) -> Any:
    if not isinstance(parent, dict):
        raise _Flaw(f"{path} is {reprlib.repr(parent)}, not an object")
    if key not in parent:
        raise _Flaw(f"{path}.{key} is missing")
    value = parent[key]
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    out_of_range = isinstance(value, int) and not 0 <= value <= MAX_VALUE
    if out_of_range or type(value) is not kind:
        wanted = {int: "a count", str: "a string", list: "an array",
                  dict: "an object"}[kind]
        raise _Flaw(f"{path}.{key} is {reprlib.repr(value)}, not {wanted}")
    return value


def _row(parent: Any, path: str, keys: Iterable[str],
         optional: Iterable[str] = ()) -> Row:
    row = {key: _member(parent, path, key, int) for key in keys}
    return row | {key: _member(parent, path, key, int)
                  for key in optional if key in parent}


def _allocator(value: Any, path: str) -> Allocator:
    kind = _member(value, path, "kind", str)
    if flaw := kind_flaw(kind):
        raise _Flaw(f"{path}: {flaw}")
    allocator = Allocator(
        kind.lower(), _member(value, path, "name", str),
        _row(_member(value, path, "stats", dict), f"{path}.stats", STATS))
    for table, keys in TABLES.items():
        rows = _member(value, path, table, list) if table in value else []
        if rows:
            allocator.tables[table] = [
                _row(row, f"{path}.{table}[{index}]", keys,
                     OPTIONAL.get(table, ()))
                for index, row in enumerate(rows)]
    sites = _member(value, path, "call_sites", list) if "call_sites" in value else []
    for index, site in enumerate(sites):
        place = f"{path}.call_sites[{index}]"
        allocator.sites.append(Site(_member(site, place, "objects", int),
                                    _member(site, place, "bytes", int),
                                    _member(site, place, "stack", str)))
    if flaw := allocator.flaw():
        raise _Flaw(f"{path}: {flaw}")
    return allocator


def _dump(value: dict[str, Any], file: str, line: int) -> Dump:
    if value.get("format") != "pcpu-stats":
        raise _Flaw('this JSON lacks "format": "pcpu-stats"')
    if flaw := version_flaw(_member(value, "", "format_version", int)):
        raise _Flaw(flaw)
    allocators = _member(value, "", "allocators", list)
    return Dump([_allocator(allocator, f".allocators[{index}]")
                 for index, allocator in enumerate(allocators)],
                _member(value, "", "time_ms", int), file, line)


def read(source: Source, problems: Problems) -> list[Dump]:
    """Passes over JSON that is not meant as a dump, such as a program's log."""
    dumps = []
    for line, value in source.json_objects(problems):
        if "allocators" in value or value.get("format") in ("pcpu-stats", "pcpu-bench"):
            try:
                dumps.append(_dump(value, source.name, line))
            except _Flaw as flaw:
                problems.add(line, f"{flaw}; this dump is left out")
    return dumps
