#include "cpu/kernel.h"

#include "base/bytes.h"
#include "os/syscall.h"

#include <sys/utsname.h>

enum {
    NUMBER_LIMIT = 1 << 20,
};

/*
 * The file comes first. Reading it takes only the calls that counting the CPUs does, and it has the
 * true name even under the UNAME26 personality, where uname() reports 2.6.
 */
void kernel_read_release(char release[KERNEL_RELEASE_BYTES])
{
    size_t length = os_read_file("/proc/sys/kernel/osrelease", release, KERNEL_RELEASE_BYTES);
    struct utsname names = {0}; /* A refused call leaves the name empty. */

    _Static_assert(sizeof(names.release) == KERNEL_RELEASE_BYTES, "it is copied whole");
    if (length && release[length - 1] == '\n') {
        release[length - 1] = '\0';
        return;
    }
    quiet_syscall(SYS_uname, &names);
    bytes_copy(release, names.release, KERNEL_RELEASE_BYTES);
}

static uint64_t version_code(uint64_t major, uint64_t minor, uint64_t patch)
{
    return (major * NUMBER_LIMIT + minor) * NUMBER_LIMIT + patch;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Reads "major.minor" and an optional ".patch" from the start of `text`. Returns 0 if it cannot. */
static uint64_t parse_version(const char *text)
{
    uint64_t numbers[3] = {0};
    size_t count = 0;

    while (count < 3 && is_digit(*text)) {
        for (; is_digit(*text); text++)
            if ((numbers[count] = 10 * numbers[count] + (uint64_t)(*text - '0')) >= NUMBER_LIMIT)
                return 0;
        count++;
        text += *text == '.';
    }
    return count >= 2 ? version_code(numbers[0], numbers[1], numbers[2]) : 0;
}

/* Distributions put the tag in various places: "7.1.0-rc2", "7.1.0-0.rc2.20", "7.1.0-070100rc2". */
static bool is_candidate(const char *release)
{
    for (; *release; release++)
        if (release[0] == 'r' && release[1] == 'c' && is_digit(release[2]))
            return true;
    return false;
}

bool kernel_release_is_trusted(const char *release)
{
    uint64_t version = parse_version(release);

    /* A kernel that has rseq and names a release from before it is hiding its version. */
    if (version < version_code(4, 18, 0))
        return false;
    /* A candidate for either release with the fix may have been built before it. */
    if (version == version_code(7, 0, 14) || version == version_code(7, 1, 0))
        return !is_candidate(release);
    return version < version_code(6, 19, 0) || version > version_code(7, 0, 14);
}

bool kernel_restarts_sequences(void)
{
#ifdef __aarch64__
    char release[KERNEL_RELEASE_BYTES];

    kernel_read_release(release);
    return kernel_release_is_trusted(release);
#else
    return true;
#endif
}
