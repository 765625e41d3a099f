"""Runs under strace, callgrind or the CPU profiler. None of them is timed."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from . import BenchError, worker
from .catalog import Job
from .contenders import Contender
from .worker import Readings

_PROFILER = "libprofiler.so.0"
_PROFILE_MS = 1000

# Bytes, ways and line size. The last level, which is the one counted, is as large as in meter.c.
_CACHES = ("--I1=32768,8,64", "--D1=1024,2,64", "--LL=262144,256,64")

# The brackets of a phase, as in meter.h.
_BEGIN, _END = "close(-1001)", "close(-1002)"


def calls_in_phases(trace: Iterable[str]) -> list[int]:
    """How many system calls strace -f saw between each pair of brackets."""
    counts, count = [], 0
    for line in trace:
        if _BEGIN in line:
            count = 0
        elif _END in line:
            counts.append(count)
        elif re.match(r"\d+ +\w+\(", line):
            count += 1
    return counts


def system_calls(contender: Contender, job: Job) -> Readings:
    with TemporaryDirectory() as folder:
        trace = Path(folder, "trace")
        phases = worker.run(contender, {**job, "min_ms": 0},
                            under=["strace", "-f", "-o", str(trace)]).phases
        with open(trace, errors="replace") as lines:
            counts = calls_in_phases(lines)
    if len(counts) != len(phases):
        raise BenchError(f"strace saw {len(counts)} phases of {len(phases)}")
    return {name: {"syscalls": 1e6 * count / phase["operations"]}
            for (name, phase), count in zip(phases.items(), counts)}


def _callgrind(profile: Path) -> list[str]:
    return ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={profile}",
            "--compress-strings=no", "--compress-pos=no"]


def instructions_in_paths(profile: Iterable[str]) -> Counter[str]:
    """For each counted_* function of calls.c, what it calls; for an inline add, all of it."""
    totals: Counter[str] = Counter()
    path, in_call = "", False
    for line in profile:
        if line.startswith("fn="):
            counted = re.match(r"fn=counted_([a-z]+)", line)
            path = counted[1] if counted else ""
        elif line.startswith("calls="):
            in_call = True
        elif line[:1].isdigit():
            if path == "add" or (path and in_call):
                totals[path] += int(line.split()[1])
            in_call = False
    return totals


def instructions(contender: Contender, job: Job) -> Readings:
    """Valgrind has no rseq. process.c explains how the second run gets on to those paths."""
    readings: Readings = {}
    for metric, presented in ("instructions_no_rseq", "0"), ("instructions", "1"):
        with TemporaryDirectory() as folder:
            profile = Path(folder, "profile")
            process = worker.run(
                contender, job, settings={"BENCH_PRESENT_RSEQ": presented},
                under=_callgrind(profile)).process
            totals = instructions_in_paths(profile.read_text(errors="replace").splitlines())
        if not totals:
            raise BenchError("callgrind found no counted function: is the worker stripped?")
        if process["rseq"] == (presented == "1"):
            for path, total in sorted(totals.items()):
                readings.setdefault(path, {})[metric] = total / int(job["count"])
    return readings


def cache_events(profile: Iterable[str]) -> tuple[Counter[str], Counter[str]]:
    """The totals of callgrind's events, and the share of them that is lines_evict()'s own."""
    totals: Counter[str] = Counter()
    evicting: Counter[str] = Counter()
    events: list[str] = []
    in_evict = False
    for line in profile:
        if line.startswith("events:"):
            events = line.split()[1:]
        elif line.startswith("fn="):
            in_evict = line.startswith("fn=lines_evict")
        elif line.startswith("totals:") or (in_evict and line[:1].isdigit()):
            counts = dict(zip(events, map(int, line.split()[1:])))
            (totals if line.startswith("totals:") else evicting).update(counts)
    return totals, evicting


def cache_lines(contender: Contender, job: Job) -> Readings:
    """Counts the misses and write-backs of a simulated cache, which meter.c empties regularly."""
    with TemporaryDirectory() as folder:
        profile = Path(folder, "profile")
        phase = worker.run(
            contender, job, settings={"BENCH_PRESENT_RSEQ": "1"},
            under=[*_callgrind(profile), "--toggle-collect=lines_measure*", "--cache-sim=yes",
                   "--simulate-wb=yes", *_CACHES]).phases[""]
        totals, evicting = cache_events(profile.read_text(errors="replace").splitlines())
    if not evicting:
        raise BenchError("callgrind found no counted function: is the worker stripped?")
    used = sum(totals[event] - evicting[event] for event in ("DLmr", "DLmw"))
    written = sum(totals[event] for event in ("ILdmr", "DLdmr", "DLdmw"))
    return {"": {"lines_used": used / phase["operations"],
                 "lines_written": written / phase["operations"]}}


def profile(contender: Contender, job: Job, path: Path) -> None:
    """Has gperftools write `path`."""
    path.unlink(missing_ok=True)
    worker.run(contender, {**job, "min_ms": _PROFILE_MS}, preload=_PROFILER,
               settings={"CPUPROFILE": str(path), "CPUPROFILE_FREQUENCY": "1000"})
    if not path.exists():
        raise BenchError(f"no profile was written: it needs {_PROFILER} "
                         "(Debian's libgoogle-perftools4)")
