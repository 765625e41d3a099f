# shellcheck shell=bash
# What a script needs from the system. Each need_* call notes one thing if it is missing, and
# install_missing then installs them all with apt, or on other systems names them and exits.

missing_packages=()
missing_things=()

say() {
    printf '%s\n' "$*" >&2
}

die() {
    say "$0: $*"
    exit 1
}

has_program() {
    command -v "$1" >/dev/null
}

# skip_without PROGRAM...: ends a test script as skipped if one is missing.
skip_without() {
    local program
    for program; do
        has_program "$program" || {
            say "there is no $program"
            exit 77
        }
    done
}

has_apt() {
    has_program apt-get && has_program dpkg-query
}

# need PACKAGE THING PROBE...: Debian's PACKAGE gives THING, which is there if PROBE succeeds.
need() {
    if [[ " ${missing_packages[*]} " != *" $1 "* ]] && ! "${@:3}" >/dev/null 2>&1; then
        missing_packages+=("$1")
        missing_things+=("$2")
    fi
}

# need_program PROGRAM [PACKAGE]
need_program() {
    need "${2:-$1}" "$1" has_program "$1"
}

# need_header HEADER PACKAGE
need_header() {
    need "$2" "<$1>" "${CC:-cc}" -E -include "$1" -x c /dev/null
}

is_installed() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1") == installed* ]]
}

# need_packages PACKAGE...: for what has no portable probe. Other systems go on without it.
need_packages() {
    local package
    has_apt || return 0
    for package; do
        need "$package" "$package" is_installed "$package"
    done
}

list_missing() {
    local i
    for i in "${!missing_things[@]}"; do
        say "  ${missing_things[i]} (Debian: ${missing_packages[i]})"
    done
}

install_missing() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    ((${#missing_packages[@]})) || return 0

    if ! has_apt || { ((EUID)) && ! has_program sudo; }; then
        say "Missing:"
        list_missing
        die "install these, then run this again"
    fi
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    say "Installing missing packages: ${missing_packages[*]}"
    "${apt[@]}" update || say "apt-get update failed; trying the lists that are there."
    "${apt[@]}" install -y --no-install-recommends "${missing_packages[@]}" >&2 ||
        die "could not install: ${missing_packages[*]}"
    missing_packages=()
    missing_things=()
}

need_build_tools() {
    need_program "${CC:-cc}" gcc
    need_header pthread.h libc6-dev
    need_header sys/sdt.h systemtap-sdt-dev
    need_program cmake
    need_program ninja ninja-build
}

need_test_tools() {
    need_build_tools
    need_header check.h check
    need_program "${CXX:-c++}" g++
    need_program clang
    need_program faketime
    need_program gdb
    need_program git
    need_program groff groff-base
    need_program lowdown
    need_program pkg-config
    need_program python3
    need_program readelf binutils
    need_program spin
    need_program sqlite3
    need_program strace
    need_program valgrind
    need_packages google-perftools
    need_packages fonts-wqy-microhei libgoogle-perftools-dev libjemalloc2 musl-tools
    need_packages liburcu-dev python3-matplotlib python3-tabulate
    need_packages python3-typeshed # mypy reads the types of gdb and tabulate from it.
}

need_install_tools() {
    need_program make
    need_program meson
    need_packages dpkg-dev file lintian
    need_packages gcc-riscv64-linux-gnu libc6-dev-riscv64-cross qemu-user
}

need_guest_tools() {
    need_build_tools
    need_header check.h check
    need_program "${CXX:-c++}" g++
    need_program aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu
    need_program cpio
    need_program pkg-config
    need_program qemu-system-aarch64 qemu-system-arm
    need_program qemu-system-x86_64 qemu-system-x86
    need_packages debian-archive-keyring libc6-dev-arm64-cross
}

has_libfuzzer() {
    compgen -G "$(clang --print-runtime-dir)/libclang_rt.fuzzer*"
}

# Call this once clang is installed: older releases have no such package, as clang brings the files.
need_clang_runtimes() {
    need libclang-rt-dev "clang's sanitizers and libFuzzer" has_libfuzzer
}
