#include "engine/tx/stamp_log.h"

#include <stdlib.h>

#include "port/port.h"

#define LEAST_SIZE 4096
#define MOST_SIZE 65536

struct stamp_log *stamp_log_create(double pps, nanos_t tmax, uint32_t first_seq)
{
    bool continuous = pps > 0 && pps <= STAMP_LOG_CONTINUOUS_PPS;
    uint32_t size = LEAST_SIZE;

    while (continuous && size < MOST_SIZE && size < pps * (double)tmax / SECOND)
        size *= 2;

    struct stamp_log *log = malloc(sizeof(*log) + size * sizeof(*log->stamps));
    if (!log)
        return NULL;
    log->continuous = continuous;
    log->size = size;
    atomic_init(&log->on, true);
    atomic_init(&log->begin, first_seq);
    atomic_init(&log->end, first_seq);
    /* This also maps the pages, so that no fault comes between a stamp and its sending. */
    for (uint32_t i = 0; i < size; i++)
        atomic_init(&log->stamps[i], NANOS_UNDEFINED);
    return log;
}

void stamp_log_reserve(struct stamp_log *log, uint32_t seq, unsigned count)
{
    uint32_t begin = atomic_load_explicit(&log->begin, memory_order_relaxed);
    uint32_t end = atomic_load_explicit(&log->end, memory_order_relaxed);

    /* Packets that the port declined are stamped again, so seq may lie a burst before the end. */
    if (end - seq > PORT_MAX_BURST ||
        (!log->continuous && end - begin > log->size - PORT_MAX_BURST))
        begin = seq;
    end = seq + count;
    if (end - begin > log->size)
        begin = end - log->size;
    atomic_store_explicit(&log->begin, begin, memory_order_relaxed);
    atomic_store_explicit(&log->end, end, memory_order_relaxed);
    if (!log->continuous && end - begin > log->size - PORT_MAX_BURST)
        atomic_store_explicit(&log->on, false, memory_order_relaxed);
}

enum stamp_verdict stamp_log_check(const struct stamp_log *log, uint32_t seq, nanos_t stamp)
{
    uint32_t begin = atomic_load_explicit(&log->begin, memory_order_relaxed);
    uint32_t end = atomic_load_explicit(&log->end, memory_order_relaxed);

    if (atomic_load_explicit(&log->stamps[seq & (log->size - 1)], memory_order_relaxed) == stamp)
        return STAMP_OURS;
    if (seq - begin < end - begin || (log->continuous && (int32_t)(seq - end) >= 0))
        return STAMP_NOT_OURS;
    return STAMP_NOT_LOGGED;
}

void stamp_log_ask(struct stamp_log *log, uint32_t seq)
{
    if ((int32_t)(seq - atomic_load_explicit(&log->end, memory_order_relaxed)) >= 0 &&
        !stamp_log_is_on(log))
        atomic_store_explicit(&log->on, true, memory_order_relaxed);
}
