"""The order of the runs.

A machine's speed drifts, so the contenders take turns: a round runs each of them once on each case
of a workload, and the next round starts with the next contender.
"""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from . import BenchError, Skipped, probes, worker
from .catalog import Effort, Field, Job, Method, Workload
from .contenders import Contender
from .results import Failure, Results
from .worker import Readings


def _plain_run(contender: Contender, job: Job) -> Readings:
    return worker.run(contender, job).readings()


_MEASURE: dict[Method, Callable[[Contender, Job], Readings]] = {
    Method.TIME: _plain_run,
    Method.MEMORY: _plain_run,
    Method.STRACE: probes.system_calls,
    Method.CALLGRIND: probes.instructions,
    Method.CACHE_LINES: probes.cache_lines,
}
_TOOLS = {Method.STRACE: "strace", Method.CALLGRIND: "valgrind", Method.CACHE_LINES: "valgrind"}


def show_progress(text: str = "") -> None:
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{text[:width]}\x1b[K", end="", file=sys.stderr, flush=True)


def register(results: Results, candidates: list[Contender]) -> None:
    """Registers the candidates that have a workload and pass a trial run."""
    for contender in candidates:
        if not any(contender.enters(workload) for workload in results.workloads):
            continue
        try:
            trial = "rwlock" if contender.field is Field.SYNC else "recycle"
            process = worker.run(contender, {"workload": trial}).process
        except BenchError as error:
            if not contender.needs:
                raise BenchError(f"{contender.name}: {error}") from None
            results.skipped[contender.name] = f"needs {contender.needs} ({error})"
            continue
        results.contenders.append(contender)
        results.conditions["build"] = process["build"]
        if contender.ours:
            results.conditions["pcpu's paths"] = "rseq" if process["rseq"] else "without rseq"
    if not results.contenders:
        raise BenchError("; ".join(["none of these contenders can run these workloads", *(
            f"{name} {why}" for name, why in results.skipped.items())]))


def _turns(entrants: list[Contender], round_number: int) -> list[Contender]:
    first = round_number % len(entrants)
    return entrants[first:] + entrants[:first]


def _measure(results: Results, workload: Workload, effort: Effort, label: str) -> None:
    rounds = min(effort.rounds, effort.sure_rounds) if workload.few_rounds else effort.rounds
    if workload.method is not Method.TIME:
        rounds = 1
    spent_seconds = dict.fromkeys(workload.cases, 0.0)
    failed = set()
    for round_number in range(rounds):
        for case, job in workload.cases.items():
            if round_number >= effort.sure_rounds and spent_seconds[case] > effort.case_seconds:
                continue
            start = time.monotonic()
            for contender in _turns(results.entrants(workload), round_number):
                if (case, contender) in failed:
                    continue
                show_progress(f"{label}/{case}, round {round_number + 1}: {contender.name}")
                try:
                    readings = _MEASURE[workload.method](contender, job)
                    results.add(workload.name, case, contender.name, readings)
                except Skipped as why:
                    results.skipped[f"{contender.name} in {workload.name}/{case}"] = str(why)
                    failed.add((case, contender))
                except BenchError as error:
                    results.failures.append(
                        Failure(workload.name, case, contender.name, str(error)))
                    failed.add((case, contender))
            spent_seconds[case] += time.monotonic() - start


def measure(results: Results, effort: Effort) -> None:
    for number, workload in enumerate(results.workloads, 1):
        tool = _TOOLS.get(workload.method)
        if tool and not shutil.which(tool):
            results.skipped[workload.name] = f"needs {tool}"
        elif results.entrants(workload):
            label = f"[{number}/{len(results.workloads)}] {workload.name}"
            _measure(results, workload, effort, label)


def profile(results: Results, folder: Path) -> Iterator[tuple[Path, Path]]:
    """Runs each timed case once more, and yields the worker and the profile that it wrote."""
    for workload in results.workloads:
        if workload.method is not Method.TIME:
            continue
        for case, job in workload.cases.items():
            for contender in results.entrants(workload):
                path = folder / f"{workload.name}-{case}-{contender.name}.prof"
                show_progress(f"profiling {path.name}")
                try:
                    probes.profile(contender, job, path)
                except Skipped:
                    continue
                except BenchError as error:
                    raise BenchError(f"{path}: {error}") from None
                yield contender.worker, path
