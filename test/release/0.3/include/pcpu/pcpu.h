/*
 * pcpu: per-CPU objects, object caches and a general heap. This header includes all the C ones.
 *
 * Unless a function says otherwise:
 *  - it needs no initialisation call, is thread-safe, and works on both sides of fork();
 *  - it is not async-signal-safe;
 *  - it fails with NULL or -1 and sets errno, and a failed call changes nothing;
 *  - a NULL pool or heap means the default one.
 */
#ifndef PCPU_PCPU_H
#define PCPU_PCPU_H

#include <pcpu/background.h>
#include <pcpu/cache.h>
#include <pcpu/cpu.h>
#include <pcpu/define.h>
#include <pcpu/file.h>
#include <pcpu/freelist.h>
#include <pcpu/heap.h>
#include <pcpu/hooks.h>
#include <pcpu/lock.h>
#include <pcpu/object.h>
#include <pcpu/ops.h>
#include <pcpu/pool.h>
#include <pcpu/profile.h>
#include <pcpu/quota.h>
#include <pcpu/ref.h>
#include <pcpu/rwlock.h>
#include <pcpu/stack.h>
#include <pcpu/stats.h>
#include <pcpu/sum.h>
#include <pcpu/version.h>

#endif
