/* What a client may send: a run's request, then on the next line a change to it. */
#include "control/api/policy.h"
#include "control/run/job.h"
#include "fuzz.h"
#include "procedure/measure/auto_port.h"
#include "settings/pipeline.h"

/* The real one asks the kernel, through lib/port. Here `auto` stays a port like any other. */
int auto_port_choose(struct settings *settings, struct error *err)
{
    (void)settings, (void)err;
    return 0;
}

static void require_tame(const struct settings *daemon, const json_t *request)
{
    struct error err;
    struct job job;

    if (!request || job_build(daemon, request, &job, &err) < 0)
        return;

    const struct settings *settings = &job.settings;
    REQUIRE(strcmp(settings->port, daemon->port) == 0);
    REQUIRE(!*settings->rx_port || strcmp(settings->rx_port, daemon->port) == 0);
    REQUIRE(!*settings->singletons && !strchr(settings->calibration, '/') && !*settings->eal);
    REQUIRE(!strchr(job.plan.save_as, '/'));

    bool admitted = policy_check(&daemon->serve, settings, 0, &err) == 0;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        const struct stream_settings *stream = &settings->streams[i];

        REQUIRE(!*stream->twamp.common.key_file);
        REQUIRE(!admitted || (stream->rate.unit != RATE_MAX &&
                              (stream->rate.unit != RATE_PPS || stream->rate.value < 1001)));
        REQUIRE(!admitted || settings->loopback || stream->dst.bytes[0] == 198);
    }
    settings_free(&job.settings);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct settings daemon;
    const char *text = (const char *)data, *second = memchr(text, '\n', size);
    size_t first = second ? (size_t)(second - text) : size;
    struct error err;

    if (!daemon.group) {
        json_t *flags = json_pack("{ss ss}", "max_rate", "1000pps", "allow_dst", "198.18.0.0/15");

        REQUIRE(settings_build(&(struct settings_request){SETTINGS_SERVE, .flags = flags}, &daemon,
                               &err) == 0);
        json_decref(flags);
    }

    json_t *request = first ? pipeline_parse(text, first, "body", &err) : NULL;
    json_t *change = second ? pipeline_parse(second, size - first, "body", &err) : NULL;
    json_t *changed = request && change ? job_change(request, change, &err) : NULL;

    require_tame(&daemon, request);
    require_tame(&daemon, changed);
    json_decref(changed);
    json_decref(change);
    json_decref(request);
    return 0;
}
