"""Today's libraries export all that the release's did."""

import subprocess
import unittest

from release import BUILD, HERE, RELEASE


class Exports(unittest.TestCase):
    maxDiff = None

    def test_no_soname_symbol_or_version_is_lost(self):
        lists = sorted(RELEASE.glob("exports/*.txt"))
        self.assertTrue(lists)
        for path in lists:
            with self.subTest(path.stem):
                today = subprocess.check_output(
                    [HERE / "list-exports", BUILD / f"lib/{path.stem}.so"], text=True).splitlines()
                lost = [line for line in path.read_text().splitlines() if line not in today]
                self.assertEqual(lost, [], "released programs need these")
