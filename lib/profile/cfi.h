/*
 * DWARF call frame information, from an object's .eh_frame. It follows three registers, which are
 * all that compilers use to find a frame: the stack pointer, frame pointer and return address.
 */
#ifndef PCPU_PROFILE_CFI_H
#define PCPU_PROFILE_CFI_H

#include "base/base.h"

struct frame {
    uintptr_t pc, sp, fp;
};

/*
 * Turns `frame` into its caller's. `header` is the .eh_frame_hdr of the object that holds its code.
 * False at the end of the stack, and at a frame whose rules are missing or not understood.
 */
bool cfi_step(const uint8_t *header, struct frame *frame);

#endif
