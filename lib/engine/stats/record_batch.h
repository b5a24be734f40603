/* Turns a flow's ordinary records, which are nearly all, into batches for its meter. This is the
 * fast path: its general twin is flow_stats_record(), and test_stats.c holds the two equal. */
#pragma once

#include "engine/record.h"
#include "metrics/batch.h"

/* The last timed arrival or plain reply that the meter accepted. A later one is ordinary if it has
 * the same flags, TTL, TOS and Error Estimate, and each stamp lies in the same whole second: it
 * then says nothing new of the path or the peer. */
struct last_record {
    bool known;
    union record_unit units[RECORD_REPLY_UNITS];
    nanos_t claimed_second;
    nanos_t rx_second;
    nanos_t tx_second;
};

struct record_batch {
    struct sent_batch sent; /* timed packets */
    struct arrival_batch arrivals;
};

void last_record_set(struct last_record *last, const union record_unit *units,
                     nanos_t tai_less_utc);

/* Reads the leading records among count units that are ordinary and whole, and returns how many
 * units they fill. If last is NULL it reads no arrivals. The caller sets batch->sent.seq. */
unsigned record_batch_read(struct record_batch *batch, const union record_unit *units,
                           unsigned count, const struct last_record *last);

/* Completes the arrivals, with numbers near next_seq. False if one is not ordinary after all: it
 * has a stamp of another second, or claims a time before `earliest` or over CLAIM_AHEAD after its
 * own. */
bool record_batch_finish(struct arrival_batch *arrivals, const struct last_record *last,
                         uint64_t next_seq, nanos_t earliest);

#define CLAIM_AHEAD SECOND
