/* The tests seed the generator of common/rng.h from the environment. */
#include "support/support.h"

uint64_t test_seed(void)
{
    const char *text = getenv("PCPU_TEST_SEED");

    return text ? strtoull(text, NULL, 0) : 1;
}

struct rng rng_start(uint64_t stream)
{
    return rng_stream(test_seed(), stream);
}
