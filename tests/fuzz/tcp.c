/* Frames, each in a buffer of its exact size, through the parsers of link, IP and TCP options and
 * the observer. The input is a link type of two bytes, then for each frame its length, a signed
 * step in milliseconds, and its bytes. */
#include "observation_check.h"
#include "passive/decoder.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;

    struct observer *observer = small_observer();
    struct link_frame frame = {.time = 1767607200 * SECOND, .link_type = get16(data)};
    struct decoder_counters counters = {0};

    for (size_t at = 2; at + 2 <= size && data[at] <= size - at - 2; at += 2U + data[at]) {
        uint8_t *bytes = fuzz_copy(data + at + 2, data[at], 0);
        struct segment segment;

        frame.time += (int8_t)data[at + 1] * MILLISECOND;
        frame.bytes = bytes;
        frame.length = frame.captured = data[at];
        if (decode_frame(&frame, NULL, &segment, &counters))
            observer_add(observer, &segment);
        free(bytes);
    }
    observer_finish(observer);
    return 0;
}
