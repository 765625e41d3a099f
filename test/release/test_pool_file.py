"""The pool file that the release wrote opens whole today, and can still be written."""

import ctypes
import errno
import os
import shutil
import tempfile
import unittest
from pathlib import Path

from release import BUILD, RELEASE

SAVED = RELEASE / "saved/counts.pool"
SUMS = {"requests": [40], 'latency "é"': [1, 2, 3, 4]}  # They are those of sample.c.
FILE_CPUS = 8
PATH_RSEQ = 1

pcpu = ctypes.CDLL(BUILD / "lib/libpcpu.so", use_errno=True)
pcpu.pcpu_pool_open.restype = pcpu.pcpu_pool_named.restype = ctypes.c_void_p
pcpu.pcpu_sum.restype = ctypes.c_int64


class Named(ctypes.Structure):
    _fields_ = [("name", ctypes.c_char_p), ("object", ctypes.c_void_p), ("size", ctypes.c_size_t),
                ("cursor", ctypes.c_uint64)]


def open_pool(path, mode):
    with open(path, mode) as file:
        return ctypes.c_void_p(pcpu.pcpu_pool_open(file.fileno(), None))


def named(pool, name, size):
    return pcpu.pcpu_pool_named(pool, name.encode(), ctypes.c_size_t(size), ctypes.c_size_t(0))


class PoolFile(unittest.TestCase):
    def sums(self, pool):
        self.assertTrue(pool, os.strerror(ctypes.get_errno()))
        self.assertEqual(pcpu.pcpu_pool_check(pool), 0)
        each, found = Named(), {}
        while pcpu.pcpu_pool_next_named(pool, ctypes.byref(each)) == 1:
            self.assertEqual(named(pool, each.name.decode(), each.size), each.object)
            found[each.name.decode()] = [pcpu.pcpu_sum(ctypes.c_void_p(each.object + at))
                                         for at in range(0, each.size, 8)]
        return found

    def test_a_reader_finds_every_name_and_count(self):
        self.assertEqual(self.sums(open_pool(SAVED, "rb")), SUMS)

    def test_a_writer_goes_on(self):
        with tempfile.TemporaryDirectory() as folder:
            pool = open_pool(shutil.copy(SAVED, Path(folder, "copy")), "r+b")
        if pcpu.pcpu_nr_cpus() > FILE_CPUS or not pcpu.pcpu_paths() & PATH_RSEQ:
            self.assertIn(ctypes.get_errno(), (errno.ERANGE, errno.EPROTO))
            self.skipTest("the file is for writers with rseq, and at most 8 CPUs")
        for name in "requests", "new":
            pcpu.pcpu_add(ctypes.c_void_p(named(pool, name, 8)), ctypes.c_int64(2))
        self.assertEqual(self.sums(pool), {**SUMS, "requests": [42], "new": [2]})
