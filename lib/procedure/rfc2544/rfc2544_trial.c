/* One load of RFC 2544, and whose fault its losses are. */
#include "packet/twamp/twamp.h"
#include "procedure/rfc2544/rfc2544_size.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/validity.h"

/* A loss ratio is in doubt once the tester may have caused this share of the losses. */
#define DOUBTFUL_SHARE 0.1

/* A tester that offers less than this share is too slow, and would be so again. */
#define HOPELESS_SHARE 0.5

/* A burst may take this much longer than at its rate, and one gap. */
#define BURST_STRETCH 1.01

struct stream_settings rfc2544_stream(const struct rfc2544_size *size_test, unsigned index)
{
    struct stream_settings stream = size_test->series->settings->streams[index];

    stream.frame_sizes[0] = stream.frame_sizes[size_test->size_index];
    stream.payload_sizes[0] = stream.payload_sizes[size_test->size_index];
    stream.size_count = 1;
    return stream;
}

unsigned rfc2544_reply_size(const struct rfc2544_size *size_test,
                            const struct stream_settings *stream)
{
    unsigned payload = stream->payload_sizes[0];

    if (size_test->series->settings->peer != PEER_REFLECTOR || payload >= TWAMP_REPLY_SIZE)
        return size_test->frame_size;
    return size_test->frame_size + TWAMP_REPLY_SIZE - payload;
}

static void plan(struct rfc2544_size *size_test, enum rfc2544_question question, double pps,
                 int64_t length)
{
    struct trial_series *series = size_test->series;
    const struct settings *settings = series->settings;
    bool burst = question == ASK_BURST_LOSS;

    series_plan(series, burst ? NANOS_UNDEFINED : length);
    series->trial.count = burst ? (uint64_t)length : 0;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = rfc2544_stream(size_test, i);

        if (question != ASK_LATENCY)
            stream.sla = verdict_read_limits(NULL);
        if (burst) {
            stream.schedule = SCHEDULE_PERIODIC;
            stream.trunc = NANOS_UNDEFINED;
            stream.start_window = 0;
        }
        series_add(series, &stream, pps / settings->stream_count);
    }
}

/* A slow burst is an easier one. Frames that share one stamp have no rate. */
static bool burst_was_tight(const json_t *stream, double sent)
{
    double gaps = (sent - 1) * json_number_at(stream, "schedule.requested_pps") /
                  json_number_at(stream, "schedule.achieved_pps");

    return json_number_at(stream, "schedule.not_sent") == 0 &&
           !(gaps > (sent - 1) * BURST_STRETCH + 1);
}

static void read_trial(const struct rfc2544_size *size_test, enum rfc2544_question question,
                       struct rfc2544_trial *load)
{
    const struct settings *planned = &size_test->series->trial;
    double offered[ENGINE_MAX_PORTS] = {0};
    const json_t *stream;
    size_t index;

    load->offered = true;
    load->drops = doubt_tester_drops(load->trial);
    json_array_foreach (json_at(load->trial, "streams"), index, stream) {
        double sent = json_number_value(json_at(result_main_figures(stream), "sent"));
        double lost = json_number_value(json_at(result_main_figures(stream), "lost"));

        load->sent += sent;
        load->lost += lost;
        load->drops += doubt_all_losses(load->trial, stream).cause ? lost : 0;
        load->overdue += json_number_value(json_at(result_main_figures(stream), "late"));
        load->late += doubt_sent_late(stream);
        load->offered &= sent > 0 && (question == ASK_BURST_LOSS ? burst_was_tight(stream, sent)
                                                                 : doubt_load_was_offered(stream));
        offered[planned->streams[index].reverse] +=
            json_number_value(json_at(stream, "schedule.achieved_pps"));
    }
    load->offered_pps =
        planned->series.bidirectional ? fmin(offered[0], offered[1]) : offered[0] + offered[1];
    /* At the line rate, nothing can catch up faster than the trial was meant to run. */
    if (load->pps >= size_test->line_pps && question == ASK_BURST_LOSS)
        load->late = 0;
}

double rfc2544_trial_device_loss(const struct rfc2544_trial *load)
{
    return fmax(0, load->lost - load->drops - load->late);
}

const char *rfc2544_trial_doubt(const struct rfc2544_trial *load, enum rfc2544_question question)
{
    bool yes_or_no = question == ASK_ANY_LOSS || question == ASK_BURST_LOSS;
    double needed = yes_or_no ? 1 : (1 - DOUBTFUL_SHARE) * load->lost;

    if (yes_or_no && rfc2544_trial_device_loss(load) > 0)
        return NULL;
    if (!load->offered)
        return "load_not_offered";
    if (question == ASK_LATENCY && load->late > 0)
        return "sender_stalled";
    if (load->lost == 0 || rfc2544_trial_device_loss(load) >= needed)
        return NULL;
    return load->drops >= load->late ? "tester_drops" : "sender_stalled";
}

void rfc2544_trial_free(struct rfc2544_trial *load)
{
    json_decref(load->trial);
    load->trial = NULL;
}

int rfc2544_trial_run(struct rfc2544_size *size_test, enum rfc2544_question question, double pps,
                      int64_t length, struct rfc2544_trial *load, struct error *err)
{
    struct trial_series *series = size_test->series;

    plan(size_test, question, pps, length);
    for (unsigned attempts = 1;; attempts++) {
        rfc2544_trial_free(load);
        *load =
            (struct rfc2544_trial){pps, .attempts = attempts, .trial = series_attempt(series, err)};
        if (!load->trial)
            return -1;
        if (!trial_is_complete(load->trial))
            return 0;
        read_trial(size_test, question, load);
        if (load->overdue > 0)
            series_remark(series, "warnings",
                          "%u bytes: frames came later than Tmax, so they count as lost and may "
                          "have held up the next trial; raise tmax",
                          size_test->frame_size);
        if (!rfc2544_trial_doubt(load, question) || !series_may_repeat(series, attempts) ||
            (question != ASK_BURST_LOSS && load->offered_pps < HOPELESS_SHARE * pps))
            return 1;
    }
}

json_t *rfc2544_trial_json(const struct rfc2544_trial *load, enum rfc2544_question question)
{
    return json_pack("{so so sI sI so so si ss?}", "pps", json_rounded(load->pps, 3), "offered_pps",
                     json_rounded(load->offered_pps, 3), "sent", (json_int_t)load->sent, "lost",
                     (json_int_t)load->lost, "loss_percent",
                     json_rounded(100 * load->lost / load->sent, 9), "loss_percent_at_least",
                     json_rounded(100 * rfc2544_trial_device_loss(load) / load->sent, 9),
                     "attempts", load->attempts, "cause", rfc2544_trial_doubt(load, question));
}

void rfc2544_trial_keep(struct rfc2544_size *size_test, const struct rfc2544_trial *load)
{
    json_object_set(size_test->entry, "streams", json_object_get(load->trial, "streams"));
    series_keep_warnings(size_test->series, load->trial);
}
