// The calls on `long long` words, which C++ converts by other means than C does.
#include "ops/long_long.c" // NOLINT(bugprone-suspicious-include)
#include "support/support.h"

TEST(long_long_words_work)
{
    pin(0);
    use_long_long();
}
