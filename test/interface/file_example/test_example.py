"""The manual's workers and printer for a pool in a file, each run as a program of its own."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import unittest
from collections import Counter
from pathlib import Path

SCRIPT = Path(__file__).parents[3] / "docs/examples/file_worker.py"
LONGEST = 4095 - len("route:")
TEXTS = [b"", b'/say "hi"', b"C:\\new\\", b'"} 1', b"%s%n", b"a\tb\rc", b"unlabelled", b"ff",
         "/caf\xe9/\u65e5\u672c/\U0010ffff".encode(), b"x" * LONGEST]
NOT_UTF8 = [b"\xff", b"\xfe", b"\x80", b"caf\xe9", b"\xc0\xaf", b"\xe0\x80\xaf", b"\xed\xa0\x80",
            b"\xf4\x90\x80\x80", b"\xe6\x97"]


def lines(routes):
    return b"".join(route + b"\n" for route in routes)


def parse(printed):
    """The count of each route, with the unlabelled requests under None."""
    counts = Counter()
    for line in printed.split(b"\n")[:-1]:
        if line.startswith(b"#"):
            continue
        series, value = line.rsplit(b" ", 1)
        route = None
        if series != b"unlabelled_requests_total":
            label, text = re.fullmatch(rb'requests_total\{(route|route_hex)="((?:[^"\\]|\\.)*)"\}',
                                       series).groups()
            route = (re.sub(rb'\\(["\\])', rb"\1", text) if label == b"route"
                     else bytes.fromhex(text.decode()))
        assert route not in counts, f"{series} is printed twice"
        counts[route] = int(value)
    return +counts


class Example(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.file = Path(folder.name) / "requests.pool"
        in_c = [os.environ["WORKER"], self.file]
        library = os.environ.get("LIBRARY")
        self.commands = [in_c, [sys.executable, SCRIPT, self.file, library] if library else in_c]

    def start_workers(self):
        workers = [subprocess.Popen(command, stdin=subprocess.PIPE)
                   for command in 2 * self.commands]
        for worker in workers:
            self.addCleanup(worker.__exit__, None, None, None)
        return workers

    def serve(self, routes):
        for command in self.commands:
            subprocess.run(command, input=lines(routes), check=True)

    def scrape(self):
        return subprocess.check_output([os.environ["METRICS"], self.file])

    def promtool_accepts(self, printed):
        if not shutil.which("promtool"):
            self.skipTest("there is no promtool")
        checked = subprocess.run(["promtool", "check", "metrics"], input=printed,
                                 capture_output=True)
        self.assertEqual(checked.returncode, 0, checked.stderr)

    def test_counts_outlast_a_restart_of_every_worker(self):
        expected = Counter()
        for generation, killed in enumerate((False, True, False)):
            workers = self.start_workers()
            # Each generation meets 100 routes that are new, and all its workers race for them.
            routes = [b"/item/%d" % (i % (100 * generation + 100)) for i in range(3000)]
            for worker in workers:
                worker.stdin.write(lines(routes))
                worker.stdin.flush()
                expected.update(routes)
            deadline = time.monotonic() + 60
            while killed and parse(self.scrape()) != expected:
                self.assertLess(time.monotonic(), deadline, "running workers' counts are missing")
                time.sleep(0.02)
            for worker in workers:
                if killed:
                    worker.kill()
                worker.stdin.close()
                self.assertEqual(worker.wait(), -9 if killed else 0)
            self.assertEqual(parse(self.scrape()), expected)
        self.promtool_accepts(self.scrape())

    def test_any_route_is_printed_as_a_label_of_its_own(self):
        self.serve(TEXTS + NOT_UTF8)
        printed = self.scrape()
        self.assertEqual(parse(printed), Counter(2 * (TEXTS + NOT_UTF8)))
        self.assertEqual(printed.count(b"{route_hex="), len(NOT_UTF8))
        self.assertIn(b'requests_total{route="/say \\"hi\\""} 2\n', printed)
        self.promtool_accepts(printed)

    def test_a_route_that_cannot_be_a_name_is_still_counted(self):
        self.serve([b"x" * (LONGEST + 1), b"/a\0b", b"/a", b"/a\r"])
        self.assertEqual(parse(self.scrape()), {None: 4, b"/a": 4})

    def test_the_printer_changes_nothing(self):
        self.serve([b"/"])
        self.file.chmod(0o400)
        before = self.file.stat()
        self.assertEqual(parse(self.scrape()), {b"/": 2})
        after = self.file.stat()
        self.assertEqual((after.st_size, after.st_mtime_ns), (before.st_size, before.st_mtime_ns))

    def refused(self, command, cause):
        finished = subprocess.run(command, input=b"/\n", capture_output=True)
        self.assertEqual((finished.returncode, finished.stdout), (1, b""))
        self.assertRegex(finished.stderr.decode(), f"requests.pool: {cause}")

    def test_a_bad_file_is_named_and_kept(self):
        printer = [os.environ["METRICS"], self.file]
        self.refused(printer, "No such file")
        self.file.touch()
        self.refused(printer, "no worker has made the pool yet")
        self.serve([b"/"])
        os.truncate(self.file, 8192)
        self.refused(printer, "the pool is truncated")
        notes = "These are somebody's notes.\n" * 10
        self.file.write_text(notes)
        self.refused(printer, "not a pool file")
        for command in self.commands:
            self.refused(command, "Invalid argument")
        self.assertEqual(self.file.read_text(), notes)
