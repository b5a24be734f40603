/* The rules and defaults of `selftest`, which chooses most of its traffic itself. */
#include <string.h>

#include "settings/check/check.h"
#include "settings/table.h"

#define SELFTEST_REST (100 * MILLISECOND)
#define SELFTEST_TMAX SECOND

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(*names, name) != 0)
        names++;
    return *names;
}

bool setting_serves_selftest(const struct setting *row)
{
    static const char *const taken[] = {"duration", "attempts",   "rest", "src",
                                        "dst",      "frame_size", "rate", "seed",
                                        "tmax",     "burst",      NULL};
    static const char *const refused[] = {
        "interval", "percentiles", "inverse_percentiles", "loss_constraint", "loopback",
        "sweep",    NULL};

    return is_among(row->name, taken) ||
           (!row->per_stream && row->procedures == 0 && !is_among(row->name, refused));
}

int check_selftest(struct settings *settings, struct error *err)
{
    static const uint16_t sizes[] = {64, 512, 1518};
    struct stream_settings *stream = settings->streams;

    if (settings->stream_count > 1)
        return refuse(err, "selftest chooses its own traffic; leave out \"streams\"");
    if (settings_given(settings, "peer") && settings->peer != PEER_SELF)
        return refuse(err, "selftest needs a cable that comes back to this host; leave out peer");
    settings->peer = PEER_SELF;
    /* Both ports are opened for sending and receiving, though no step does both at once. */
    settings->series.bidirectional =
        *settings->rx_port &&
        (names_simulated_link(settings->port) || strcmp(settings->port, settings->rx_port) != 0);
    stream->schedule = SCHEDULE_PERIODIC;
    if (!settings_stream_given(stream, "frame_size")) {
        memcpy(stream->frame_sizes, sizes, sizeof(sizes));
        stream->size_count = sizeof(sizes) / sizeof(sizes[0]);
    }
    if (!settings_stream_given(stream, "rate") || stream->rate.unit == RATE_MAX)
        stream->rate = (struct rate){RATE_PERCENT, 100};
    if (!settings_stream_given(stream, "tmax"))
        stream->tmax = SELFTEST_TMAX;
    if (settings->series.rest == NANOS_UNDEFINED)
        settings->series.rest = SELFTEST_REST;
    return 0;
}
