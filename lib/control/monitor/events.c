#include "control/monitor/events.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MOST_BYTES_AT_ONCE (64 << 10)

void events_free(struct events *events)
{
    for (size_t i = 0; i < EVENTS_KEPT; i++)
        free(events->ring[i].text);
}

void events_add(struct events *events, const char *run_id, const char *type, const char *data)
{
    char *text;

    pthread_mutex_lock(&events->lock);
    if (data && asprintf(&text, "id: %" PRIu64 "\nevent: %s\ndata: %s\n\n", events->count + 1, type,
                         data) > 0) {
        size_t slot = events->count++ % EVENTS_KEPT;

        free(events->ring[slot].text);
        events->ring[slot].text = text;
        events->ring[slot].run = strtoull(run_id, NULL, 10);
    }
    pthread_mutex_unlock(&events->lock);
}

static void copy_out(const struct events *events, uint64_t run, uint64_t *position, FILE *out)
{
    uint64_t dropped = events->count > EVENTS_KEPT ? events->count - EVENTS_KEPT : 0;

    /* A position above the count was given out before the daemon restarted. */
    if (*position < dropped || *position > events->count) {
        if (*position > 0)
            fputs("event: gap\ndata: {}\n\n", out);
        *position = dropped;
    }
    for (; *position < events->count && ftell(out) < MOST_BYTES_AT_ONCE; ++*position)
        if (events->ring[*position % EVENTS_KEPT].run == run)
            fputs(events->ring[*position % EVENTS_KEPT].text, out);
}

char *events_read(struct events *events, uint64_t run, uint64_t *position)
{
    char *text = NULL;
    size_t size = 0;

    pthread_mutex_lock(&events->lock);
    FILE *out = *position == events->count ? NULL : open_memstream(&text, &size);
    if (out) {
        copy_out(events, run, position, out);
        fclose(out);
    }
    pthread_mutex_unlock(&events->lock);
    if (size > 0)
        return text;
    free(text);
    return NULL;
}
