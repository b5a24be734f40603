/* What the readers of singleton files share. A reader describes the streams, calls
 * replay_start(), feeds the meters, and says where the record ends. */
#pragma once

#include "passive/capture/source.h"
#include "result/analyze/analysis.h"
#include "result/registry/dns_stats.h"

/* In all streams and directions together. Keeps the result of an analysis to about a gigabyte of
 * memory. */
#define REPLAY_MAX_INTERVALS 200000

struct replay_stream {
    struct meter_config config; /* the reader sets it as stored, with its late_window */
    struct meter *meter;
    struct dns_stats *dns; /* or NULL */
    nanos_t end;           /* for meter_finish() */
    uint64_t cut_off;      /* as in struct stream_result */
    int64_t corrupt;       /* negative if unknown */
};

struct replay {
    const struct analysis_request *request;
    json_t *context; /* as in result.h */
    struct replay_stream *streams;
    unsigned stream_count;
    nanos_t t0;
    nanos_t tf;
    bool complete;
    bool two_clocks;   /* two hosts stamped the ends of a one-way delay, though no reflector did */
    bool lacks_time;   /* the send times are made up */
    bool lacks_copies; /* a duplicate would not show */
    struct warnings warnings;
};

int replay_allocate(struct replay *replay, unsigned stream_count, struct error *err);

/* Applies the request to each stream's config, and makes the meters. */
int replay_start(struct replay *replay, struct error *err);

/* The latest send time that keeps the number of intervals within bounds, and the error beyond. */
nanos_t replay_latest_send(const struct replay *replay, const struct meter_config *config);
int replay_too_many_intervals(const struct meter_config *config, struct error *err);

/* Fails if the user has asked to stop. */
int replay_check_interrupt(struct error *err);

/* The readers. */
int replay_binary(struct replay *replay, struct source *source, struct error *err);
int replay_rows(struct replay *replay, struct source *source, struct error *err);
