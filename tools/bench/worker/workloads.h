/*
 * The workloads. Each is written once against subject.h, compiled into every worker, and prints one
 * record for each of its phases. An operation is an allocation with its free, one add, one sum or
 * one look-up.
 */
#ifndef BENCH_WORKLOADS_H
#define BENCH_WORKLOADS_H

/* throughput.c */
void workload_recycle(void);
void workload_bulk(void);
void workload_refill(void);
void workload_shuffle(void);
void workload_churn(void);
void workload_pipeline(void);
void workload_server(void);
void workload_add(void);

/* scrape.c */
void workload_scrape(void);

/* metrics.c */
void workload_counters(void);
void workload_metrics(void);

/* names.c */
void workload_names(void);

/* bounds.c */
void workload_bounds(void);

/* footprint.c */
void workload_idle(void);
void workload_holes(void);
void workload_dense(void);
void workload_sparse(void);
void workload_decay(void);

/* calls.c */
void workload_latency(void);
void workload_paths(void);

/* subject.c: before and after any workload. */
void subject_activate(void);
void subject_prepare(void);
void subject_verify(void);

#endif
