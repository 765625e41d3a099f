"""Every timed case of the catalog runs, small, and gives every figure that its tables show."""

import unittest
from dataclasses import replace

from pcpu_bench import catalog, schedule, targets
from pcpu_bench.results import Cell, Results
from support import CONTENDERS

TINY = catalog.Effort(rounds=1, sure_rounds=1, case_seconds=0, pass_ms=0, shrink=1000)
NAMES = "pcpu", "librseq-init", "padded-glibc", "pcpu-cache", "pcpu-malloc"


def small(workload):
    return replace(workload, cases={case: {**job, "threads": min(job.get("threads", 1), 6)}
                                    for case, job in workload.cases.items()})


class Catalog(unittest.TestCase):
    def test_every_case(self):
        results = Results([small(workload) for workload in catalog.workloads(TINY)
                           if workload.method is catalog.Method.TIME])
        schedule.register(results, [CONTENDERS[name] for name in NAMES])
        schedule.measure(results, TINY)
        self.assertEqual(results.failures, [])
        for workload in results.workloads:
            rows = results.rows(workload.name)
            self.assertEqual({row.split()[0] for row in rows}, set(workload.cases))
            bounded = [each.metric for each in targets.TARGETS if each.workload == workload.name]
            self.assertLessEqual(set(bounded), set(workload.shown))
            for cell in (Cell(workload.name, row, contender.name, metric) for row in rows
                         for contender in results.entrants(workload) for metric in workload.shown):
                self.assertIsNotNone(results.median(cell), cell)
