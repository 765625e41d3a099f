"""Files that the release wrote open whole today, and today's dumps have all of their fields."""

import json
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from pcpu_plot import cli, read_bench, report, source
from release import BUILD, RELEASE

SAVED = RELEASE / "saved"
DUMPS = ("pool.txt", "live.txt", "maps.txt", "plain.json", "maps.json", "live.txt.series")
POOL = 'per "CPU" é'
# These are the allocations and frees of sample.c.
BEFORE_FREES = {("pool", POOL): (302, 0), ("cache", "nodes"): (50, 0),
                ("heap", "requests"): (20, 0)}
AFTER_FREES = {("pool", POOL): (302, 100), ("cache", "nodes"): (50, 10),
               ("heap", "requests"): (20, 5)}


def read(name):
    return report.read(source.load(str(SAVED / name), 1))


def json_lines(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def counts(dump):
    return {(each.kind, each.name): (each.stats["nr_alloc"], each.stats["nr_dealloc"])
            for each in dump.allocators}


def json_fields(value, path=""):
    """Yields the path and type of every value. An allocator's kind is part of the path."""
    yield f"{path}: {type(value).__name__}"
    if isinstance(value, dict):
        for key, member in value.items():
            yield from json_fields(member, f"{path}{value.get('kind', '')}.{key}")
    elif isinstance(value, list):
        for member in value:
            yield from json_fields(member, f"{path}[]")


def text_fields(text):
    """Yields every heading, and every field and column with its allocator and heading."""
    allocator = heading = ""
    for line in text.splitlines():
        if line.startswith("Start of"):
            allocator = line
        elif re.match(r"\w", line):
            heading = line
            yield f"{allocator} / {heading}"
        else:
            yield from (f"{allocator} / {heading} {name}" for name in re.findall(r"[a-z]\w*", line))


def fields(path):
    if path.suffix == ".txt":
        return set(text_fields(path.read_text("utf-8")))
    return set(json_fields(json_lines(path)))


class Dumps(unittest.TestCase):
    maxDiff = None

    def test_each_dump_has_the_programs_counts(self):
        expected = dict.fromkeys(DUMPS, [AFTER_FREES])
        expected["pool.txt"] = [{("pool", POOL): AFTER_FREES["pool", POOL]}]
        expected["live.txt.series"] = [BEFORE_FREES, AFTER_FREES]
        self.assertEqual({name: list(map(counts, read(name))) for name in DUMPS}, expected)

    def test_the_maps_show_what_the_program_wrote(self):
        for name in "maps.txt", "maps.json":
            with self.subTest(name):
                pool = read(name)[0].allocators[0]
                self.assertEqual((pool.stats["unit_size"], pool.stats["nr_cpus"]), (1 << 20, 8))
                self.assertEqual([row["cur_max_alloc"] for row in pool.table("chunks")],
                                 [600000, 600000])
                self.assertEqual({(row["chunk"], row["cpu"]) for row in pool.table("populate_map")},
                                 {(0, 5), (0, 2), (1, 2)})
                self.assertEqual(sum(row["used_bytes"] for row in pool.table("blocks")),
                                 pool.stats["used_bytes"])

    def assert_read_whole(self, allocators, written):
        """Each table and row is there, and each value that the reader keeps is the file's."""
        self.assertEqual(len(allocators), len(written))
        for allocator, raw in zip(allocators, written):
            self.assertLessEqual(allocator.stats.items(), raw["stats"].items())
            for table in "chunks", "live_sizes", "size_classes", "blocks", "populate_map":
                self.assertEqual(len(allocator.table(table)), len(raw.get(table, [])), table)
                for row, raw_row in zip(allocator.table(table), raw.get(table, [])):
                    self.assertTrue(row)
                    self.assertLessEqual(row.items(), raw_row.items())

    def test_json_is_read_whole(self):
        for name in "plain.json", "maps.json", "live.txt.series":
            with self.subTest(name):
                dumps, written = read(name), json_lines(SAVED / name)
                self.assertEqual([dump.time_ms for dump in dumps],
                                 [raw["time_ms"] for raw in written])
                for dump, raw in zip(dumps, written):
                    self.assert_read_whole(dump.allocators, raw["allocators"])

    def test_text_is_read_as_the_json_of_the_same_state(self):
        for name, twin, count in (("maps.txt", "maps.json", 3), ("live.txt", "plain.json", 3),
                                  ("pool.txt", "plain.json", 1)):
            with self.subTest(name):
                self.assert_read_whole(read(name)[0].allocators,
                                       json_lines(SAVED / twin)[0]["allocators"][:count])

    def test_todays_dumps_have_every_field(self):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([BUILD / "test/bin/release-sample"], cwd=folder, check=True)
            for name in DUMPS:
                with self.subTest(name):
                    released = fields(SAVED / name)
                    self.assertGreater(len(released), 40)
                    self.assertEqual(sorted(released - fields(Path(folder, name))), [])


class Benchmark(unittest.TestCase):
    def test_it_is_read_whole(self):
        written = json.loads((SAVED / "bench.json").read_text("utf-8"))
        benchmark = read_bench.read(source.load(str(SAVED / "bench.json"), 1))
        times = {(each["workload"], each["row"], each["contender"]):
                 (each["lower_quartile"], each["median"], each["upper_quartile"])
                 for each in written["measurements"] if each["metric"] == "ns"}
        self.assertEqual(len(times), 4)
        self.assertEqual({(table.workload, row, contender): tuple(spread)
                          for table in benchmark.tables for row, spreads in table.rows.items()
                          for contender, spread in spreads.items()}, times)
        self.assertEqual(benchmark.ours, {"pcpu": True, "padded-glibc": False})
        self.assertEqual(benchmark.conditions, written["conditions"])


class Pictures(unittest.TestCase):
    def draw(self, *arguments):
        with tempfile.TemporaryDirectory() as folder:
            picture = Path(folder, "picture.svg")
            self.assertEqual(cli.main([*map(str, arguments), "-o", str(picture)]), 0)
            return picture.read_text("utf-8")

    def test_a_dump_is_drawn_with_its_series(self):
        picture = self.draw(SAVED / "maps.txt", SAVED / "live.txt.series", "--name", POOL,
                            "--view", "timeline,populate")
        self.assertTrue("é" in picture)

    def test_the_benchmark_is_drawn(self):
        picture = self.draw(SAVED / "bench.json")
        for label in "padded-glibc", "16B-2cpus":
            self.assertTrue(label in picture, label)
