#!/bin/bash
# programs.sh LIBRARY PROGRAM: gives a real program some work, plainly and then with LIBRARY
# preloaded, and requires the same output. Exits with 77 if the program is not installed.
set -euo pipefail

library=$1
program=$2
root=$(cd "$(dirname "$0")/../.." && pwd)

work_cc() {
    cc -O2 -S -o - -D_GNU_SOURCE -I"$root/include" -I"$root/lib" "$root/lib/malloc/runtime.c"
}

work_c++() {
    c++ -std=c++17 -O1 -S -o - -I"$root/include" "$root/docs/examples/connections.cpp"
}

work_python3() {
    PYTHONMALLOC=malloc python3 - <<'PYTHON'
import concurrent.futures, hashlib, json, os, random, zlib

def digest(seed):
    rng = random.Random(seed)
    table = {str(rng.random()): ["x" * rng.randrange(300)] * rng.randrange(9) for _ in range(3000)}
    text = json.dumps(table, sort_keys=True).encode()
    assert json.loads(zlib.decompress(zlib.compress(text, 1))) == table
    return hashlib.sha256(text).hexdigest()

with concurrent.futures.ThreadPoolExecutor(4) as threads:
    print(*threads.map(digest, range(6)), flush=True)
if os.fork() == 0:
    print(digest(99))
else:
    assert os.wait()[1] == 0
PYTHON
}

work_git() {
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
    export GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.invalid
    export GIT_{AUTHOR,COMMITTER}_DATE='2020-01-01T00:00:00Z'
    unset GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE
    git init -q -b main .
    for step in 2 3 5; do
        seq 1 "$step" 20000 >numbers
        git add numbers
        git commit -q -m "Count by $step"
    done
    git -c pack.threads=4 repack -adq
    git fsck --strict
    git log --patch
    git blame numbers
}

work_sort() {
    seq 300000 | rev | LC_ALL=C sort --parallel=4 --buffer-size=64M
}

work_sqlite3() {
    sqlite3 -bail data.db <<'SQL'
pragma synchronous = off;
pragma threads = 4;
create table t as
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 30000)
    select i, printf('%.*c%d', i * 7919 % 200, 'x', i * 31 % 1009) as word from n;
create index by_word on t(word);
delete from t where i % 3 = 0;
vacuum;
select length(word), count(*), group_concat(i) from t group by 1 order by 1;
pragma integrity_check;
SQL
}

if ! command -v "$program" >/dev/null; then
    echo "there is no $program"
    exit 77
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
mkdir plain preloaded

(cd plain && "work_$program") >plain.out
(cd preloaded && LD_PRELOAD=$library "work_$program") >preloaded.out
test -s plain.out
cmp plain.out preloaded.out

# The loader only warns of a library that it cannot preload, so see where malloc was bound.
LD_PRELOAD=$library LD_DEBUG=bindings "$program" --version >loader.log 2>&1
grep -q "to $library .*symbol .malloc'" loader.log
