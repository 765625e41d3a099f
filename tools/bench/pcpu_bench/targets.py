"""What pcpu must reach. A target bounds a ratio of medians, and is met if every row meets it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from statistics import geometric_mean
from typing import Optional

from .results import Cell, Results


@dataclass(frozen=True)
class Target:
    workload: str
    text: str
    rivals: tuple[str, ...] = ("*",)  # patterns; the best peer that matches sets the mark
    rows: str = "*"
    metric: str = "ns"
    speed: Optional[float] = None  # theirs / ours is at least this,
    cost: Optional[float] = None   # or else ours / theirs is at most this
    own_row: str = ""              # sets the mark, in place of a rival
    mean: bool = False             # compares the geometric mean of the rows

    def ratio(self, ours: float, theirs: float) -> float:
        above, below = (theirs, ours) if self.speed else (ours, theirs)
        return above / below if below > 0 else math.inf

    def margin(self, ratio: float) -> float:
        """Negative for a miss."""
        return ratio - self.speed if self.speed else (self.cost or 0) - ratio


_LIBRSEQ = ("librseq-*",)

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
    rows = [row for row in results.rows(target.workload) if fnmatchcase(row, target.rows)]
    groups = {f"mean of {len(rows)}": rows} if target.mean and rows else {r: [r] for r in rows}
    for label, group in groups.items():
        if target.own_row:
            scores = {target.own_row: median(target.own_row, contender)}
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
