"""pcpu-bench: runs workers, one process for each measurement, and reports what they print.

    catalog     what is measured          contenders  who is measured
    worker      one run of one process    probes      runs under strace, callgrind or the profiler
    schedule    the order of the runs     results     samples and their medians
    targets     what pcpu must reach      machine     where it was measured
    markdown, document                    the report, for people and for programs
"""


class BenchError(Exception):
    """A problem whose text is the whole message."""
