"""The profile as google-pprof and pcpu-plot read it."""

import errno
import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

SUBJECT = os.environ["SUBJECT"]


class Profile(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def run_subject(self, **settings):
        with open(self.folder / "written", "wb") as output:
            return subprocess.run([SUBJECT, os.environ["PLUGIN"]], stdout=output, env={
                "LD_PRELOAD": os.environ["MALLOC"], "PCPU_PROFILE": "1",
                "PCPU_PROFILE_SAMPLE_BYTES": "1", **settings}).returncode

    def test_pprof_names_the_callers(self):
        self.assertEqual(self.run_subject(PCPU_STATS_FILE=str(self.folder / "live")), 0)
        for name in "written", "live.heap":
            text = subprocess.check_output(
                [os.environ["PPROF"], "--text", "--inuse_objects", SUBJECT, self.folder / name],
                text=True, stderr=subprocess.DEVNULL)
            rows = {row[5]: (int(row[0]), int(row[3]))
                    for row in map(str.split, text.splitlines()) if len(row) == 6}
            self.assertEqual(rows["wrapper"], (300, 300))
            self.assertEqual(rows["leak_malloc"], (0, 300))
            # Each per_cpu is itself, its state and its per-CPU object.
            self.assertEqual(rows["leak_per_cpu"][1], 1500)
            self.assertGreaterEqual(rows["main"][1], 1800)
            self.assertIn("\n1: 77777 [", (self.folder / name).read_text())

    def test_without_the_setting_there_is_no_profile(self):
        status = self.run_subject(PCPU_PROFILE="0", PCPU_STATS_FILE=str(self.folder / "live"))
        self.assertEqual(status, errno.ENOTSUP)
        self.assertFalse((self.folder / "live.heap").exists())
        self.assertNotIn("Call Sites", (self.folder / "live").read_text())

    def test_the_dump_has_the_largest_sites(self):
        try:
            from pcpu_plot import cli, report, source
        except ImportError:
            self.skipTest("there is no matplotlib")
        for name in "live.txt", "live.json":
            path, picture = str(self.folder / name), self.folder / "sites.svg"
            self.assertEqual(self.run_subject(PCPU_STATS_FILE=path), 0)
            [dump] = report.read(source.load(path, 1))
            largest = {each.kind: each.sites[0] for each in dump.allocators}
            self.assertEqual(largest["heap"][:2], (300, 300000))
            self.assertEqual(largest["pool"][:2], (500, 8000))  # a long and its slot
            offset = re.match(r"profile-subject\+(\w+) < ", largest["heap"].stack)[1]
            self.assertEqual(subprocess.check_output(
                ["addr2line", "-fe", SUBJECT, offset], text=True).split()[0], "wrapper")
            self.assertEqual(cli.main([path, "--view", "sites", "-o", str(picture)]), 0)
            self.assertIn("300 objects", picture.read_text())
