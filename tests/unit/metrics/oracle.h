/* Works out a direction's figures the slow way, from the definitions and every packet's fate. */
#pragma once

#include "trace.h"

struct true_packet {
    nanos_t sent;
    nanos_t delay; /* undefined if untimed */
    bool received;
    bool late;
    unsigned duplicates;
    uint64_t extent; /* 0 if it came in order */
    nanos_t late_time;
};

/* The packets of one direction in the order of sending. */
struct oracle {
    struct true_packet packets[TRACE_CAPACITY];
    size_t count;
    size_t arrival_order[TRACE_CAPACITY];
    nanos_t arrival_times[TRACE_CAPACITY];
    size_t arrival_count;
};

/* Takes each copy, in the order of arrival. The time is undefined if its stamp is missing. */
void oracle_arrive(struct oracle *oracle, size_t index, nanos_t time, nanos_t delay, bool in_time);

/* Of the packets sent in [from, to). Percentiles have at most one decimal. */
struct figures oracle_figures(const struct oracle *oracle, const struct statistics_wanted *wanted,
                              nanos_t from, nanos_t to);

void assert_same_delays(const struct figures *a, const struct figures *b);
void assert_same_figures(const struct figures *a, const struct figures *b);
