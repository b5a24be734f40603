#include "passive/decoder.h"

static uint64_t *find_discard(const struct link_frame *frame, enum link_content content,
                              const struct inner_packet *inner, const struct filter *filter,
                              struct segment *segment, struct decoder_counters *counters)
{
    switch (content) {
    case LINK_UNSUPPORTED:
        counters->unsupported_link_type = frame->link_type;
        return &counters->unsupported;
    case LINK_CUT_SHORT:
        return &counters->cut_short;
    case LINK_HOLDS_OTHER:
        return &counters->not_tcp;
    case LINK_HOLDS_IP:
        break;
    }
    switch (segment_parse(&inner->frame, inner->offset, segment)) {
    case SEGMENT_NOT_TCP:
        return &counters->not_tcp;
    case SEGMENT_CUT_SHORT:
        return &counters->cut_short;
    case SEGMENT_MALFORMED:
        return &counters->malformed;
    case SEGMENT_OK:
        break;
    }
    /* A later fragment has no ports to match. It shares the fate of the first. */
    if (filter && !(segment->traits & SEGMENT_LATER_FRAGMENT) &&
        !filter_passes(filter, frame, inner))
        return &counters->filtered;
    return frame->time == NANOS_UNDEFINED ? &counters->unstamped : NULL;
}

bool decode_frame(const struct link_frame *frame, const struct filter *filter,
                  struct segment *segment, struct decoder_counters *counters)
{
    struct inner_packet inner;
    enum link_content content = tunnel_find_ip(frame, &inner);
    uint64_t *discard = find_discard(frame, content, &inner, filter, segment, counters);

    counters->frames++;
    if (discard) {
        ++*discard;
        census_add(&counters->census, content, &inner);
    } else {
        census_add_tcp(&counters->census, &inner);
    }
    return !discard;
}
