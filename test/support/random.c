/* The environment seeds the generator of common/rng.h, and can shorten the random tests. */
#include "support/support.h"

uint64_t test_seed(void)
{
    const char *text = getenv("PCPU_TEST_SEED");

    return text ? strtoull(text, NULL, 0) : 1;
}

bool test_is_brief(void)
{
    return getenv("PCPU_TEST_BRIEF");
}

struct rng rng_start(uint64_t stream)
{
    return rng_stream(test_seed(), stream);
}
