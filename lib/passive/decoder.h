/* From frames to the segments that the observer takes, with a counter for every discard. */
#pragma once

#include "passive/capture/census.h"
#include "passive/capture/filter.h"
#include "passive/tcp/segment.h"

struct decoder_counters {
    uint64_t frames;
    uint64_t not_tcp;
    uint64_t filtered;
    uint64_t cut_short; /* the snap length left too little of the headers */
    uint64_t malformed;
    uint64_t unstamped;
    uint64_t unsupported;
    uint16_t unsupported_link_type; /* the latest */
    struct census census;
};

/* True if the frame gave a segment. filter may be NULL. Never uses the heap. */
bool decode_frame(const struct link_frame *frame, const struct filter *filter,
                  struct segment *segment, struct decoder_counters *counters);
