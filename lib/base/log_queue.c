#include "base/log_queue.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/background.h"

#define MOST_QUEUED_BYTES (1 << 20)

struct log_text {
    size_t size;
    char text[];
};

static struct background *thread;
static FILE *queued_stream;
static FILE *direct_stream;
static int descriptor = -1; /* a copy, which DPDK's diversions of standard error leave alone */
static _Atomic size_t queued_bytes;
static _Atomic size_t dropped_bytes;
static _Thread_local bool is_muted;

static void write_all(const char *text, size_t size)
{
    while (size > 0) {
        ssize_t written = write(descriptor, text, size);

        if (written < 0 && errno != EAGAIN && errno != EINTR)
            return;
        if (written < 0) {
            poll(&(struct pollfd){descriptor, POLLOUT, 0}, 1, -1);
            continue;
        }
        text += written;
        size -= (size_t)written;
    }
}

static void write_text(void *arg)
{
    struct log_text *queued = arg;
    size_t size = queued->size;

    write_all(queued->text, size);
    free(queued);
    if (queued_bytes == size && dropped_bytes > 0)
        dprintf(descriptor,
                "\nippmeter: warning: the log took no output for a while, so %zu bytes of it were "
                "dropped\n",
                atomic_exchange(&dropped_bytes, 0));
    queued_bytes -= size;
}

static bool await_empty(nanos_t patience)
{
    for (; queued_bytes > 0 && patience > 0; patience -= MILLISECOND)
        nanos_sleep(MILLISECOND);
    return queued_bytes == 0;
}

static ssize_t enqueue(void *cookie, const char *text, size_t size)
{
    (void)cookie;
    if (is_muted)
        return (ssize_t)size;

    struct log_text *queued =
        queued_bytes + size <= MOST_QUEUED_BYTES ? malloc(sizeof(*queued) + size) : NULL;
    if (!queued) {
        dropped_bytes += size;
        return (ssize_t)size;
    }
    queued->size = size;
    memcpy(queued->text, text, size);
    queued_bytes += size;
    background_post(thread, write_text, queued);
    return (ssize_t)size;
}

int log_queue_start(struct error *err)
{
    descriptor = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (!(queued_stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = enqueue})))
        return error_no_memory(err);
    if (!(thread = background_start_urgent("log", err)))
        return -1;
    setvbuf(queued_stream, NULL, _IONBF, 0);
    direct_stream = stderr;
    stderr = queued_stream;
    return 0;
}

bool log_queue_stop(nanos_t patience)
{
    if (!direct_stream)
        return true;

    /* The stream and its thread stay, since one of DPDK's threads may be writing to it. */
    bool emptied = await_empty(patience);
    stderr = direct_stream;
    direct_stream = NULL;
    return emptied;
}

bool log_queue_is_backed_up(void)
{
    return queued_bytes > 0;
}

void log_queue_mute(bool muted)
{
    is_muted = muted;
}
