"""pcpu-print in a real gdb, on a live process and on its core file."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[3] / "tools/gdb/pcpu_gdb.py"
PAIR = "type = struct pair"
ZEROED = [PAIR, "[0] = {low = 10, high = {0, 0}}", "[1] = {low = 0, high = {0, 0}}",
          "[2] = {low = 0, high = {0, 22}}"]
TEMPLATED = [PAIR, "[0] = {low = 10, high = {2, 3}}", "[1] = {low = 1, high = {2, 3}}",
             "[2] = {low = 1, high = {2, 22}}"]
SHARDS = ["type = struct shard", "[0] = <not constructed>", "[1] = <not constructed>",
          "[2] = {first = 1, second = 3}"]
EXACT = {
    "zeroed": ZEROED,
    "robust": ZEROED,
    "templated": TEMPLATED,
    "by_cid": [*ZEROED[:2], "[5] = {low = 0, high = {0, 25}}"],
    "by_user": [ZEROED[0], ZEROED[1], "[7] = {low = 0, high = {0, 27}}"],
    "global": [PAIR, "[0] = {low = 10, high = {0, 20}}"],
    "&templated->low": ["type = int", "[0] = 10", "[1] = 1", "[2] = 1"],
    "templated->high": ["type = int [2]", "[0] = {2, 3}", "[1] = {2, 3}", "[2] = {2, 22}"],
    "shards": SHARDS,
    "*shards": SHARDS,
    "separate": ["type = struct distant", "[0] = {value = 8}", "[1] = <not constructed>",
                 "[2] = <not constructed>"],
}
ERRORS = {
    "": "Usage",
    "(int *)0": "is null",
    "(int *)64": "not a per-CPU object",
    "(int *)-8": "not a per-CPU object",
    "ordinary": "not a per-CPU object",
    "&zeroed": "not a per-CPU object",
    "heap_object": "a cache or a heap",
    "cache_object": "a cache or a heap",
    "other_copy": "is copy 2 of the object at 0x",
    "(char *)zeroed + (1 << 20)": "past the end",
    "(char (*)[70000])zeroed": "would not fit",
    "(void *)zeroed": "cast the pointer",
    "zeroed->low": "a pointer is needed",
    "nothing": 'No symbol "nothing"',
}
EXPRESSIONS = [*EXACT, *ERRORS, "guarded", "wide", "undumped", "counter", "calls",
               "pcpu_var(defined)", "shared"]


def debug(program, before, after=()):
    """Returns the lines that pcpu-print writes for each expression."""
    commands = ["set may-call-functions off", *before]
    for expression in EXPRESSIONS:
        commands += [r"echo @@\n", f"pcpu-print {expression}"]
    commands += [r"echo @@\n", *after]
    output = subprocess.run(
        [os.environ["GDB"], "-batch", "-nx", "-iex", "set auto-load off", "-x", SCRIPT,
         *(f"-ex={each}" for each in commands), program],
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False,
        env={**os.environ, "DEBUGINFOD_URLS": ""}).stdout
    start, *answers = output.split("@@\n")
    if "ptrace: Operation not permitted" in start:
        raise unittest.SkipTest("this system does not allow ptrace")
    assert "SIGTRAP" in start, output
    return dict(zip(EXPRESSIONS, (each.splitlines() for each in answers)))


class Static(unittest.TestCase):
    program = os.environ["STATIC_SUBJECT"]
    maxDiff = None

    @classmethod
    def setUpClass(cls):
        with tempfile.TemporaryDirectory() as folder:
            cls.live = debug(cls.program, ["run"], [f"gcore {folder}/core"])
            cls.core = debug(cls.program, [f"core-file {folder}/core"])

    def test_each_active_copy_is_printed_with_its_type(self):
        for answers in self.live, self.core:
            self.assertEqual({each: answers[each] for each in EXACT}, EXACT)

    def test_a_copy_that_the_core_lacks_comes_from_the_template(self):
        self.assertEqual(self.live["undumped"], TEMPLATED)
        remarked = TEMPLATED[2] + "  (not in the core: this is the initial value)"
        self.assertEqual(self.core["undumped"], [*TEMPLATED[:2], remarked, TEMPLATED[3]])

    def test_what_gcore_may_lose_at_a_guard_page_is_not_shown_as_certain(self):
        for name in "guarded", "wide":
            self.assertEqual(self.live[name], ZEROED)
            self.assertIn("gcore may save zeros", self.core[name][0])
        self.assertEqual(self.core["wide"][1:3], ZEROED[:2])

    def test_a_counter_has_its_sum(self):
        for answers in self.live, self.core:
            for name, total in ("counter", -42), ("calls", 11):
                self.assertEqual(answers[name][-1], f"sum = {total}")
                self.assertRegex("\n".join(answers[name]), rf"\[\d+\] = {total}\n")

    def test_a_shared_object_has_the_copies_that_only_a_child_used(self):
        for answers in self.live, self.core:
            self.assertRegex(answers["shared"][-1], r"^\[\d+\] = {low = 30, high = {0, 0}}$")

    def test_a_static_variable_needs_no_call(self):
        for answers in self.live, self.core:
            self.assertEqual(answers["pcpu_var(defined)"][:2], ["type = int", "[0] = 7"])

    def test_a_bad_argument_gets_one_line_that_names_the_cause(self):
        for answers in self.live, self.core:
            for expression, cause in ERRORS.items():
                self.assertEqual(len(answers[expression]), 1, answers[expression])
                self.assertIn(cause, answers[expression][0])


class Shared(Static):
    program = os.environ["SHARED_SUBJECT"]
