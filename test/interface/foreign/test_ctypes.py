"""Python calls the exported operations through ctypes, which lets its threads run at once."""

import ctypes
import os
import subprocess
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_bool, c_double, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from pathlib import Path

LIBRARY = os.environ["LIBRARY"]
CPUS = sorted(os.sched_getaffinity(0))
THREADS, ROUNDS = 4, 2000
DEFAULT_STRIDE = 2 << 20

library = ctypes.CDLL(LIBRARY)


def function(name, result, *arguments):
    return ctypes.CFUNCTYPE(result, *arguments)((f"pcpu_{name}", library))


alloc_init = function("alloc_init", c_void_p, c_size_t, c_size_t, c_void_p)
free = function("free", None, c_void_p)
add = function("add", None, c_void_p, c_int64)


def in_threads(body):
    """Returns the results of body(index). The threads are spread over the allowed CPUs."""
    def pinned(index):
        os.sched_setaffinity(0, [CPUS[index % len(CPUS)]])
        return body(index)

    with ThreadPoolExecutor(THREADS) as workers:
        return list(workers.map(pinned, range(THREADS)))


class Calls(unittest.TestCase):
    def create(self, initial):
        pointer = alloc_init(ctypes.sizeof(initial), 0, byref(initial))
        self.assertTrue(pointer)
        self.addCleanup(free, pointer)
        return pointer

    def test_each_operation_keeps_every_threads_values(self):
        signed = range(-ROUNDS, 3 * ROUNDS)
        unsigned = range(2**63 - ROUNDS, 2**63 + 3 * ROUNDS)
        for write, read, kind, initial, values, combine in [
            ("add", "sum", c_int64, 0, [value << 32 for value in signed], sum),
            ("add_u64", "sum_u64", c_uint64, 0, unsigned, lambda each: sum(each) % 2**64),
            ("add_u32", "sum_u32", c_uint32, 0, range(2**31, 2**31 + ROUNDS),
             lambda each: sum(each) % 2**32),
            ("add_return", "sum", c_int64, 0, signed, sum),
            ("add_double", "sum_double", c_double, 0, [value / 4 for value in signed], sum),
            ("store_max", "max", c_int64, -2**63, signed, max),
            ("store_min", "min", c_int64, 2**63 - 1, signed[::-1], min),
            ("store_max_u64", "max_u64", c_uint64, 0, unsigned, max),
            ("store_min_u64", "min_u64", c_uint64, 2**64 - 1, unsigned[::-1], min),
        ]:
            with self.subTest(write):
                word, call = self.create(kind(initial)), function(write, None, c_void_p, kind)
                in_threads(lambda index: [call(word, each) for each in values[index::THREADS]])
                self.assertEqual(function(read, kind, c_void_p)(word), combine(values))

    def test_compare_store_loses_no_increment(self):
        for suffix, kind in ("", c_int64), ("_u64", c_uint64), ("_u32", c_uint32):
            word = self.create(kind(0))
            compare_store = function(f"compare_store{suffix}", c_bool, c_void_p, c_void_p, kind)

            def increment(_):
                seen = kind(0)
                for _ in range(ROUNDS):
                    while not compare_store(word, byref(seen), seen.value + 1):
                        pass

            in_threads(increment)
            self.assertEqual(function(f"sum{suffix}", kind, c_void_p)(word), THREADS * ROUNDS)

    def test_a_stack_gives_back_what_was_pushed(self):
        push = function("stack_push", None, c_void_p, c_void_p)
        pop = function("stack_pop", c_void_p, c_void_p)
        stack = self.create((c_void_p * 2)())
        nodes = [c_void_p() for _ in range(THREADS * ROUNDS)]
        addresses = [ctypes.addressof(node) for node in nodes]

        in_threads(lambda index: [push(stack, each) for each in addresses[index::THREADS]])
        popped = in_threads(lambda _: list(iter(lambda: pop(stack), None)))
        self.assertEqual(sorted(sum(popped, [])), sorted(addresses))

    def test_the_accessors_find_each_active_copy(self):
        ptr = function("ptr", c_void_p, c_void_p, c_int)
        ptr_stride = function("ptr_stride", c_void_p, c_void_p, c_int, c_size_t)
        this_ptr = function("this_ptr", c_void_p, c_void_p)
        peek = function("peek", c_void_p, c_void_p, c_int)
        next_active = function("next_active", c_int, c_void_p, c_int)
        word = self.create(c_int64(0))

        def use(index):
            add(word, index + 1)
            return this_ptr(word)

        expected = {0: 0}
        for index, copy in enumerate(in_threads(use)):
            cpu = CPUS[index % len(CPUS)]
            expected[cpu] = expected.get(cpu, 0) + index + 1
            self.assertEqual({copy, ptr(word, cpu), ptr_stride(word, cpu, DEFAULT_STRIDE)},
                             {word + cpu * DEFAULT_STRIDE})
        found, cpu = {}, -1
        while (cpu := next_active(word, cpu)) >= 0:
            found[cpu] = c_int64.from_address(peek(word, cpu)).value
        self.assertEqual(found, expected)
        self.assertEqual([next_active(word, cpu) for cpu in (-2**31, 8191, 2**31 - 1)], [0, -1, -1])

    def test_the_example_counts(self):
        example = Path(__file__).parents[3] / "docs/examples/counter.py"
        printed = subprocess.check_output([sys.executable, example, LIBRARY], text=True)
        self.assertEqual(printed, "40000 requests\n")
