/* Runs `analyze` on some bytes, for the targets of its readers. */
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include "fuzz.h"
#include "result/analyze/analysis.h"
#include "result/json.h"
#include "result/result.h"

static inline void require_counts_add_up(const json_t *figures)
{
    if (json_at(figures, "lost"))
        REQUIRE(json_nanos_at(figures, "received") + json_nanos_at(figures, "lost") ==
                json_nanos_at(figures, "sent"));
    REQUIRE(json_nanos_at(figures, "delay_ns.min") <= json_nanos_at(figures, "delay_ns.max"));
}

/* Long intervals keep the result small, however far apart the times are. */
static inline void fuzz_analysis(const uint8_t *data, size_t size)
{
    int fd = memfd_create("input", 0);
    struct short_text path;
    struct analysis_request request = {
        .path = path.text,
        .settings = {.tmax = size % 2 ? NANOS_UNDEFINED : MILLISECOND,
                     .from = {size % 3 ? NANOS_UNDEFINED : MILLISECOND, true},
                     .to = {NANOS_UNDEFINED, false}},
        .interval = 1000 * (86400 * SECOND),
        .wanted = {.percentiles = {95}, .percentile_count = 1},
    };
    struct error err = {0};
    const json_t *stream;
    size_t index;

    REQUIRE(fd >= 0 && write(fd, data, size) == (ssize_t)size);
    snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);

    json_t *result = analysis_run(&request, &err);

    REQUIRE(result || (err.status != STATUS_OK && strlen(err.message) > strlen(path.text) + 10));
    json_array_foreach (json_at(result, "streams"), index, stream) {
        for (enum direction d = 0; d < DIRECTION_COUNT; d++)
            require_counts_add_up(json_at(stream, result_direction_key(d)));
    }
    json_decref(result);
    close(fd);
}
