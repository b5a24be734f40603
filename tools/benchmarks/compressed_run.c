/* A long run to a reflector in compressed time: compressed_run STREAMS DURATION > RESULT. The
 * meters, the verdict and the result are the program's own, and the packets are made up: 2 to 5 a
 * second, with an outage of 30 s every 6 hours. */
#include <stdio.h>
#include <stdlib.h>

#include "result/json.h"
#include "result/result.h"
#include "result/trial_json.h"

#define T0 (1800000000 * SECOND)
#define OUTAGE_PERIOD 21600
#define OUTAGE_SECONDS 30

static void measure(struct meter *meter, nanos_t seconds, unsigned seed)
{
    uint32_t seq = 0, replies = 0;

    for (nanos_t second = 0; second < seconds; second++) {
        bool down = (second + OUTAGE_PERIOD / 2) % OUTAGE_PERIOD < OUTAGE_SECONDS;

        meter_advance(meter, T0 + second * SECOND);
        for (int k = 0, count = 2 + rand_r(&seed) % 4; k < count; k++, seq++) {
            nanos_t time = T0 + second * SECOND + k * 200 * MILLISECOND;
            nanos_t there = time + MILLISECOND + rand_r(&seed) % 2000;

            meter_sent(meter, &(struct sent_event){.seq = seq, .time = time, .count = 1});
            if (!down)
                meter_arrived(meter, &(struct arrival_event){seq, there + MILLISECOND, time, 1,
                                                             false, replies++, there, there});
        }
    }
}

static int add_stream(struct trial_result *result, const struct settings *settings, unsigned index,
                      struct error *err)
{
    const struct stream_settings *given = &settings->streams[index];
    struct stream_result *stream = stream_result_create(result_blank_stream());

    if (trial_result_add(result, stream, err) < 0)
        return -1;
    stream->name = given->name;
    stream->sla = given->sla;
    stream->config = (struct meter_config){
        METER_REFLECTED, true, given->tmax, T0, settings->interval, .wanted = settings->wanted};
    if (!(stream->meter = meter_create(&stream->config)))
        return error_no_memory(err);
    measure(stream->meter, settings->duration / SECOND, index);
    return meter_finish(stream->meter, result->tf + 10 * SECOND, err);
}

static int run(long streams, const char *duration, struct error *err)
{
    static struct settings settings;
    json_t *pipeline = json_pack("{ss ss ss s[]}", "peer", "reflector", "duration", duration,
                                 "min_availability", "99.9%", "streams");

    while (streams-- > 0)
        json_array_append_new(json_at(pipeline, "streams"), json_object());
    if (settings_build(&(struct settings_request){SETTINGS_RUN, .pipeline = pipeline}, &settings,
                       err) < 0)
        return -1;

    struct trial_result *result =
        trial_result_create(json_pack("{so}", "settings", settings_to_json(&settings)));
    if (!result)
        return error_no_memory(err);
    result->complete = result->simulated = true;
    result->t0 = T0;
    result->tf = T0 + settings.duration;
    for (unsigned i = 0; i < settings.stream_count; i++)
        if (add_stream(result, &settings, i, err) < 0)
            return -1;
    trial_result_conclude(result);

    json_t *document = trial_to_json(result, RESULT_WHOLE, err);
    return document ? json_dumpf(document, stdout, RESULT_DUMP_FLAGS) : -1;
}

int main(int argc, char **argv)
{
    struct error err = {STATUS_BAD_INPUT, "usage: compressed_run STREAMS DURATION"};

    if (argc == 3 && run(strtol(argv[1], NULL, 10), argv[2], &err) == 0)
        return 0;
    fprintf(stderr, "%s\n", err.message);
    return 1;
}
