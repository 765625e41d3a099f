"""Attaches gdb to every probe, and compares what fires with what the program got."""

import errno
import os
import subprocess
import tempfile
import unittest

SCRIPT = """
set breakpoint pending on
set startup-with-shell off
set environment LD_PRELOAD {preload}
set environment PCPU_RSEQ {rseq}
tbreak -probe-stap subject:start
run
"""
FORMATS = {
    "subject:got": "%lu",
    "pcpu:alloc": "%lu|%lu|%s",
    "pcpu:free": "%lu",
    "pcpu:alloc_failed": "%s|%lu|%d",
    "pcpu:grow": "%s|%lu|%lu",
    "pcpu:release": "%s|%lu",
}


def trace(subject, rseq, preload):
    script = SCRIPT.format(preload=preload, rseq=rseq)
    for probe, fields in FORMATS.items():
        arguments = ", ".join(f"$_probe_arg{i}" for i in range(fields.count("%")))
        script += (f"break -probe-stap {probe}\ncommands\nsilent\n"
                   f'printf "@{probe}|{fields}\\n", {arguments}\ncontinue\nend\n')
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(script + "continue\n")
        file.flush()
        output = subprocess.run(
            [os.environ["GDB"], "-nx", "-batch", "-x", file.name, "--args", os.environ[subject],
             *(["malloc"] if preload else [])], capture_output=True, text=True)
    if "exited normally" not in output.stdout:
        raise AssertionError(output.stdout[-2000:] + output.stderr)
    return [line.split(":", 1)[1].split("|") for line in output.stdout.splitlines()
            if line.startswith("@")]


class Probes(unittest.TestCase):
    def check(self, subject, rseq=1, preload=""):
        events = trace(subject, rseq, preload)
        live, unseen = set(), []
        for kind, address, *_ in events:
            if kind == "alloc":
                self.assertNotIn(address, live)
                live.add(address)
                unseen.append(address)
            elif kind == "free" and address != "0":
                live.remove(address)
            elif kind == "got" and address != "0":
                self.assertEqual(unseen.pop(0), address)
        self.assertEqual((live, unseen), (set(), []))
        for kind in "grow", "release":
            self.assertLessEqual({"a pool", "a cache", "a heap"},
                                 {event[1] for event in events if event[0] == kind})
        self.assertLessEqual({("1000", "a pool"), ("48", "a cache"), ("200000", "a heap")},
                             {tuple(event[2:]) for event in events if event[0] == "alloc"})
        self.assertEqual([event[1:] for event in events if event[0] == "alloc_failed"],
                         [["a pool", str(2**30), str(errno.E2BIG)],
                          ["a heap", str(2**64 - 1), str(errno.ENOMEM)]])

    def test_a_static_library_beside_the_programs_own_probes(self):
        self.check("STATIC_SUBJECT")

    def test_without_rseq(self):
        self.check("SHARED_SUBJECT", rseq=0)

    def test_with_malloc(self):
        self.check("SHARED_SUBJECT", preload=os.environ["MALLOC"])
