/* The tests of RFC 2544 at one frame size. Rates are frames a second in each direction, over all
 * of its streams. */
#pragma once

#include "procedure/trials/trial_series.h"

struct rfc2544_size {
    struct trial_series *series;
    unsigned size_index;
    unsigned frame_size;
    nanos_t trial_duration;
    double line_pps; /* NAN if the port does not tell */
    double max_pps;
    json_t *entry; /* of the result's frame_sizes */
    struct verdict verdict;
    bool has_streams; /* the entry has those of a trial */

    double throughput; /* NAN until it is found */
    double lossy;      /* the least rate at which the device surely lost frames, or INFINITY */
    double sustained;  /* the rate at which the trial at the throughput was delivered */
    double floor;      /* min_throughput, or 0 */
    enum cause
        doubt; /* why the rates just above the throughput did not pass, if not by the device */
    bool any_came;
    bool tester_limits; /* so the device may do better than throughput */
};

/* What a trial showed, over all its streams. */
struct rfc2544_trial {
    double pps; /* as asked for */
    double offered_pps;
    double sent;
    double lost;
    double stretch; /* how long their delivery took, over the time of sending */
    double overdue; /* of the lost, those that came after Tmax */
    double drops;   /* by the tester */
    double late;    /* sent later than stall_tolerance */
    bool offered;   /* the tester kept to the rate */
    unsigned attempts;
    struct trial_result *result;
};

/* What is asked of a trial, and so decides whether the tester has spoiled it. */
enum rfc2544_question {
    ASK_ANY_LOSS,   /* did the device lose anything? */
    ASK_BURST_LOSS, /* the same, for a burst */
    ASK_LOSS_RATIO,
    ASK_LATENCY,
};

/* Runs a trial, again while the tester spoils it. length is a duration, or for ASK_BURST_LOSS the
 * frames of each stream. Returns 1, 0 if it was interrupted, or -1. rfc2544_trial_free() follows in
 * every case; a struct rfc2544_trial begins as zeros, and may be used again. */
int rfc2544_trial_run(struct rfc2544_size *size, enum rfc2544_question question, double pps,
                      int64_t length, struct rfc2544_trial *trial, struct error *err);
void rfc2544_trial_free(struct rfc2544_trial *trial);

/* Why the trial does not answer the question, as a verdict's cause; CAUSE_NONE if it does. */
enum cause rfc2544_trial_doubt(const struct rfc2544_trial *trial, enum rfc2544_question question);

/* The losses that the tester cannot have caused. */
double rfc2544_trial_device_loss(const struct rfc2544_trial *trial);

/* A trial in brief, as the result lists it. */
json_t *rfc2544_trial_json(const struct rfc2544_trial *trial, enum rfc2544_question question);

/* Gives the entry the streams of this trial, and the result its warnings. */
void rfc2544_trial_keep(struct rfc2544_size *size, const struct rfc2544_trial *trial);

/* The stream with only the frame size that is being tested. */
struct stream_settings rfc2544_stream(const struct rfc2544_size *size, unsigned index);

/* The bytes of the frame that comes back for one of such a stream's. */
unsigned rfc2544_reply_size(const struct rfc2544_size *size, const struct stream_settings *stream);

/* Each test fills its member of the entry, unless it is interrupted first. */
int rfc2544_throughput(struct rfc2544_size *size, struct error *err);
int rfc2544_latency(struct rfc2544_size *size, struct error *err);
int rfc2544_back_to_back(struct rfc2544_size *size, struct error *err);

/* Once all tests of the size have run, since any of them may lose frames at the throughput. */
void rfc2544_judge_throughput(struct rfc2544_size *size);

/* About how many trials these take. */
unsigned throughput_trials(const struct series_settings *choices);
unsigned back_to_back_trials(const struct series_settings *choices, double max_pps);
