/* For architectures without sequences of ours: no id is ever admitted, so none is entered. */
#ifndef PCPU_INTERNAL_RSEQ_NONE_H
#define PCPU_INTERNAL_RSEQ_NONE_H

#define PCPU_RSEQ_SUPPORTED 0

#define pcpu_rseq_id(field) ((void)(field), UINT32_MAX)
#define pcpu_rseq_withdraw(cs) ((void)(cs))
#define pcpu_rseq_add(cs, by_cid, limit, marks, ptr, n) \
    ((void)(cs), (void)(by_cid), (void)(limit), (void)(marks), (void)(n), false)
#define pcpu_rseq_counter_add(cs, counter, n) ((void)(cs), (void)(counter), (void)(n), false)
#define pcpu_rseq_store_if(field, id, word, expected, desired, guard, guarded)                  \
    ((void)(field), (void)(id), (void)(word), (void)(expected), (void)(desired), (void)(guard), \
     (void)(guarded), false)
#define pcpu_rseq_store_if_u32(field, id, word, expected, desired) \
    ((void)(field), (void)(id), (void)(word), (void)(expected), (void)(desired), false)
#define pcpu_rseq_unlink(...) false

#endif
