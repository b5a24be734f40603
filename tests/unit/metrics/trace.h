/* A record of what was sent and what arrived, to be played to a meter in different ways. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "metrics/summary.h"

#define T0 (1767607200 * SECOND)
#define LOST NANOS_UNDEFINED
#define TRACE_CAPACITY 20000
#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

struct trace {
    struct meter_config config;
    uint64_t first_seq;
    struct sent_event sent[TRACE_CAPACITY];
    size_t sent_count;
    struct arrival_event arrivals[TRACE_CAPACITY]; /* in order of time, then of adding */
    size_t arrival_count;
    nanos_t end; /* 0 lets every packet have its Tmax */
};

struct playing {
    unsigned advance_every; /* events, or 0 for never */
    bool grouped;
    bool without_claims;
    bool batched; /* through the calls that take many events */
};

/* The one trace, emptied: Tmax 3 s, intervals of 1 s, percentiles 50, 95, 99.9 and 100. */
struct trace *trace_start(enum meter_kind kind, uint64_t first_seq);

/* Times count from T0. Gives the packet's index, by which the others name it. */
size_t trace_send(struct trace *trace, nanos_t time);
struct arrival_event *trace_arrive(struct trace *trace, size_t index, nanos_t time);

/* A reply that spent 10 us in the reflector, whose clock is offset from ours. */
void trace_reply(struct trace *trace, size_t index, uint32_t number, nanos_t forward,
                 nanos_t reverse, nanos_t offset);

/* Gives a finished meter. */
struct meter *trace_play(const struct trace *trace, struct playing playing);

/* The one-way summary of the trace played plainly. It lasts until the next call. */
const struct direction_summary *trace_summary(const struct trace *trace);

/* A one-way trace with a packet every 20 ms; delays are in units, or LOST. */
struct trace *trace_of_delays(const nanos_t *delays, size_t count, nanos_t unit);

/* Two NANs are alike. */
#define assert_close(a, b) assert_true(is_close(a, b))
bool is_close(double a, double b);
