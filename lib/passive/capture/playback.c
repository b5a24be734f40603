#include "passive/capture/playback.h"

enum capture_step playback(struct capture *capture, struct filter *filter,
                           struct observer *observer, struct decoder_counters *counters,
                           struct error *err)
{
    struct link_frame frame;
    struct segment segment;
    enum capture_step step;

    while ((step = capture_next(capture, &frame, err)) == CAPTURE_FRAME) {
        if (filter && filter_prepare(filter, frame.link_type, err) < 0)
            return CAPTURE_DAMAGED;
        if (decode_frame(&frame, filter, &segment, counters))
            observer_add(observer, &segment);
    }
    return step;
}
