#include <pcpu/version.h>

int pcpu_version(void)
{
    return PCPU_VERSION;
}
