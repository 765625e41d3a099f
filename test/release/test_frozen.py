"""The release's folder is as `freeze` left it."""

import hashlib
import unittest

from release import RELEASE


class Frozen(unittest.TestCase):
    maxDiff = None

    def test_no_file_is_changed_added_or_lost(self):
        lines = (RELEASE / "SHA256SUMS").read_text().splitlines()
        recorded = {name: digest for digest, name in map(str.split, lines)}
        found = {str(path.relative_to(RELEASE)): hashlib.sha256(path.read_bytes()).hexdigest()
                 for path in RELEASE.glob("*/**/*") if path.is_file()}
        self.assertIn("include/pcpu/pcpu.h", recorded)
        self.assertEqual(sorted({name for name, _ in recorded.items() ^ found.items()}), [],
                         "a release never changes: restore these files")
