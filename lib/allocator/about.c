/* What a program can ask about the library: its version, and the paths that it has chosen. */
#include "chunk/scan.h"
#include "cpu/cpu.h"
#include "os/pagemap.h"

#include <pcpu/version.h>

int pcpu_version(void)
{
    return PCPU_VERSION;
}

unsigned pcpu_paths(void)
{
    struct pagemap pagemap;

    cpu_init();
    pagemap = pagemap_open();
    pagemap_close(&pagemap);
    return (cpu_config.rseq ? PCPU_PATH_RSEQ : 0) |
           (cpu_config.rseq_arrays ? PCPU_PATH_RSEQ_ARRAYS : 0) |
           (cpu_config.cid ? PCPU_PATH_CID : 0) |
           (pagemap.source == PAGEMAP_BY_SCAN ? PCPU_PATH_PAGEMAP_SCAN : 0) |
           (pagemap.source == PAGEMAP_BY_READ ? PCPU_PATH_PAGEMAP_READ : 0) |
           (SCAN_USES_VECTORS ? PCPU_PATH_VECTOR_SCAN : 0);
}
