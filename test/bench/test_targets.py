"""From samples to verdicts, and to the report."""

import json
import unittest

from pcpu_bench import catalog, document, markdown, targets
from pcpu_bench.results import Failure
from support import made_up


def verdicts(results):
    """For each target, its outcome and its worst comparison."""
    return [(verdict.outcome, *((each.row, each.rival, round(each.ratio, 3))
                                for each in verdict.comparisons[:1]))
            for verdict in targets.evaluate(results)]


class Verdicts(unittest.TestCase):
    def test_the_worst_case_against_the_best_named_peer_decides(self):
        results = made_up("zeroed", {
            "4B-2cpus": {"pcpu": 10, "librseq-zero": 90, "librseq-init": 50, "padded-glibc": 1},
            "16B-2cpus": {"pcpu": 10, "librseq-zero": 29, "librseq-init": 50},
            "4B-512cpus": {"pcpu": [1, 10, 500], "librseq-zero": 1000},
        })
        self.assertEqual(verdicts(results), [("missed", ("16B-2cpus", "librseq-zero", 2.9)),
                                             ("met", ("4B-512cpus", "librseq-zero", 100))])

    def test_a_cost_is_bounded_from_above(self):
        for ours, outcome in (80, "met"), (81, "missed"):
            results = made_up("churn", {"4-256B": {"pcpu": ours, "librseq-zero": 100}},
                              "grown_bytes")
            self.assertEqual(verdicts(results)[1],
                             (outcome, ("4-256B", "librseq-zero", ours / 100)))

    def test_the_mean_is_against_one_peer_and_each_case_against_any(self):
        results = made_up("heap", {
            "small-1t": {"pcpu-malloc": 2, "gperftools": 1, "jemalloc": 9},
            "large-1t": {"pcpu-malloc": 2, "gperftools": 16, "jemalloc": 1},
        })
        self.assertEqual(verdicts(results)[:3], [("met", ("mean of 2", "gperftools", 0.5)),
                                                 ("met", ("mean of 2", "jemalloc", 0.667)),
                                                 ("missed", ("small-1t", "gperftools", 2))])

    def test_a_peer_that_lacks_a_case_sets_no_mean(self):
        results = made_up("heap", {"small-1t": {"pcpu-malloc": 2, "glibc": 4, "jemalloc": 1},
                                   "large-1t": {"pcpu-malloc": 2, "glibc": 4}})
        self.assertEqual(verdicts(results)[:2],
                         [("not judged",), ("met", ("mean of 2", "glibc", 0.5))])

    def test_threads_are_compared_with_fewer_threads(self):
        results = made_up("threads", {"1t": {"pcpu": 20}, "2t": {"pcpu": 10}, "256t": {"pcpu": 16}})
        self.assertEqual(verdicts(results),
                         [("met", ("2t", "1t", 2)), ("missed", ("256t", "2t", 0.625))])

    def test_our_own_contenders_are_no_peers(self):
        results = made_up("cache", {"64B-x1": {"pcpu-cache": 2, "pcpu-malloc": 1, "glibc": 4}})
        self.assertEqual(verdicts(results), [("met", ("64B-x1", "glibc", 2))])

    def test_a_failure_meets_no_target(self):
        results = made_up("written", {"4B cold": {"pcpu": 1, "padded-glibc": 2}})
        self.assertEqual(verdicts(results)[0][0], "met")
        results.failures.append(Failure("written", "16B", "pcpu", "Segmentation fault"))
        self.assertEqual(verdicts(results), [("not judged",)])

    def test_every_target_has_cases(self):
        for target in targets.TARGETS:
            catalog.select(catalog.workloads(catalog.FULL),
                           [f"{target.workload}/{rows.split()[0]}"
                            for rows in f"{target.rows}|{target.own_row or '*'}".split("|")])

    def test_from_64_cpus_each_case_has_one_bound_against_padded(self):
        for workload in catalog.select(catalog.workloads(catalog.FULL), ["short", "replace"]):
            for case, job in workload.cases.items():
                size, cpus = job["sizes"], job["cpus"]
                bound = {"short": 1.5 if size > 8 else 0.5 if cpus < 512 else 0.33,
                         "replace": 2 if size > 16 else 0.67}[workload.name]
                self.assertEqual([each.cost for each in targets.TARGETS
                                  if each.workload == workload.name and each.covers(case)
                                  and each.rivals == ("padded-gperftools",)],
                                 [bound] if cpus >= 64 else [], case)

    def test_memory_is_compared_with_what_was_written(self):
        for grown, outcome in (130, "met"), (131, "missed"):
            results = made_up("dense", {"8B-64cpus": {"pcpu": grown}}, "grown_bytes")
            results.add("dense", "8B-64cpus", "pcpu", {"": {"needed_bytes": 100}})
            self.assertEqual(verdicts(results),
                             [(outcome, ("8B-64cpus", "size of what was written", grown / 100))])


class Reports(unittest.TestCase):
    def test_a_figure_is_the_median_and_its_spread(self):
        results = made_up("add", {"1t": {"pcpu": [1, 18, 20, 22, 900]}, "2t": {"padded-glibc": 3}})
        self.assertRegex(markdown.render(results, []),
                         r"\| 1t +\| +20 ±10% \| +- \| +5 \|\n\| 2t +\| +- \| +3 \| +1 \|")

    def test_outside_text_stays_text(self):
        results = made_up("add", {"1t": {"pcpu": 1}})
        cause = "a|b\n# *c* <d> \udcff"
        results.failures.append(Failure("add", "2t", "pcpu", cause))
        self.assertIn(r"| a\|b\\n# \*c\* \<d\> \\udcff |", markdown.render(results, []))
        self.assertEqual(json.loads(document.render(results, []))["failures"][0]["cause"], cause)

    def test_text_that_looks_like_a_number_is_not_rewritten(self):
        for text in "1e3", "007", "1.50", "1,000", "nan", "True":
            results = made_up("add", {"1t": {"pcpu": 1}})
            results.failures.append(Failure("add", "2t", text, text))
            self.assertRegex(markdown.render(results, []), rf"\| {text} +\| {text} +\|\n")

    def test_figures_are_set_to_the_right_and_keep_their_digits(self):
        results = made_up("add", {"1t": {"pcpu": 1.5}, "2t": {"pcpu": 2.25}})
        self.assertRegex(markdown.render(results, []),
                         r"\|:-+\|-+:\|-+:\|\n\| 1t +\| +1\.50 \| +1 \|")

    def test_a_table_may_have_no_rows(self):
        self.assertRegex(markdown.render(made_up("add", {}), []),
                         r"\| contender +\| what it is +\|\n\|-+\|-+\|\n\n")

    def test_a_peer_that_grew_by_nothing_leaves_valid_json(self):
        results = made_up("churn", {"4-256B": {"pcpu": 1, "librseq-zero": 0}}, "grown_bytes")
        target = json.loads(document.render(results, targets.evaluate(results)))["targets"][1]
        self.assertEqual((target["verdict"], target["comparisons"][0]["ratio"]), ("missed", None))
