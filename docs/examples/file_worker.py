"""file_worker.py FILE [LIBRARY]: does what file_worker.c does, through ctypes."""

import ctypes
import os
import sys
from typing import Optional

if len(sys.argv) not in (2, 3):
    sys.exit("usage: file_worker.py FILE [LIBRARY] < ROUTES")

pcpu = ctypes.CDLL(sys.argv[2] if len(sys.argv) > 2 else "libpcpu.so.0", use_errno=True)

pcpu.pcpu_pool_open.argtypes = [ctypes.c_int, ctypes.c_void_p]
pcpu.pcpu_pool_open.restype = ctypes.c_void_p
pcpu.pcpu_pool_named.argtypes = [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_size_t, ctypes.c_size_t]
pcpu.pcpu_pool_named.restype = ctypes.c_void_p
pcpu.pcpu_add.argtypes = [ctypes.c_void_p, ctypes.c_int64]
pcpu.pcpu_add.restype = None
pcpu.pcpu_pool_destroy.argtypes = [ctypes.c_void_p]


def counter_of(pool: int, name: bytes) -> Optional[int]:
    """None if the name is too long, holds a zero byte, or is new and finds no room."""
    return None if b"\0" in name else pcpu.pcpu_pool_named(pool, name, 8, 0)


def main(path: str) -> None:
    try:
        fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o640)
    except OSError as error:
        sys.exit(f"file_worker.py: {path}: {error.strerror}")
    pool = pcpu.pcpu_pool_open(fd, None)
    unlabelled = pool and counter_of(pool, b"unlabelled")
    if not unlabelled:
        sys.exit(f"file_worker.py: {path}: {os.strerror(ctypes.get_errno())}")
    os.close(fd)

    for line in sys.stdin.buffer:
        pcpu.pcpu_add(counter_of(pool, b"route:" + line.rstrip(b"\r\n")) or unlabelled, 1)
    pcpu.pcpu_pool_destroy(pool)


if __name__ == "__main__":
    main(sys.argv[1])
