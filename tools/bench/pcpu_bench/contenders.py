"""Who is measured. A contender is a worker, a way to set it up, and the malloc beneath it."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from . import BenchError
from .catalog import Field, Workload

_GPERFTOOLS = "libtcmalloc_minimal.so.4"


@dataclass(frozen=True)
class Contender:
    name: str
    description: str
    field: Field
    worker: Path
    variant: str = "default"
    malloc: str = ""  # a library to preload
    ours: bool = False
    needs: str = ""   # what to install if it cannot run; without this it is an error

    def enters(self, workload: Workload) -> bool:
        return workload.admits(self.name, self.field)


def built_in(home: Path) -> list[Contender]:
    pool, librseq, padded, cache, malloc = (
        home / f"worker-{name}" for name in ("pool", "librseq", "padded", "cache", "malloc"))
    needs_librseq = "a librseq that pkg-config finds when pcpu is configured"
    needs_gperftools = "Debian's libtcmalloc-minimal4"
    array = "a cache-line-padded array from calloc, sched_getcpu and an atomic add"
    return [
        Contender("pcpu", "a pool with its defaults", Field.POOL, pool, ours=True),
        Contender("pcpu-keep", "a pool with reserve_bytes = SIZE_MAX, which like librseq's returns "
                  "no page", Field.POOL, pool, "keep", ours=True),
        Contender("pcpu-cid", "a pool indexed by concurrency id", Field.CID_POOL, pool, "cid",
                  ours=True),
        Contender("pcpu-file", "a pool in a memfd, with a stride of 16 MiB", Field.FILE_POOL, pool,
                  "file", ours=True),
        Contender("librseq-zero", "librseq's mempool, COW_ZERO", Field.POOL, librseq, "cow-zero",
                  needs=needs_librseq),
        Contender("librseq-init", "librseq's mempool, COW_INIT", Field.POOL, librseq, "cow-init",
                  needs=needs_librseq),
        Contender("padded-glibc", f"{array}, under glibc", Field.PADDED, padded),
        Contender("padded-gperftools", f"{array}, under gperftools", Field.PADDED, padded,
                  malloc=_GPERFTOOLS, needs=needs_gperftools),
        Contender("atomic", "one word that all threads share, and an atomic add", Field.COUNTER,
                  home / "worker-atomic"),
        Contender("shards", "an array of all counters for each thread, with a thread for each CPU",
                  Field.COUNTER, home / "worker-shards"),
        Contender("plain", "the limit: one word, and an increment that is safe for one thread only",
                  Field.COUNTER, home / "worker-plain"),
        Contender("pcpu-sync", "pcpu's lock, read-write lock and reference count", Field.SYNC,
                  home / "worker-sync", ours=True),
        Contender("pthread", "a pthread_mutex for each CPU, a pthread_rwlock, or one shared atomic",
                  Field.SYNC, home / "worker-pthread"),
        Contender("liburcu", "liburcu's membarrier flavour, inlined", Field.SYNC,
                  home / "worker-liburcu", needs="Debian's liburcu-dev, and the build folder"),
        Contender("pcpu-cache", "an object cache with its defaults", Field.CACHE, cache, ours=True),
        Contender("pcpu-malloc", "libpcpu-malloc.so", Field.MALLOC, malloc,
                  malloc=str(home.parent / "libpcpu-malloc.so.0"), ours=True),
        Contender("glibc", "the C library's malloc", Field.MALLOC, malloc),
        Contender("gperftools", _GPERFTOOLS, Field.MALLOC, malloc, malloc=_GPERFTOOLS,
                  needs=needs_gperftools),
        Contender("jemalloc", "libjemalloc.so.2", Field.MALLOC, malloc, malloc="libjemalloc.so.2",
                  needs="Debian's libjemalloc2"),
        Contender("mimalloc", "libmimalloc.so.2", Field.MALLOC, malloc, malloc="libmimalloc.so.2",
                  needs="Debian's libmimalloc2.0"),
    ]


def from_library(home: Path, argument: str) -> Contender:
    """The contender for [NAME=]LIBRARY, where LIBRARY is a file or a name that ld.so finds."""
    named = re.fullmatch(r"([^=/]+)=(.*)", argument)
    library = named[2] if named else argument
    file = Path(library).name
    name = named[1] if named else re.sub(r"^lib|\.so(\.\d+)*$", "", file)
    if Path(library).is_file():
        library = str(Path(library).absolute())
    elif "/" in library or not library:
        raise BenchError(f"--malloc: there is no file {library!r}")
    if not re.fullmatch(r"[A-Za-z0-9][\w.+-]*", name, re.ASCII):
        raise BenchError(f"--malloc: {name!r} is no name for a contender; write NAME=LIBRARY, "
                         "with letters, digits and . _ + - in NAME")
    return Contender(name, file, Field.MALLOC, home / "worker-malloc", malloc=library)


def select(home: Path, patterns: list[str], libraries: list[str]) -> list[Contender]:
    """The built-in contenders that match a shell pattern, and one for each library."""
    known = built_in(home)
    added = [from_library(home, library) for library in libraries]
    names = [contender.name for contender in known + added]
    for name in names:
        if names.count(name) > 1:
            raise BenchError(f"--malloc: two contenders are called {name}; write NAME=LIBRARY")
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise BenchError(f"no contender matches {pattern!r}; --list shows them")
    return [contender for contender in known
            if any(fnmatchcase(contender.name, pattern) for pattern in patterns or ["*"])] + added
