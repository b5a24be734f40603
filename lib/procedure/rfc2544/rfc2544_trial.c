/* One load of RFC 2544, and whose fault its losses are. */
#include "packet/twamp/twamp.h"
#include "procedure/rfc2544/rfc2544_size.h"
#include "result/json.h"
#include "result/range/range.h"
#include "result/verdict/validity.h"

/* A loss ratio is in doubt once the tester may have caused this share of the losses. */
#define DOUBTFUL_SHARE 0.1

/* A tester that offers less than this share is too slow, and would be so again. */
#define HOPELESS_SHARE 0.5

/* A burst may take this much longer than at its rate, and one gap. */
#define BURST_STRETCH 1.01

struct stream_settings rfc2544_stream(const struct rfc2544_size *size, unsigned index)
{
    struct stream_settings stream = size->series->settings->streams[index];

    stream.frame_sizes[0] = stream.frame_sizes[size->size_index];
    stream.payload_sizes[0] = stream.payload_sizes[size->size_index];
    stream.size_count = 1;
    return stream;
}

unsigned rfc2544_reply_size(const struct rfc2544_size *size, const struct stream_settings *stream)
{
    unsigned payload = stream->payload_sizes[0];

    if (size->series->settings->peer != PEER_REFLECTOR || payload >= TWAMP_REPLY_SIZE)
        return size->frame_size;
    return size->frame_size + TWAMP_REPLY_SIZE - payload;
}

static void plan(struct rfc2544_size *size, enum rfc2544_question question, double pps,
                 int64_t length)
{
    struct trial_series *series = size->series;
    const struct settings *settings = series->settings;
    bool burst = question == ASK_BURST_LOSS;

    series_plan(series, burst ? NANOS_UNDEFINED : length);
    series->trial.count = burst ? (uint64_t)length : 0;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = rfc2544_stream(size, i);

        if (question != ASK_LATENCY)
            stream.sla = SLA_NO_LIMITS;
        if (burst) {
            stream.schedule = SCHEDULE_PERIODIC;
            stream.trunc = NANOS_UNDEFINED;
            stream.start_window = 0;
        }
        series_add(series, &stream, pps / settings->stream_count);
    }
}

/* A slow burst is an easier one. Frames that share one stamp have no rate. */
static bool burst_was_tight(const struct sending *sending, double sent)
{
    double gaps = (sent - 1) * sending->requested_pps / sending->achieved_pps;

    return sending->not_sent == 0 && !(gaps > (sent - 1) * BURST_STRETCH + 1);
}

static void read_trial(const struct rfc2544_size *size, enum rfc2544_question question,
                       struct rfc2544_trial *trial)
{
    const struct settings *planned = &size->series->trial;
    double offered[ENGINE_MAX_PORTS] = {0};

    trial->offered = true;
    trial->drops = doubt_tester_drops(trial->result);
    for (unsigned index = 0; index < trial->result->stream_count; index++) {
        const struct stream_result *stream = trial->result->streams[index];
        double sent = (double)stream_main_figures(stream)->packets.sent;
        double lost = (double)stream_main_figures(stream)->packets.lost;

        trial->sent += sent;
        trial->lost += lost;

        struct stream_direction of = {trial->result, stream, stream_main_direction(stream)};
        struct loss_evidence evidence = loss_evidence_of(of);
        struct delivery delivery = delivery_of(of);

        trial->drops += doubt_all_losses(trial->result, stream).cause ? lost : evidence.unsure_lost;
        trial->stretch =
            fmax(trial->stretch, delivery.seconds * stream->sending.achieved_pps / sent);
        trial->overdue += (double)stream_main_figures(stream)->packets.late;
        trial->late += doubt_sent_late(stream);
        trial->offered &=
            sent > 0 && (question == ASK_BURST_LOSS ? burst_was_tight(&stream->sending, sent)
                                                    : doubt_load_was_offered(stream));
        offered[planned->streams[index].reverse] += fmax(0, stream->sending.achieved_pps);
    }
    trial->offered_pps =
        planned->series.bidirectional ? fmin(offered[0], offered[1]) : offered[0] + offered[1];
    /* At the line rate, nothing can catch up faster than the trial was meant to run. */
    if (trial->pps >= size->line_pps && question == ASK_BURST_LOSS)
        trial->late = 0;
}

double rfc2544_trial_device_loss(const struct rfc2544_trial *trial)
{
    return fmax(0, trial->lost - trial->drops - trial->late);
}

enum cause rfc2544_trial_doubt(const struct rfc2544_trial *trial, enum rfc2544_question question)
{
    bool yes_or_no = question == ASK_ANY_LOSS || question == ASK_BURST_LOSS;
    double needed = yes_or_no ? 1 : (1 - DOUBTFUL_SHARE) * trial->lost;

    if (yes_or_no && rfc2544_trial_device_loss(trial) > 0)
        return CAUSE_NONE;
    if (!trial->offered)
        return CAUSE_LOAD_NOT_OFFERED;
    if (question == ASK_LATENCY && trial->late > 0)
        return CAUSE_SENDER_STALLED;
    if (trial->lost == 0 || rfc2544_trial_device_loss(trial) >= needed)
        return CAUSE_NONE;
    return trial->drops >= trial->late ? CAUSE_TESTER_DROPS : CAUSE_SENDER_STALLED;
}

void rfc2544_trial_free(struct rfc2544_trial *trial)
{
    trial_result_free(trial->result);
    trial->result = NULL;
}

struct trial_reading {
    struct rfc2544_size *size;
    enum rfc2544_question question;
    struct rfc2544_trial *trial;
};

static bool was_spoiled(void *arg, struct trial_result *result)
{
    const struct trial_reading *reading = arg;
    struct rfc2544_trial *trial = reading->trial;

    *trial = (struct rfc2544_trial){trial->pps, .result = result};
    if (!result->complete)
        return false;
    read_trial(reading->size, reading->question, trial);
    if (reading->question != ASK_BURST_LOSS && rfc2544_trial_device_loss(trial) > 0)
        reading->size->lossy = fmin(reading->size->lossy, trial->pps);
    if (trial->overdue > 0)
        series_warn(reading->size->series,
                    "%u bytes: frames came later than Tmax, so they count as lost and may "
                    "have held up the next trial; raise tmax",
                    reading->size->frame_size);
    return rfc2544_trial_doubt(trial, reading->question) &&
           (reading->question == ASK_BURST_LOSS ||
            trial->offered_pps >= HOPELESS_SHARE * trial->pps);
}

int rfc2544_trial_run(struct rfc2544_size *size, enum rfc2544_question question, double pps,
                      int64_t length, struct rfc2544_trial *trial, struct error *err)
{
    struct trial_reading reading = {size, question, trial};
    unsigned attempts;

    plan(size, question, pps, length);
    rfc2544_trial_free(trial);
    trial->pps = pps;
    trial->result = series_repeat(size->series, was_spoiled, &reading, &attempts, err);
    trial->attempts = attempts;
    return trial->result ? trial->result->complete : -1;
}

json_t *rfc2544_trial_json(const struct rfc2544_trial *trial, enum rfc2544_question question)
{
    return json_pack("{so so sI sI so so si ss?}", "pps", json_rounded(trial->pps, 3),
                     "offered_pps", json_rounded(trial->offered_pps, 3), "sent",
                     (json_int_t)trial->sent, "lost", (json_int_t)trial->lost, "loss_percent",
                     json_rounded(100 * trial->lost / trial->sent, 9), "loss_percent_at_least",
                     json_rounded(100 * rfc2544_trial_device_loss(trial) / trial->sent, 9),
                     "attempts", trial->attempts, "cause",
                     cause_name(rfc2544_trial_doubt(trial, question)));
}

void rfc2544_trial_keep(struct rfc2544_size *size, const struct rfc2544_trial *trial)
{
    series_keep(size->entry, trial->result, RESULT_WHOLE, (const char *[]){"streams", NULL});
    size->has_streams = true;
    series_keep_warnings(size->series, trial->result);
}
