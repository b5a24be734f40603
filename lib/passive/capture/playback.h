/* Plays a whole capture to an observer. */
#pragma once

#include "passive/capture/capture.h"
#include "passive/decoder.h"
#include "passive/observer.h"

/* Returns why it ended; CAPTURE_CUT and CAPTURE_DAMAGED fill err. filter may be NULL. One that
 * does not suit a link type in the capture ends it as CAPTURE_DAMAGED too. */
enum capture_step playback(struct capture *capture, struct filter *filter,
                           struct observer *observer, struct decoder_counters *counters,
                           struct error *err);
