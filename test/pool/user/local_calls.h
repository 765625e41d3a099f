/* The calls that need the caller's copy, as each release's headers compile them. */
#ifndef TEST_USER_LOCAL_CALLS_H
#define TEST_USER_LOCAL_CALLS_H

#include <stdbool.h>

/* Makes call `number` on a zeroed object of 64 bytes, unless that is NULL. False if there is none.
 */
typedef bool local_caller(void *object, int number);

local_caller local_call_0_1, local_call_0_2, local_call_today;

#endif
