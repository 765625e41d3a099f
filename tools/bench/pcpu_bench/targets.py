"""What pcpu must reach. A target bounds a ratio of medians, and is met if every row meets it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from statistics import geometric_mean
from typing import Optional

from .results import METRICS, Cell, Results


@dataclass(frozen=True)
class Target:
    workload: str
    text: str
    rivals: tuple[str, ...] = ("*",)  # patterns; the best peer that matches sets the mark
    rows: str = "*"                   # patterns, with | between them
    metric: str = "ns"
    speed: Optional[float] = None  # theirs / ours is at least this,
    cost: Optional[float] = None   # or else ours / theirs is at most this
    own_row: str = ""              # sets the mark, in place of a rival
    own_metric: str = ""           # the same, from the row itself
    mean: bool = False             # compares the geometric mean of the rows

    def ratio(self, ours: float, theirs: float) -> float:
        above, below = (theirs, ours) if self.speed else (ours, theirs)
        return above / below if below > 0 else math.inf

    def covers(self, row: str) -> bool:
        return any(fnmatchcase(row, pattern) for pattern in self.rows.split("|"))

    def margin(self, ratio: float) -> float:
        """Negative for a miss."""
        return ratio - self.speed if self.speed else (self.cost or 0) - ratio


_LIBRSEQ = ("librseq-*",)
_PADDED = ("padded-gperftools",)

TARGETS = (
    Target("zeroed", "at 2 CPUs, against librseq", _LIBRSEQ, "*-2cpus", speed=3),
    Target("zeroed", "at 512 CPUs, against librseq", _LIBRSEQ, "*-512cpus", speed=100),
    Target("init", "at 2 CPUs, against librseq", _LIBRSEQ, "*-2cpus", speed=2),
    Target("init", "at 512 CPUs, against librseq", _LIBRSEQ, "*-512cpus", speed=50),
    Target("untouched", "against librseq", _LIBRSEQ, speed=5),
    Target("written", "against every peer", speed=1),
    Target("churn", "against librseq", _LIBRSEQ, speed=2),
    Target("churn", "against librseq", _LIBRSEQ, metric="grown_bytes", cost=0.8),
    Target("threads", "two against one", rows="2t", own_row="1t", speed=1.8),
    Target("threads", "256 against two", rows="256t", own_row="2t", speed=0.9),
    Target("add", "against sched_getcpu and an atomic", ("padded-*",), speed=3),
    Target("add", "against librseq", _LIBRSEQ, cost=1.25),
    Target("short", "8 bytes at 64 and 200 CPUs, against padded", _PADDED,
           "8B-64cpus*|8B-200cpus", cost=0.5),
    Target("short", "8 bytes at 512 CPUs, against padded", _PADDED, "8B-512cpus*", cost=0.33),
    Target("short", "12 to 64 bytes from 64 CPUs, against padded", _PADDED,
           "??B-64cpus*|??B-???cpus*", cost=1.5),
    Target("short", "against librseq", _LIBRSEQ, cost=1),
    Target("replace", "8 to 16 bytes from 64 CPUs, against padded", _PADDED,
           "8B-[!8]*|1?B-[!8]*", cost=0.67),
    Target("replace", "24 to 64 bytes from 64 CPUs, against padded", _PADDED, "[236]?B-[!8]*",
           cost=2),
    Target("replace", "against librseq", _LIBRSEQ, cost=1),
    Target("pair", "to 128 bytes, against padded", _PADDED, "?B|??B|1??B", cost=1.1),
    Target("pair", "to 128 bytes, against librseq", _LIBRSEQ, "?B|??B|1??B", speed=2),
    Target("pair", "against padded", _PADDED, cost=1.5),
    Target("distinct", "against librseq", _LIBRSEQ, cost=1),
    Target("shuffle", "against padded", _PADDED, cost=1),
    # A time is over the operations of both threads, so each may take 1.4 times as long as one.
    *(Target("fill", f"{size} bytes, two threads against one", rows=f"{size}B-2t",
             own_row=f"{size}B-1t", cost=0.7) for size in (8, 64)),
    Target("refill", "cold, against padded", _PADDED, "* cold", cost=1),
    Target("refill", "the third refill, against padded", _PADDED, "* third", cost=1.25),
    *(Target("cid", f"{name}, 512 CPUs active against none", rows=f"{name}-512active",
             own_row=f"{name}-0active", metric=metric, cost=1.25)
      for name, metric in (("short", "ns"), ("replace", "ns"), ("replace", "grown_bytes"))),
    Target("scrape", "many counters in one call, against padded", _PADDED, "many-*|array-*",
           speed=4),
    Target("dense", "against the objects' bytes", metric="grown_bytes", own_metric="needed_bytes",
           cost=1.3),
    Target("sparse", "against the pages written", metric="grown_bytes", own_metric="needed_bytes",
           cost=1.15),
    *(Target("decay", f"{text}, against a full pool", rows=f"64B {phase}", own_row="64B filled",
             metric="grown_bytes", cost=0.1)
      for phase, text in (("freed", "after a first burst"), ("rested", "after light use"))),
    Target("cache", "against every peer", speed=1),
    Target("heap", "geometric mean, against gperftools", ("gperftools",), cost=1, mean=True),
    Target("heap", "geometric mean, against the fastest peer", cost=1, mean=True),
    Target("heap", "each case, against its fastest peer", cost=1.3),
    Target("heap", "against gperftools", ("gperftools",), metric="peak_bytes", cost=1.25),
    Target("idle", "against the thread-caching peers", ("gperftools", "jemalloc", "mimalloc*"),
           metric="resident_bytes", cost=0.5),
)

# The cache's target is not the heap's, though pcpu-malloc runs beside it.
_UNJUDGED = {("cache", "pcpu-malloc")}


@dataclass(frozen=True)
class Comparison:
    row: str
    rival: str
    ratio: float
    met: bool


@dataclass(frozen=True)
class Verdict:
    target: Target
    contender: str
    comparisons: list[Comparison]  # the worst first; none if nothing set a mark

    @property
    def outcome(self) -> str:
        if not self.comparisons:
            return "not judged"
        return "met" if self.comparisons[0].met else "missed"


def _comparisons(results: Results, target: Target, contender: str) -> Iterator[Comparison]:
    def median(row: str, name: str) -> Optional[float]:
        return results.median(Cell(target.workload, row, name, target.metric))

    def score(rows: list[str], name: str) -> Optional[float]:
        medians = [value for row in rows if (value := median(row, name)) is not None]
        if len(medians) < len(rows):
            return None
        return geometric_mean(medians) if target.mean else medians[0]

    rivals = [peer.name for peer in results.contenders if not peer.ours
              and any(fnmatchcase(peer.name, pattern) for pattern in target.rivals)]
    rows = [row for row in results.rows(target.workload) if target.covers(row)]
    groups = {f"mean of {len(rows)}": rows} if target.mean and rows else {r: [r] for r in rows}
    for label, group in groups.items():
        if target.own_row:
            scores = {target.own_row: median(target.own_row, contender)}
        elif target.own_metric:
            scores = {METRICS[target.own_metric].title:
                      results.median(Cell(target.workload, label, contender, target.own_metric))}
        else:
            scores = {rival: score(group, rival) for rival in rivals}
        marks = [(value, rival) for rival, value in scores.items() if value is not None]
        if marks and (ours := score(group, contender)) is not None:
            theirs, rival = min(marks)
            ratio = target.ratio(ours, theirs)
            yield Comparison(label, rival, ratio, target.margin(ratio) >= 0)


def _verdict(results: Results, target: Target, contender: str) -> Verdict:
    """A contender that failed in any case of the workload cannot be said to have met anything."""
    if any((f.workload, f.contender) == (target.workload, contender) for f in results.failures):
        return Verdict(target, contender, [])
    return Verdict(target, contender, sorted(_comparisons(results, target, contender),
                                             key=lambda each: target.margin(each.ratio)))


def evaluate(results: Results) -> list[Verdict]:
    return [_verdict(results, target, contender.name)
            for workload in results.workloads
            for target in TARGETS if target.workload == workload.name
            for contender in results.entrants(workload)
            if contender.ours and (workload.name, contender.name) not in _UNJUDGED]
