"""The sizes, offsets and constants that a program took from the release's headers still hold."""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from release import HERE, RELEASE, ROOT

HEADERS = sorted(path.relative_to(RELEASE / "include") for path in RELEASE.glob("include/*/*.h"))
# Programs do not use these names, so they may be renamed. programs.c tests what they stand for.
INTERNAL = re.compile(r"pcpu_abi|pcpu_rseq|PCPU_RSEQ|PCPU_ABI|PCPU_POINTER_TYPE")
VERSION = re.compile(r"PCPU_VERSION_(MAJOR|MINOR|PATCH)")  # Each release changes these.


def code(paths):
    return re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in paths), flags=re.DOTALL)


def public_code():
    return code(RELEASE / "include" / header for header in HEADERS)


def constants():
    """Yields a C expression for each number in the release's public interface."""
    text = re.sub(r"(?<=struct )__attribute__\S+ ", "", public_code())
    for struct, body in re.findall(r"^(struct \w+) \{(.*?)^\};", text, re.MULTILINE | re.DOTALL):
        yield f"sizeof({struct})"
        yield f"_Alignof({struct})"
        for member in body.split(";")[:-1]:
            match = re.search(r"\(\*(\w+)\)|(\w+)(?:\[\w+\])?$", member)
            field = match[1] or match[2]
            if field != "reserved":  # Later fields come out of it.
                yield f"offsetof({struct}, {field})"
                yield f"sizeof((({struct} *)0)->{field})"
    for enum, body in re.findall(r"^(enum \w+) \{(.*?)^\};", text, re.MULTILINE | re.DOTALL):
        yield f"sizeof({enum})"
        yield from re.findall(r"^ +(\w+)", body, re.MULTILINE)
    yield from re.findall(r"^#define (\w+) [(\d]", code(RELEASE.glob("include/**/*.h")),
                          re.MULTILINE)


def evaluate(expressions, *include_folders):
    lines = [f"#include <{header}>" for header in [*HEADERS, "stdio.h"]]
    lines += ["int main(void) {",
              *(f'printf("%lld\\n", (long long)({each}));' for each in expressions), "}"]
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "constants")
        subprocess.run([os.environ["CC"], *(f"-I{each}" for each in include_folders), "-xc", "-",
                        "-o", program], input="\n".join(lines), text=True, check=True)
        return dict(zip(expressions, map(int, subprocess.check_output([program]).split())))


class Headers(unittest.TestCase):
    maxDiff = None

    def test_layouts_and_constants_agree_with_todays(self):
        expressions = [each for each in constants()
                       if not INTERNAL.search(each) and not VERSION.fullmatch(each)]
        released = evaluate(expressions, RELEASE / "include")
        today = evaluate(expressions, ROOT / "include", ROOT / "lib/compat/include")

        # One of each kind shows that the patterns above find it.
        self.assertEqual(released["sizeof(struct pcpu_stats)"], 320)
        self.assertEqual(released["offsetof(struct pcpu_stats, nr_alloc)"], 48)
        self.assertEqual(released["offsetof(struct pcpu_hooks, map)"], 0)
        self.assertEqual(released["PCPU_POPULATE_COW_INIT"], 2)
        self.assertEqual(released["PCPU_DEFAULT_STRIDE"], 2 << 20)
        self.assertEqual([f"{each} was {value} and is {today[each]}"
                          for each, value in released.items() if today[each] != value], [])

    def test_the_programs_use_every_inline_function_and_macro(self):
        text = public_code()
        names = (re.findall(r"^PCPU_INLINE [^(]*?(\w+)\(", text, re.MULTILINE)
                 + re.findall(r"^#define (\w+)\(", text, re.MULTILINE))
        used = re.findall(r"(\w+)\(", code([HERE / "client.c", *RELEASE.glob("*.c")]))
        self.assertLessEqual({"pcpu_add", "PCPU_DEFINE", "rseq_percpu_ptr"}, set(names))
        self.assertEqual([name for name in names if name not in used and not INTERNAL.match(name)],
                         [], f"use them in a C file in {RELEASE}")
