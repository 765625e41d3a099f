"""Each kind of case that needs no other tool runs, small, and gives the figures of its tables."""

import unittest
from dataclasses import replace

from pcpu_bench import catalog, schedule
from pcpu_bench.results import Cell, Results
from support import CONTENDERS

TINY = catalog.Effort(rounds=1, sure_rounds=1, case_seconds=0, pass_ms=0, shrink=1000)
NAMES = ("pcpu", "pcpu-cid", "pcpu-file", "librseq-init", "padded-glibc", "atomic", "shards",
         "plain", "pcpu-sync", "pthread", "liburcu", "pcpu-cache", "pcpu-malloc")


def limited(job):
    """Counters get two CPUs, since more may need a namespace; test_series.py has those."""
    limits = {"threads": 6, "active": 8, "writers": 8}
    if job.get("counters"):
        limits.update(cpus=2, active=2)
    return {name: min(value, limits[name]) if name in limits else value
            for name, value in job.items()}


def small(workload):
    """In a workload with many cases, one stands for all that differ only in sizes and counts."""
    kinds = {(job["workload"], job.get("threads"), job.get("live") == 1, job.get("active") == 0,
              job.get("scrape"), job.get("counters"), job.get("turnovers")): case
             for case, job in workload.cases.items()}
    cases = kinds.values() if workload.few_rounds else workload.cases
    return replace(workload, cases={case: limited(workload.cases[case]) for case in cases},
                   without=tuple(name for name in workload.without if name != "padded-glibc"))


class Catalog(unittest.TestCase):
    def test_every_kind_of_case(self):
        results = Results([small(workload) for workload in catalog.workloads(TINY)
                           if workload.method in (catalog.Method.TIME, catalog.Method.MEMORY)])
        schedule.register(results, [CONTENDERS[name] for name in NAMES])
        schedule.measure(results, TINY)
        self.assertEqual(results.failures, [])
        for workload in results.workloads:
            rows = results.rows(workload.name)
            self.assertEqual({row.split()[0] for row in rows}, set(workload.cases))
            for cell in (Cell(workload.name, row, contender.name, metric) for row in rows
                         for contender in results.entrants(workload) for metric in workload.shown):
                self.assertIn(cell, results.samples)
