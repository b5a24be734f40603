/* Holds the information rate of one Y.1564 step against its floor or its ceiling. */
#pragma once

#include "procedure/trials/trial_series.h"

struct rate_limit {
    const struct stream_settings *service;
    bool twin; /* in a bidirectional test: the streams that leave by rx_port */
    bool is_floor;
    double bps;
};

/* Adds a check to the trial's verdict for each direction that the service's sla_direction names.
 * planned has the trial's settings. */
void information_rate_judge(const struct settings *planned, struct rate_limit limit,
                            struct trial_result *trial);
