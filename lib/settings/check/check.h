/* The rules that span several settings, and the defaults that depend on others. */
#pragma once

#include "settings/settings.h"

/* Fills in the stream's IP version and both lists of sizes. */
int check_stream(const struct settings *settings, struct stream_settings *stream,
                 struct error *err);

/* The bytes of a frame that are not payload, once the IP version is known. */
unsigned settings_overhead(const struct stream_settings *stream);

int check_spread(const struct settings *settings, struct error *err);

/* Checks everything, streams included, by the rules of the settings' group. */
int check_settings(struct settings *settings, struct error *err);

/* Work out the packet format. check_stream_twamp() comes before a stream's sizes. */
int check_stream_twamp(const struct settings *settings, struct stream_settings *stream,
                       struct error *err);
int check_reflector_twamp(struct settings *settings, struct error *err);

bool names_simulated_link(const char *port);

/* Whether the procedure is Y.1564 or RFC 2544. */
bool settings_is_series(const struct settings *settings);

/* The order is check_series_defaults(), check_stream(), check_stream_sla(), check_series(). */
void check_series_defaults(const struct settings *settings, struct stream_settings *stream);
int check_stream_sla(struct settings *settings, const struct stream_settings *stream,
                     struct error *err);
int check_series(struct settings *settings, struct error *err);

/* Comes before check_stream(). */
int check_selftest(struct settings *settings, struct error *err);

int check_availability(const struct sla_limits *limits, nanos_t interval, struct error *err);

/* Fails with a message about bad settings. */
static inline int refuse(struct error *err, const char *message)
{
    return error_set(err, STATUS_BAD_INPUT, "%s", message);
}
