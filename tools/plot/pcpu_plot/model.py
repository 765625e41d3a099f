"""A dump, whichever format it came in. Names are those of docs/stats.md."""

import reprlib
from dataclasses import dataclass, field
from typing import NamedTuple, Optional

FORMAT_VERSION = 1
MAX_CPUS = 8192
MAX_VALUE = (1 << 64) - 1

Row = dict[str, int]

# What the views read. The readers require these and pass over all others.
LINUX_STATS = ("unit_size", "reserved_size", "dyn_size", "atom_size",
               "nr_alloc", "nr_cur_alloc", "nr_chunks")
STATS = LINUX_STATS + ("nr_dealloc", "nr_cpus", "populated_pages",
                       "occupied_pages", "used_bytes", "alloc_cpu_cache",
                       "free_cpu_cache")
LINUX_CHUNK = ("nr_alloc", "free_bytes", "contig_bytes", "sum_frag",
               "cur_min_alloc", "cur_med_alloc", "cur_max_alloc")
TABLES = {
    "chunks": LINUX_CHUNK + ("used_bytes",),
    "live_sizes": ("up_to_size", "objects"),
    "size_classes": ("size", "allocs", "frees", "live", "alloc_hits",
                     "free_hits"),
    "blocks": ("chunk", "offset", "bytes", "used_bytes"),
    "populate_map": ("chunk", "cpu", "first_page", "pages"),
}
# What they read if it is there. Release 0.1 does not write these.
OPTIONAL = {"blocks": ("object_bytes",)}

KINDS = ("pool", "cache", "heap")
# The words by which Linux marks a chunk in its heading.
LINUX_ROLES = ("reserved", "first", "sidelined", "to_depopulate")


class Site(NamedTuple):
    """A row of Call Sites."""

    objects: int
    bytes: int
    stack: str


@dataclass
class Allocator:
    """A pool, a cache, a heap, or Linux's own allocator.

    Of a snipped dump, `stats` lacks the sections that were lost. So may a Linux chunk's used_bytes.
    """

    kind: str = "linux"  # empty if it is pcpu's, and the line with its kind and name was lost
    name: str = ""
    stats: Row = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    roles: dict[str, list[int]] = field(default_factory=dict)  # their chunks
    sites: list[Site] = field(default_factory=list)
    partial: bool = False  # Some of its chunks may be missing.

    def table(self, name: str) -> list[Row]:
        return self.tables.get(name, [])

    def is_described(self) -> bool:
        """Whether it is pcpu's, with its kind, its name and all of `stats`."""
        return self.kind in KINDS and all(name in self.stats for name in STATS)

    @property
    def chunks_text(self) -> str:
        count = len(self.table("chunks"))
        if self.partial and "nr_chunks" in self.stats:
            # Linux leaves its reserved chunk out of nr_chunks.
            total = self.stats["nr_chunks"] + bool(self.kind == "linux" and (
                self.stats.get("reserved_size") or self.roles.get("reserved")))
            return f"{count:,} of {total:,} chunks"
        return f"{count:,} chunk{'s' * (count != 1)}" + " of an unknown number" * self.partial

    @property
    def title(self) -> str:
        if self.kind == "linux":
            return "Linux's per-CPU allocator"
        return f'{self.kind} "{self.name}"' if self.kind else "a pool, cache or heap"

    @property
    def scope(self) -> str:
        """What follows an amount of memory that each CPU has a copy of."""
        return " a CPU" if self.kind in ("pool", "linux") else ""

    def flaw(self) -> Optional[str]:
        """Names a value that no allocator can have and no view can draw."""
        stride, page = self.stats.get("unit_size", 1), self.stats.get("atom_size", 1)
        cpus = self.stats.get("nr_cpus", 1)
        chunks = len(self.table("chunks"))
        if not 0 < stride <= 1 << 40 or page == 0:
            return f"unit_size {stride} with atom_size {page} is impossible"
        if not 0 < cpus <= MAX_CPUS:
            return f"nr_cpus is {cpus}, not 1 to {MAX_CPUS}"
        for row in self.table("blocks"):
            if (row["chunk"] >= chunks or row["used_bytes"] > row["bytes"]
                    or row.get("object_bytes", 0) > row["used_bytes"]
                    or not 0 < row["bytes"] <= stride - row["offset"]):
                return f"the blocks {row} do not fit their chunk"
        for row in self.table("populate_map"):
            if (row["chunk"] >= chunks or row["cpu"] >= cpus or not
                    0 < row["pages"] <= stride // page - row["first_page"]):
                return f"the pages {row} do not fit their chunk"
        return None


@dataclass
class Dump:
    """One moment of one process. Linux's dumps have no time, nor have some snipped ones."""

    allocators: list[Allocator] = field(default_factory=list)
    time_ms: Optional[int] = None
    file: str = field(default="", compare=False)
    line: int = field(default=0, compare=False)  # where it begins
    side: str = field(default="", compare=False)  # tells apart two dumps that one diff holds


def kind_flaw(kind: str) -> Optional[str]:
    if kind.lower() in KINDS:
        return None
    return f"the kind {reprlib.repr(kind)} is not one of {', '.join(KINDS)}"


def version_flaw(version: int) -> Optional[str]:
    if 0 < version <= FORMAT_VERSION:
        return None
    return (f"format version {version} is unknown: this pcpu-plot reads up "
            f"to version {FORMAT_VERSION}")
