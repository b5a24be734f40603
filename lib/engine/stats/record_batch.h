/* Turns a flow's ordinary records, as nearly all are, into batches for its meter. */
#pragma once

#include "engine/record.h"
#include "metrics/batch.h"

/* A timed arrival or plain reply that has counted. Another is ordinary if it has the same marks and
 * its stamps are of the same seconds, so that it says nothing new of the path or the peer. */
struct last_record {
    bool known;
    union record_unit units[RECORD_NOTES_AT];
    nanos_t claimed_second;
    nanos_t rx_second;
    nanos_t tx_second;
};

struct record_batch {
    struct sent_batch sent; /* timed packets */
    struct arrival_batch arrivals;
};

void last_record_set(struct last_record *last_record, const union record_unit *units,
                     nanos_t tai_less_utc);

/* Takes the first records of count units that are ordinary and whole, and returns their units.
 * Without an exemplar it takes no arrivals. The caller sets the sent batch's seq. */
unsigned record_batch_records(struct record_batch *batch, const union record_unit *units,
                              unsigned count, const struct last_record *last_record);

/* Completes the arrivals, with numbers near next_seq. False if one is not ordinary after all: it
 * has a stamp of another second, or claims a time before `earliest` or over CLAIM_AHEAD after its
 * own. */
bool record_batch_finish(struct arrival_batch *arrivals, const struct last_record *last_record,
                         uint64_t next_seq, nanos_t earliest);

#define CLAIM_AHEAD SECOND
