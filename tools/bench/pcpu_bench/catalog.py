"""What is measured. A workload is a table of the report, and a case is one job for a worker."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from fnmatch import fnmatchcase
from typing import Union

from . import BenchError

CROWD = 256  # threads

Job = dict[str, Union[int, str]]


class Field(Enum):
    """A set of contenders that can do the same work."""

    POOL = auto()
    CID_POOL = auto()
    FILE_POOL = auto()
    PADDED = auto()
    COUNTER = auto()
    CACHE = auto()
    MALLOC = auto()
    SYNC = auto()


class Method(Enum):
    TIME = auto()
    MEMORY = auto()
    STRACE = auto()
    CALLGRIND = auto()
    CACHE_LINES = auto()


@dataclass(frozen=True)
class Effort:
    rounds: int
    sure_rounds: int     # every case gets these,
    case_seconds: float  # and no more once it has run this long
    pass_ms: int         # how long a steady pass should last
    shrink: int          # divides the numbers of objects


FULL = Effort(rounds=7, sure_rounds=3, case_seconds=4, pass_ms=40, shrink=1)
QUICK = Effort(rounds=3, sure_rounds=1, case_seconds=2, pass_ms=10, shrink=10)


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    fields: tuple[Field, ...]
    cases: dict[str, Job]
    shown: tuple[str, ...] = ("ns",)  # the metrics that get a table
    method: Method = Method.TIME
    without: tuple[str, ...] = ()     # patterns of contenders left out, to keep a run short
    few_rounds: bool = False          # its many or slow cases get the sure rounds alone

    def admits(self, name: str, field: Field) -> bool:
        return field in self.fields and not any(fnmatchcase(name, each) for each in self.without)


_PER_CPU = (Field.POOL, Field.PADDED)
_ORDINARY = (Field.CACHE, Field.MALLOC)
_HEAP = (Field.MALLOC,)


def _job(workload: str, sizes: Union[int, str], **options: Union[int, str]) -> Job:
    return {"workload": workload, "sizes": sizes, **options}


def _steady(effort: Effort, workload: str, sizes: Union[int, str], count: int, threads: int = 1,
            **options: Union[int, str]) -> Job:
    """`count` operations warm it up. A crowd takes long to wake, so its passes are longer."""
    return _job(workload, sizes, count=max(count // effort.shrink, 8 * threads), threads=threads,
                min_ms=effort.pass_ms * (4 if threads == CROWD else 1), **options)


def _churn(effort: Effort) -> Job:
    return _steady(effort, "churn", "4-256", 500_000, live=100_000 // effort.shrink, cpus=2)


def _bulk(effort: Effort, size: int, touch: str) -> Job:
    return _job("bulk", size, live=1_000_000 // effort.shrink, cpus=2, touch=touch)


def _per_cpu(effort: Effort) -> Iterator[Workload]:
    def recycle(sizes: tuple[int, ...], **options: int) -> dict[str, Job]:
        return {f"{size}B-{cpus}cpus": _steady(effort, "recycle", size, 5000, cpus=cpus, **options)
                for cpus in (2, 512) for size in sizes}

    yield Workload("zeroed", "Allocate a zeroed per-CPU object, write two copies, free; warm",
                   _PER_CPU, recycle((4, 16, 64, 128)))
    yield Workload("batch", "The same, with 1,000 allocated before any is freed",
                   _PER_CPU, recycle((16, 128), live=1000))
    yield Workload("init", "Allocate with a repeated non-zero value, write two copies, free; warm",
                   _PER_CPU, recycle((16, 64), fill=0x5a))
    for name, touch in ("untouched", "none"), ("written", "word"):
        yield Workload(
            name, f"{1_000_000 // effort.shrink:,} zeroed objects, {name}: allocated cold, then "
            "freed in each order and allocated again", _PER_CPU,
            {**{f"{size}B": _bulk(effort, size, touch) for size in (4, 16, 64, 128, 1024)},
             "4B-align8": {**_bulk(effort, 4, touch), "align": 8}},
            ("ns", "faults"))
    yield Workload("churn", f"Replace at random among {100_000 // effort.shrink:,} objects",
                   _PER_CPU, {"4-256B": _churn(effort)}, ("ns", "grown_bytes"))
    yield Workload("threads", "Threads on one pool, each with 16 zeroed objects of 64 bytes",
                   _PER_CPU,
                   {f"{threads}t": _steady(effort, "recycle", 64, 100_000, threads, live=16, cpus=2)
                    for threads in (1, 2, CROWD)})
    yield Workload("add", "Add to the calling CPU's copy of a counter",
                   (*_PER_CPU, Field.FILE_POOL),
                   {f"{threads}t": _steady(effort, "add", 8, 1_000_000, threads, touch="none")
                    for threads in (1, 2)})
    names = 1_000_000 // effort.shrink
    yield Workload("names", "Make named counters in a file, then look them up in random order",
                   (Field.FILE_POOL,),
                   {f"x{live}": _job("names", 8, live=live, count=names)
                    for live in (1000, names)})


def _active(effort: Effort, workload: str, size: int, cpus: int, live: int, **options: int) -> Job:
    """Every CPU is active, and each new object is checked and written on a random one."""
    return {**_steady(effort, workload, size, max(2 * live, 4096), live=live, cpus=cpus,
                      active=cpus, writers=cpus, touch="one"), **options}


def _short(effort: Effort, size: int, cpus: int, **options: int) -> Job:
    return _active(effort, "recycle", size, cpus, 32, **options)


def _replace(effort: Effort, size: int, cpus: int, live: int, **options: int) -> Job:
    """A quick run keeps the number of objects, which decides what fits in the caches."""
    live = live if effort.shrink <= QUICK.shrink else live // effort.shrink
    return _active(effort, "churn", size, cpus, live, **{"count": 2 * live, **options})


def _all_active(effort: Effort) -> Iterator[Workload]:
    def timed(name: str, title: str, cases: dict[str, Job], *without: str) -> Workload:
        return Workload(name, title, _PER_CPU, cases, few_rounds=True,
                        without=("pcpu-keep", "padded-glibc", *without))

    million = 1_000_000 // effort.shrink
    grid = [(size, cpus) for cpus in (8, 64, 200, 512) for size in (8, 12, 16, 24, 32, 64)]
    corners = [(size, cpus) for cpus in (64, 512) for size in (8, 64)]
    yield timed("short", "Every CPU active: allocate 32 zeroed objects, write each on one CPU, "
                "free them",
                {**{f"{size}B-{cpus}cpus": _short(effort, size, cpus) for size, cpus in grid},
                 **{f"{size}B-{cpus}cpus-1writer": _short(effort, size, cpus, writers=1)
                    for size, cpus in corners}})
    yield timed("replace", "Every CPU active: replace at random among thousands of objects",
                {f"{size}B-{cpus}cpus-x{live}": _replace(effort, size, cpus, live)
                 for size, cpus in grid for live in (2000, 8000)
                 if live == 2000 or (size in (8, 16, 64) and cpus in (64, 512))})
    yield timed("pair", "Two CPUs active: allocate a zeroed object, write it on one CPU, free it",
                {**{f"{size}B": _active(effort, "recycle", size, 2, 1) for size in (
                    4, 8, 24, 64, 100, 128, 200, 256, 260, 264, 512, 1000, 2052, 4096)},
                 **{f"{size}B": _active(effort, "recycle", size, 2, 1, count=64) for size in (
                     8 << 10, 16 << 10, 32 << 10, 64 << 10, 100_000, 256 << 10, 1 << 20)}})
    yield timed("distinct", "Every CPU active: each object has an initial value of its own",
                {f"{size}B-{cpus}cpus-x{live}":
                 _active(effort, "recycle", size, cpus, live, fill=0x5a, distinct=1)
                 for cpus in (2, 8, 64) for size, live in ((8, 1), (24, 32), (64, 1))})
    yield timed("shuffle", f"Allocate {million:,} objects of mixed sizes, write each on one of two "
                "CPUs, and free them in random order",
                {"4-256B": _job("shuffle", "4-256", live=million, cpus=2, active=2, writers=2,
                                touch="one")}, "librseq-init")
    yield timed("fill", f"Threads that each allocate {million // 10:,} objects from one pool, "
                "write them on a CPU of their own, and free them",
                {f"{size}B-{threads}t": _active(effort, "recycle", size, 2, million // 10,
                                                threads=threads, writers=1,
                                                count=threads * million // 5)
                 for size in (8, 64) for threads in (1, 2)}, "librseq-*")
    yield timed("refill", f"{million:,} zeroed objects written on two CPUs: allocated cold, then "
                "freed and allocated again three times",
                {f"{size}B": _job("refill", size, live=million, cpus=2, active=2, writers=2,
                                  touch="all") for size in (8, 24, 64, 128, 256)}, "librseq-*")
    yield Workload("cid", "A pool indexed by concurrency id, with 512 CPUs or none activated "
                   "through another pool", (Field.CID_POOL,),
                   {f"{name}-{active}active": {**job, "active": active, "writers": 2}
                    for name, job in (("short", _short(effort, 8, 512)),
                                      ("replace", _replace(effort, 64, 512, 8000)))
                    for active in (0, 512)}, ("ns", "grown_bytes"))


def _scrape(effort: Effort) -> Workload:
    live = 100_000 // effort.shrink
    ways: dict[str, Job] = {
        **{how: {"scrape": how} for how in ("each", "many", "array")},
        "counter": {"scrape": "each", "counters": 1},
        "counter-hashed": {"scrape": "each", "counters": 1, "turnovers": 3},
        "many-hashed": {"scrape": "many", "turnovers": 3},
    }
    return Workload("scrape", f"Every CPU active: sum {live:,} counters one at a time, through an "
                    "array of pointers, or as one object's words", _PER_CPU,
                    {f"{name}-{cpus}cpus": _job("scrape", 8, live=live, count=live, cpus=cpus,
                                                active=cpus, touch="none", min_ms=effort.pass_ms,
                                                **way)
                     for cpus in (64, 256) for name, way in ways.items()},
                    without=("pcpu-keep", "librseq-*", "padded-glibc"), few_rounds=True)


def _long_running(effort: Effort) -> Iterator[Workload]:
    fields = (*_PER_CPU, Field.COUNTER)
    slower = ("pcpu-keep", "librseq-init", "padded-glibc")

    def adds(live: int) -> Job:
        """A quick run keeps the number of counters, which decides what fits in the caches."""
        live = live if effort.shrink <= QUICK.shrink else live // effort.shrink
        return _job("counters", 8, live=live, count=4 * live, cpus=2, counters=1, touch="none",
                    min_ms=effort.pass_ms)

    yield Workload("counters", "Add to one of many counters, drawn at random", fields,
                   {f"x{live}": adds(live) for live in (
                       1000, 5000, 20_000, 60_000, 100_000, 200_000, 500_000, 1_000_000)},
                   without=(*slower, "shards"))
    counters, histograms = 200_000 // effort.shrink, 20_000 // effort.shrink
    yield Workload("server", f"A metrics server with {counters:,} counters and {histograms:,} "
                   "histograms, fresh and after ten turnovers", fields,
                   {f"{cpus}cpus": _job("metrics", "8-128", live=counters, histograms=histograms,
                                        turnovers=10, cpus=cpus, counters=1, threads=2,
                                        touch="none", min_ms=effort.pass_ms // 2)
                    for cpus in (2, 64, 256)},
                   ("update_ns", "scrape_ns", "grown_bytes", "worst_cpu_ns"),
                   without=slower, few_rounds=True)
    yield Workload("bounds", "Every CPU active: single calls by two threads, in bursts of mixed "
                   "sizes and values, and in the light use that follows", _PER_CPU,
                   {f"{cpus}cpus": _job("bounds", "4-8k", live=live // effort.shrink, cpus=cpus,
                                        active=cpus, threads=2,
                                        min_ms=10_000 if effort.pass_ms else 0)
                    for cpus, live in ((2, 100_000), (64, 10_000), (512, 2000))},
                   ("worst_cpu_ns", "p999_cpu_ns"), without=slower, few_rounds=True)


def _lines(effort: Effort) -> Workload:
    shapes = (8, 64), (16, 64), (64, 64), (8, 200)
    jobs = {**{f"short-{size}B-{cpus}cpus": _short(effort, size, cpus, count=1024)
               for size, cpus in shapes},
            **{f"replace-{size}B-{cpus}cpus": _replace(effort, size, cpus, 2000, count=2048)
               for size, cpus in shapes}}
    return Workload("lines", "Cache lines for each object, with every CPU active", _PER_CPU,
                    {case: {**job, "min_ms": 0, "window": 32} for case, job in jobs.items()},
                    ("lines_used", "lines_written"), Method.CACHE_LINES,
                    ("pcpu-keep", "librseq-*", "padded-glibc"))


def _memory(effort: Effort) -> Iterator[Workload]:
    def pools(name: str, title: str, cases: dict[str, Job], shown: tuple[str, ...],
              *without: str) -> Workload:
        return Workload(name, title, (Field.POOL,), cases, shown, Method.MEMORY,
                        ("pcpu-keep", "librseq-init", *without))

    million = 1_000_000 // effort.shrink
    sizes = ("grown_bytes", "needed_bytes")
    yield pools("dense", f"{million:,} objects written on every CPU, then replaced at random",
                {f"{size}B-64cpus": _job("dense", size, live=million, count=million, cpus=64,
                                         active=64, writers=64, touch="one")
                 for size in (8, 12)}, sizes)
    yield pools("sparse", f"{million:,} objects, of which four CPUs write all and the others few",
                {f"{size}B-64cpus": _job("sparse", size, live=million, cpus=64, active=64,
                                         writers=4) for size in (8, 64)}, sizes)
    yield pools("decay", f"Bursts of {million:,} objects written on two CPUs, then light use",
                {"64B": _job("decay", 64, live=million, cpus=2,
                             min_ms=15_000 if effort.pass_ms else 0)},
                ("grown_bytes",), "librseq-*")
    yield pools("templates", f"{million:,} objects with an initial value, 2 of 512 CPUs active",
                {"64B": _job("dense", 64, live=million, cpus=512, active=2, fill=0x5a)},
                ("mappings", "grown_bytes"), "librseq-*")


def _heap_jobs(effort: Effort, threads: int) -> dict[str, Job]:
    """A crowd's threads hold less each, so that all of them fit in memory."""
    live = min(1000, 16384 // threads)
    return {
        "small": _steady(effort, "recycle", "16-256", 200_000, threads, live=32),
        "random": _steady(effort, "churn", "16-8000", 200_000, threads, live=live, shared=1000),
        "pipeline": _steady(effort, "pipeline", "16-512", 200_000, threads, live=256),
        "server": _steady(effort, "server", "16-1024", 100_000, threads, live=live),
        "large": _steady(effort, "churn", "32k-1M", 2000, threads, live=max(32 // threads, 1),
                         touch="pages"),
    }


def _synchronisation(effort: Effort) -> Iterator[Workload]:
    def job(workload: str, threads: int, count: int, slow: int = 0) -> Job:
        return {"workload": workload, "threads": threads, "slow": slow, "min_ms": effort.pass_ms,
                "count": max(count // effort.shrink, 2 * threads)}

    for name, title, slow_case in (
            ("lock", "Lock the caller's copy, add to it and unlock it", "remote"),
            ("rwlock", "Take and release a read lock", "writer"),
            ("ref", "Get and put a reference", "kill")):
        yield Workload(name, title, (Field.SYNC,),
                       {"1t": job(name, 1, 100_000), "2t": job(name, 2, 100_000),
                        slow_case: job(name, 2, 20, slow=1)},
                       without=() if name == "rwlock" else ("liburcu",))


def _ordinary(effort: Effort) -> Iterator[Workload]:
    yield Workload("cache", "Allocate ordinary objects of one size, write, free; warm", _ORDINARY,
                   {f"{size}B-x{live}": _steady(effort, "recycle", size, 100_000, live=live)
                    for size in (64, 512) for live in (1, 32, 1000)})
    yield Workload("heap", "malloc and free", _HEAP,
                   {f"{name}-{threads}t": _heap_jobs(effort, threads)[name]
                    for name in _heap_jobs(effort, 1) for threads in (1, 2, CROWD)},
                   ("ns", "peak_bytes", "faults"))
    yield Workload("idle", "Live threads that have each used and freed many sizes", _HEAP,
                   {f"{CROWD}t": _job("idle", "16-32k", threads=CROWD, live=64, touch="pages")},
                   ("resident_bytes",))
    yield Workload("holes", "Fill the heap, then free every other 64 KiB", _HEAP,
                   {f"{size}B": _job("holes", size, live=(128 << 20) // size // effort.shrink)
                    for size in (1024, 65536)}, ("mappings", "resident_bytes"))


def _single_calls(effort: Effort) -> Iterator[Workload]:
    calls = 100_000 // effort.shrink
    latencies = ("p50_ns", "p999_ns", "worst_ns")
    yield Workload("latency", "One call for a per-CPU object, with one reading of the clock",
                   _PER_CPU, {"4-256B": _job("latency", "4-256", live=calls, count=calls, cpus=2)},
                   latencies)
    yield Workload("heap-latency", "One call of malloc or free, with one reading of the clock",
                   _HEAP, {"16-1024B": _job("latency", "16-1024", live=calls, count=calls)},
                   latencies)
    yield Workload("syscalls", "Per-CPU objects under strace", _PER_CPU,
                   {"written-64B": _bulk(effort, 64, "word"), "churn": _churn(effort)},
                   ("syscalls",), Method.STRACE)
    yield Workload("heap-syscalls", "malloc and free under strace, on one thread", _HEAP,
                   {name: job for name, job in _heap_jobs(effort, 1).items() if name != "server"},
                   ("syscalls",), Method.STRACE)
    counts = ("instructions", "instructions_no_rseq")
    yield Workload("paths", "Fast paths for per-CPU objects, under callgrind", _PER_CPU,
                   {"64B": _job("paths", 64, count=1000)}, counts, Method.CALLGRIND)
    yield Workload("heap-paths", "Fast paths for ordinary objects, under callgrind", _ORDINARY,
                   {"64B": _job("paths", 64, count=1000)}, counts, Method.CALLGRIND)


def workloads(effort: Effort) -> list[Workload]:
    return [*_per_cpu(effort), *_all_active(effort), _scrape(effort), *_long_running(effort),
            _lines(effort), *_memory(effort), *_synchronisation(effort), *_ordinary(effort),
            *_single_calls(effort)]


def select(candidates: list[Workload], patterns: list[str]) -> list[Workload]:
    """Keeps the cases that match a shell pattern of WORKLOAD or WORKLOAD/CASE."""
    def matches(pattern: str, workload: Workload, case: str) -> bool:
        return fnmatchcase(f"{workload.name}/{case}" if "/" in pattern else workload.name, pattern)

    for pattern in patterns:
        if not any(matches(pattern, w, case) for w in candidates for case in w.cases):
            raise BenchError(f"no workload matches {pattern!r}; --list shows them")
    narrowed = [replace(workload, cases={
        case: job for case, job in workload.cases.items()
        if any(matches(pattern, workload, case) for pattern in patterns or ["*"])})
        for workload in candidates]
    return [workload for workload in narrowed if workload.cases]
