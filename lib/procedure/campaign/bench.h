/* The tests of RFC 2544 at one frame size. Rates are frames a second in each direction, over all
 * of its streams. */
#pragma once

#include "procedure/campaign/campaign.h"

struct bench {
    struct campaign *campaign;
    unsigned size_index;
    unsigned frame_size;
    nanos_t trial_duration;
    double line_pps; /* NAN if the port does not tell */
    double max_pps;
    json_t *entry; /* of the result's frame_sizes */

    double throughput;  /* NAN until it is found */
    double lossy;       /* the least rate at which the device surely lost frames, or INFINITY */
    bool tester_limits; /* so the device may do better than throughput */
};

/* What a trial showed, over all its streams. */
struct load {
    double pps; /* as asked for */
    double offered_pps;
    double sent;
    double lost;
    double overdue; /* of the lost, those that came after Tmax */
    double drops;   /* by the tester */
    double late;    /* sent later than stall_tolerance */
    bool offered;   /* the tester kept to the rate */
    unsigned attempts;
    json_t *trial;
};

/* What is asked of a trial, and so decides whether the tester has spoiled it. */
enum question {
    ASK_ANY_LOSS,   /* did the device lose anything? */
    ASK_BURST_LOSS, /* the same, for a burst */
    ASK_LOSS_RATIO,
    ASK_LATENCY,
};

/* Runs a trial, again while the tester spoils it. length is a duration, or for ASK_BURST_LOSS the
 * frames of each stream. Returns 1, 0 if it was interrupted, or -1. load_free() follows in every
 * case; a struct load begins as zeros, and may be used again. */
int load_run(struct bench *bench, enum question question, double pps, int64_t length,
             struct load *load, struct error *err);
void load_free(struct load *load);

/* Why the trial does not answer the question, as a verdict's cause; NULL if it does. */
const char *load_doubt(const struct load *load, enum question question);

/* The losses that the tester cannot have caused. */
double load_device_loss(const struct load *load);

/* A trial in brief, as the result lists it. */
json_t *load_json(const struct load *load, enum question question);

/* Gives the entry the streams of this trial, and the result its warnings. */
void load_keep(struct bench *bench, const struct load *load);

/* The stream with only the frame size that is being tested. */
struct stream_settings bench_stream(const struct bench *bench, unsigned index);

/* The bytes of the frame that comes back for one of such a stream's. */
unsigned bench_reply_size(const struct bench *bench, const struct stream_settings *stream);

/* Each test fills its member of the entry, unless it is interrupted first. */
int bench_throughput(struct bench *bench, struct error *err);
int bench_latency(struct bench *bench, struct error *err);
int bench_back_to_back(struct bench *bench, struct error *err);

/* About how many trials these take. */
unsigned throughput_trials(const struct campaign_settings *choices);
unsigned back_to_back_trials(const struct campaign_settings *choices, double max_pps);
