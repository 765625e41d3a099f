/* Parsers for the text that the library reads: the kernel's CPU lists, and settings. */
#ifndef PCPU_OS_PARSE_H
#define PCPU_OS_PARSE_H

#include "base/base.h"

/*
 * Reads a list such as "0-3,8\n" into `bits`, which has `limit` bits, all clear. Returns one more
 * than the highest number, or 0 if the list is empty, malformed or reaches `limit`.
 */
size_t parse_list(const char *text, uint64_t *bits, size_t limit);

/*
 * Reads a size as the tools do: digits, then optionally B, or K, M or G (powers of 1,024) alone or
 * with B or iB, in either case. Returns false, with *size unchanged, if the text is bad.
 */
bool parse_size(const char *text, size_t *size);

/* The index of `text` among `choices`, which are separated by '|', or -1. */
int parse_choice(const char *text, const char *choices);

#endif
