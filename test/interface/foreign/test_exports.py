"""Whatever the public headers inline, both libraries export under the same name."""

import os
import re
import subprocess
import unittest
from pathlib import Path

HEADERS = sorted(Path(__file__).parents[3].glob("include/pcpu/*.h"))
# These macros are C syntax, which no function can be. Each has functions that do its work.
SYNTAX = {"pcpu_new": "pcpu_alloc", "pcpu_var": "pcpu_alloc_init",
          "pcpu_for_each_active": "pcpu_next_active",
          "pcpu_for_each_possible": "pcpu_next_possible"}


def inlined():
    text = "".join(path.read_text() for path in HEADERS)
    pattern = r"^(?:(?:PCPU_INLINE|static inline)\s[^(]*?|#define )\b(pcpu_(?!abi_)\w+)\("
    return {SYNTAX.get(name, name) for name in re.findall(pattern, text, re.MULTILINE)}


def functions(*arguments):
    listing = subprocess.check_output(["nm", "--defined-only", *arguments], text=True)
    return set(re.findall(r" T (\w+)", listing))


class Exports(unittest.TestCase):
    def test_the_search_finds_functions_and_macros(self):
        self.assertLessEqual({"pcpu_add", "pcpu_stack_pop", "pcpu_peek"}, inlined())

    def test_the_shared_library_has_every_inline(self):
        missing = inlined() - functions("--dynamic", os.environ["LIBRARY"])
        self.assertEqual(sorted(missing), [], "add them to lib/ops/exported.c")

    def test_the_archive_has_every_inline(self):
        missing = inlined() - functions(os.environ["ARCHIVE"])
        self.assertEqual(sorted(missing), [], "add them to lib/ops/exported.c")
