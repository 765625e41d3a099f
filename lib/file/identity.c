/*
 * Making a pool file, and recognising one. Making takes four steps, each of which has the same
 * result whoever takes it and however often. So any writer finishes what another has begun.
 *
 *  1. The empty file grows to the length of its identity. fallocate() never shortens a file.
 *  2. A compare-and-exchange sets the shape. The first process decides, and the others follow.
 *  3. The file grows to the length that the shape gives.
 *  4. The seed and then the checksum are set.
 */
#include "file/file.h"

#include "os/process.h"
#include "os/syscall.h"

#include <sys/resource.h>
#include <sys/stat.h>

#define KEEP_SIZE 1 /* FALLOC_FL_KEEP_SIZE */
#define IDENTITY_BYTES ((long)sizeof(struct file_identity))

/* The length of a regular file, or an error number negated. */
static long length_of(int fd)
{
    struct stat status = {0};
    long result = quiet_syscall(SYS_newfstatat, fd, "", &status, AT_EMPTY_PATH);

    return result ? result : S_ISREG(status.st_mode) ? status.st_size : -EINVAL;
}

static int allocate(int fd, int mode, size_t bytes)
{
    long result;

    do
        result = quiet_syscall(SYS_fallocate, fd, mode, 0, bytes);
    while (result == -EINTR);
    return (int)-result;
}

/*
 * Reserves the space of the fixed metadata, before the file grows. It checks RLIMIT_FSIZE first,
 * because growth past that limit would raise SIGXFSZ.
 */
static int reserve_for_growth(int fd, union file_shape shape)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};

    quiet_syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, NULL, &limit);
    if (limit.rlim_cur < file_layout_of(shape).end)
        return EFBIG;
    return allocate(fd, KEEP_SIZE, file_layout_of(shape).records);
}

static int check_shape(union file_shape shape)
{
    size_t stride = file_layout_of(shape).stride;

    if (shape.magic != FILE_MAGIC)
        return EINVAL;
    if (shape.version > FILE_VERSION)
        return ENOTSUP;
    if (!shape.version || shape.flags & ~(FILE_USES_RSEQ | FILE_STRIDE_SHIFT) ||
        stride < FILE_ALIGN || stride > PCPU_MAX_STRIDE || !shape.nr_cpus ||
        shape.nr_cpus >= PCPU_MAX_CPUS)
        return EUCLEAN;
    return 0;
}

/* A sequence's plain store would undo another process's atomic on the same word. */
static int check_writer(union file_shape shape)
{
    if (shape.nr_cpus < cpu_config.count)
        return ERANGE;
    return !(shape.flags & FILE_USES_RSEQ) == !cpu_config.rseq ? 0 : EPROTO;
}

static void set_once(uint64_t *word, uint64_t value)
{
    uint64_t unset = 0;

    __atomic_compare_exchange_n(word, &unset, value, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

/* The checksum is read first, so the other two are final if it is set. */
static struct file_identity read_identity(const struct file_identity *mapped)
{
    struct file_identity identity;

    identity.checksum = __atomic_load_n(&mapped->checksum, __ATOMIC_SEQ_CST);
    identity.seed = __atomic_load_n(&mapped->seed, __ATOMIC_SEQ_CST);
    identity.shape.word = __atomic_load_n(&mapped->shape.word, __ATOMIC_SEQ_CST);
    return identity;
}

/* Steps 3 and 4. */
static int finish(int fd, struct file_identity *mapped, union file_shape shape)
{
    long length = length_of(fd), end = (long)file_layout_of(shape).end;
    int error = length == IDENTITY_BYTES || length == end ? check_writer(shape) : EUCLEAN;

    error = error ? error : reserve_for_growth(fd, shape);
    error = error ? error : (int)-quiet_syscall(SYS_ftruncate, fd, end);
    if (error || !os_can_access(mapped, sizeof(*mapped), true))
        return error ? error : ENOSPC;
    set_once(&mapped->seed, os_process_tag() | 1);
    set_once(&mapped->checksum, file_checksum(shape, read_identity(mapped).seed));
    return 0;
}

/* `length` was read before the mapping, so a pool file that was longer then has a shape now. */
static int identify_mapped(int fd, bool writable, union file_shape wanted, long length,
                           struct file_identity *mapped)
{
    struct file_identity seen = read_identity(mapped);
    int error;

    if (!seen.shape.word && !seen.seed && !seen.checksum && length == IDENTITY_BYTES) {
        if (!writable)
            return ENODATA;
        error = check_writer(wanted);
        if (error || !os_can_access(mapped, sizeof(*mapped), true))
            return error ? error : ENOSPC;
        set_once(&mapped->shape.word, wanted.word);
        seen = read_identity(mapped);
    }
    error = check_shape(seen.shape);
    if (!error && !seen.checksum && length >= IDENTITY_BYTES)
        error = writable ? finish(fd, mapped, seen.shape) : ENODATA;
    if (error)
        return error;
    seen = read_identity(mapped);
    if (seen.checksum != file_checksum(seen.shape, seen.seed) ||
        length_of(fd) != (long)file_layout_of(seen.shape).end)
        return EUCLEAN;
    error = writable ? check_writer(seen.shape) : 0;
    /* A copy of the file may have holes where the original had reserved space. */
    return error || !writable ? error : allocate(fd, KEEP_SIZE, file_layout_of(seen.shape).records);
}

/* Step 1. The space is reserved first, so that a full file system leaves the file empty. */
static int begin(int fd, union file_shape wanted)
{
    int error = check_writer(wanted);

    error = error ? error : reserve_for_growth(fd, wanted);
    return error ? error : allocate(fd, 0, IDENTITY_BYTES);
}

int file_identify(int fd, bool writable, union file_shape wanted, struct file_identity *identity)
{
    struct file_identity *mapped;
    long length = length_of(fd);
    int error;

    if (!length) {
        error = writable ? begin(fd, wanted) : ENODATA;
        length = error ? -error : length_of(fd);
    }
    if (length <= 0)
        return length ? (int)-length : EUCLEAN;
    mapped = os_map_file(NULL, os_page_bytes, fd, 0, writable);
    if (!mapped)
        return errno;
    error = os_can_access(mapped, sizeof(*mapped), false)
                ? identify_mapped(fd, writable, wanted, length, mapped)
                : ENOSPC;
    if (!error)
        *identity = read_identity(mapped);
    os_unmap(mapped, os_page_bytes);
    return error;
}
