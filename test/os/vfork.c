/* The id under which a child of libpcpu-malloc's vfork() holds locks. */
#include "os/process.h"
#include "support/support.h"

#include <pcpu/internal/rseq.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool id_is_right(void)
{
    return os_thread_id() == (uint32_t)syscall(SYS_gettid);
}

TEST(a_child_that_shares_the_thread_pointer_and_its_parent_each_have_their_own_id)
{
    pid_t child;

    if (!PCPU_RSEQ_SUPPORTED)
        test_skip("vfork() is not replaced on this architecture");
    os_thread_id_forget(); /* Check has forked, and this program links none of our fork handlers. */
    require(id_is_right());
    child = vfork(); /* NOLINT(*vfork) */
    if (child == 0)
        _exit(!id_is_right()); /* NOLINT(*Vfork) */
    child_join(child);
    require(id_is_right());
}
