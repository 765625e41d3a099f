"""counter.py [LIBRARY]: counts from several threads through ctypes, as any foreign caller would."""

import ctypes
import os
import sys
from concurrent.futures import ThreadPoolExecutor

NR_THREADS = 4

pcpu = ctypes.CDLL(sys.argv[1] if len(sys.argv) > 1 else "libpcpu.so.0", use_errno=True)

# ctypes takes every argument and result for an int unless it is told otherwise.
pcpu.pcpu_counter_create.restype = ctypes.c_void_p
pcpu.pcpu_counter_add.argtypes = [ctypes.c_void_p, ctypes.c_int64]
pcpu.pcpu_counter_add.restype = None
pcpu.pcpu_counter_sum.argtypes = [ctypes.c_void_p]
pcpu.pcpu_counter_sum.restype = ctypes.c_int64
pcpu.pcpu_counter_destroy.argtypes = [ctypes.c_void_p]
pcpu.pcpu_counter_destroy.restype = None


def work(counter: int) -> None:
    for _ in range(10000):
        pcpu.pcpu_counter_add(counter, 1)


def main() -> None:
    requests = pcpu.pcpu_counter_create()
    if not requests:
        sys.exit(f"pcpu_counter_create: {os.strerror(ctypes.get_errno())}")
    with ThreadPoolExecutor(NR_THREADS) as workers:
        list(workers.map(work, [requests] * NR_THREADS))
    print(pcpu.pcpu_counter_sum(requests), "requests")
    pcpu.pcpu_counter_destroy(requests)


if __name__ == "__main__":
    main()
