/* A capture file, through the readers, the link layers and the observer. */
#include <sys/mman.h>
#include <unistd.h>

#include "observation_check.h"
#include "passive/capture/playback.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int file = memfd_create("capture", 0);
    struct error err;
    char path[64];

    REQUIRE(file >= 0 && write(file, data, size) == (ssize_t)size);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", file);

    struct capture *capture = capture_open(path, NULL, &err);

    if (capture) {
        struct observer *observer = small_observer();
        struct decoder_counters counters = {0};

        REQUIRE(playback(capture, NULL, observer, &counters, &err) != CAPTURE_STOPPED);
        REQUIRE(observer_finish(observer).segments <= counters.frames);
        capture_close(capture);
    }
    close(file);
    return 0;
}
