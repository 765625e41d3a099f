/* The inline copies and comparisons, at every size. */
#include "base/small.h"
#include "base/bytes.h"
#include "support/support.h"

enum {
    MOST = 256,
    MARGIN = 17,
};

static char value[MOST], space[MARGIN + MOST + MARGIN];
static char *const object = space + MARGIN;

TEST_LOOP(a_copy_keeps_to_its_bytes_and_a_comparison_sees_each, 2)
{
    const char *from = _i ? value : NULL;

    for (size_t at = 0; from && at < MOST; at++)
        value[at] = (char)(at + 1);
    for (size_t bytes = 4; bytes <= MOST; bytes++) {
        memset(space, 7, sizeof(space));
        SMALL_CALL(bytes, small_copy, object, from, bytes);
        require(from ? !memcmp(object, from, bytes) : is_filled(object, 0, bytes));
        require(is_filled(space, 7, MARGIN) && is_filled(object + bytes, 7, MARGIN));
        require(SMALL_CALL(bytes, small_equal, object, from, bytes));
        for (size_t at = 0; at < bytes; at++) {
            object[at] ^= 1;
            require(!SMALL_CALL(bytes, small_equal, object, from, bytes));
            object[at] ^= 1;
        }
    }
}

TEST(is_zero_sees_each_byte_and_no_other)
{
    static char bytes[1 + 600 + 1];

    for (size_t length = 0; length <= 600; length++) {
        memset(bytes, 1, sizeof(bytes));
        memset(bytes + 1, 0, length);
        require(is_zero(bytes + 1, length));
        for (size_t at = 1; at <= length; at++) {
            bytes[at] = 1;
            require(!is_zero(bytes + 1, length));
            bytes[at] = 0;
        }
    }
}
