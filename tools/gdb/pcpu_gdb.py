"""The gdb command pcpu-print. Load it with `source PREFIX/share/pcpu/gdb/pcpu_gdb.py`.

The command only reads memory, and needs neither symbols nor debug information from the library.
"""

from __future__ import annotations

import re
import struct
from typing import Callable, Iterator, NamedTuple

import gdb

MAX_CPUS = 8192
MIN_STRIDE = 4096
MAX_STRIDE = 0x1000000  # Every range's base is aligned to this.

# Where the library keeps what this script reads. test/tools/gdb/offsets.c compares these numbers,
# and the maxima above, with the C headers. First, offsets from a range's base:
RANGE_LAYOUT = -224
RANGE_ACTIVE = -40
RANGE_NR_CPUS = -28
RANGE_MARKS = -24
RANGE_ID_LIMIT = -16
RANGE_STRIDE = -8
POOL_TEMPLATE_STATE = -312
# Offsets in struct layout and struct active_set, and a value of enum template_state:
LAYOUT_USABLE_BYTES = 8
ACTIVE_NEXT = 8208
NO_TEMPLATE = 0

# gcore gives up on a mapping at the first guard region, which Linux has from 6.13 on.
GCORE_LOSS = "gcore may save zeros for a mapping with guard pages, unlike the kernel"


class Range(NamedTuple):
    base: int
    stride: int
    usable_bytes: int
    template: int  # It is 0 in an anonymous range.
    guarded: bool  # The range is robust, so its strides may end in guard regions.
    active: list[int]


def read(address: int, size: int) -> bytes:
    return bytes(gdb.selected_inferior().read_memory(address, size))


def number_at(address: int, size: int) -> int:
    return int.from_bytes(read(address, size), "little")


def active_cpus(table: int, nr_cpus: int) -> list[int]:
    """Walks the `next` table of lib/cpu/active.h."""
    entries = struct.unpack(f"<{nr_cpus}H", read(table, 2 * nr_cpus))
    cpus = [0]
    while cpus[-1] < (cpu := entries[cpus[-1]] ^ MAX_CPUS) < nr_cpus:
        cpus.append(cpu)
    return cpus


def range_of(address: int) -> Range:
    """Reads and validates the header of the range that an object lies in."""
    base = address & -MAX_STRIDE
    foreign = f"{address:#x} is not a per-CPU object"
    if not base:
        raise gdb.GdbError(foreign if address else "The pointer is null")
    try:
        stride = number_at(base + RANGE_STRIDE, 4)
        nr_cpus = number_at(base + RANGE_NR_CPUS, 4)
        id_limit = number_at(base + RANGE_ID_LIMIT, 4)
        # The counters' stride is a power of two plus a page and a cache line.
        valid = (MIN_STRIDE <= stride <= MAX_STRIDE and bin(stride).count("1") in (1, 3)
                 and 1 <= nr_cpus <= MAX_CPUS and id_limit in (0, nr_cpus))
        if valid and not number_at(base + RANGE_MARKS, 8):
            raise gdb.GdbError(f"{foreign}: it belongs to a cache or a heap")
        if valid:
            usable_bytes = number_at(number_at(base + RANGE_LAYOUT, 8) + LAYOUT_USABLE_BYTES, 8)
            has_template = number_at(base + POOL_TEMPLATE_STATE, 1) != NO_TEMPLATE
            active = active_cpus(number_at(base + RANGE_ACTIVE, 8) + ACTIVE_NEXT, nr_cpus)
            valid = 0 < usable_bytes <= stride
    except gdb.MemoryError:
        raise gdb.GdbError(f"{foreign}: no range header can be read below it") from None
    if not valid:
        doubt = f", unless it is robust: {GCORE_LOSS}" if is_from_gcore(core_sections()) else ""
        raise gdb.GdbError(f"{foreign}{doubt or ': there is no range header below it'}")
    cpu = (address - base) // stride
    if cpu >= nr_cpus:
        raise gdb.GdbError(f"{foreign}: it lies past the end of a range")
    if cpu:
        raise gdb.GdbError(f"{address:#x} is copy {cpu} of the object at "
                           f"{address - cpu * stride:#x}")
    guarded = not id_limit and usable_bytes < stride
    template = base + nr_cpus * stride if has_template else 0  # the spare stride
    return Range(base, stride, usable_bytes, template, guarded, active)


def core_sections() -> str:
    """Returns gdb's list of the core file's sections, which is empty for a live process."""
    sections = gdb.execute("maintenance info sections", to_string=True) or ""
    return sections.partition("Core file:")[2]


def is_from_gcore(core: str) -> bool:
    return ".gdb-tdesc" in core


def saved_intervals(core: str) -> list[tuple[int, int]]:
    return sorted((int(start, 16), int(end, 16)) for start, end in
                  re.findall(r"(0x\w+)->(0x\w+) at \w+: load.*HAS_CONTENTS", core))


def covers(intervals: list[tuple[int, int]], address: int, size: int) -> bool:
    reached = address
    for start, end in intervals:
        if start <= reached < end:
            reached = end
    return reached >= address + size


def value_at(address: int, kind: gdb.Type) -> gdb.Value:
    return gdb.Value(address).cast(kind.pointer()).dereference()


def zero_value(kind: gdb.Type) -> gdb.Value:
    from_buffer: Callable[..., gdb.Value] = gdb.Value  # Older type stubs lack this form.
    return from_buffer(bytes(kind.strip_typedefs().sizeof), kind)


def copies(address: int, kind: gdb.Type) -> Iterator[tuple[int, gdb.Value, str]]:
    """Yields each active CPU with its copy, and a remark on where the value came from."""
    where = range_of(address)
    offset, size = address - where.base, kind.strip_typedefs().sizeof
    if offset + size > where.usable_bytes:
        raise gdb.GdbError(f"A value of type {kind} at {address:#x} would not fit in its stride")
    core = core_sections()
    saved = saved_intervals(core)
    if where.guarded and is_from_gcore(core):
        gdb.write(f"warning: the pool is robust, and {GCORE_LOSS}\n", gdb.STDERR)
    for cpu in where.active:
        copy = address + cpu * where.stride
        if not core or covers(saved, copy, size):
            yield cpu, value_at(copy, kind), ""
            continue
        # The kernel leaves a mapping that was never written out of a core. gdb would show zeros.
        remark = "  (not in the core: this is the initial value)"
        if not where.template:
            yield cpu, zero_value(kind), remark
        elif covers(saved, where.template + offset, size):
            yield cpu, value_at(where.template + offset, kind), remark
        else:
            raise gdb.GdbError(f"The core has neither copy {cpu} nor its initial value. "
                               "Set bits 0 and 1 of /proc/PID/coredump_filter")


def print_object(address: int, kind: gdb.Type) -> None:
    found = list(copies(address, kind))
    gdb.write(f"type = {kind}\n")
    for cpu, value, remark in found:
        gdb.write(f"[{cpu}] = {value}{remark}\n")


def print_counter(address: int) -> None:
    found = list(copies(address, gdb.lookup_type("long")))
    gdb.write("type = struct pcpu_counter\n")
    for cpu, value, remark in found:
        gdb.write(f"[{cpu}] = {value}{remark}\n")
    total = sum(int(value) for _, value, _ in found)
    gdb.write(f"sum = {(total + 2**63) % 2**64 - 2**63}\n")


def print_per_cpu(owner: gdb.Value, kind: gdb.Type) -> None:
    """Each slot of a pcpu::per_cpu points to its CPU's value, or is null."""
    found = list(copies(int(owner["slots_"]), kind.pointer()))
    gdb.write(f"type = {kind}\n")
    for cpu, slot, remark in found:
        gdb.write(f"[{cpu}] = {slot.dereference() if int(slot) else '<not constructed>'}{remark}\n")


def tag_of(kind: gdb.Type) -> str:
    return kind.strip_typedefs().unqualified().tag or ""


def print_copies(value: gdb.Value) -> None:
    if value.type.strip_typedefs().code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
        value = value.referenced_value()
    kind = value.type.strip_typedefs()
    if value.is_optimized_out:
        raise gdb.GdbError("The value has been optimized out")
    if re.fullmatch(r"pcpu::per_cpu<.*>", tag_of(kind)):
        print_per_cpu(value, kind.template_argument(0))
    elif tag_of(kind) == "pcpu::counter":
        print_counter(int(value["counter_"]))
    elif kind.code == gdb.TYPE_CODE_ARRAY and value.address is not None:
        print_object(int(value.address), value.type)
    elif kind.code != gdb.TYPE_CODE_PTR:
        raise gdb.GdbError(f"The expression has type {value.type}, and a pointer is needed")
    elif re.fullmatch(r"pcpu::(per_cpu<.*>|counter)", tag_of(kind.target())):
        print_copies(value.dereference())
    elif tag_of(kind.target()) == "pcpu_counter":
        print_counter(int(value))
    elif (kind.target().strip_typedefs().code == gdb.TYPE_CODE_VOID
          or not kind.target().strip_typedefs().sizeof):
        raise gdb.GdbError(f"The size of {kind.target()} is not known: cast the pointer")
    else:
        print_object(int(value), kind.target())


class PrintCommand(gdb.Command):
    """Print each active CPU's copy of a per-CPU object.
Usage: pcpu-print EXPRESSION

EXPRESSION is a pointer to an object or into one, an array in an object, a
struct pcpu_counter *, a pcpu::per_cpu or a pcpu::counter. It may use
pcpu_var(NAME). Each copy follows its CPU's number, or its concurrency id."""

    def __init__(self) -> None:
        super().__init__("pcpu-print", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)

    def invoke(self, argument: str, from_tty: bool) -> None:
        if not argument.strip():
            raise gdb.GdbError("Usage: pcpu-print EXPRESSION")
        # The macro calls a function, so the command reads what that function would return.
        expression = re.sub(r"\bpcpu_var\(\s*(\w+)\s*\)", r"pcpu_var_slot_\1.pcpu_typed", argument)
        try:
            print_copies(gdb.parse_and_eval(expression))
        except gdb.error as error:
            raise gdb.GdbError(str(error)) from None


PrintCommand()
