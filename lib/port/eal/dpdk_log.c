#include "port/eal/dpdk_log.h"

#include <fcntl.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log_queue.h"

static bool shown;
static int watched_type;
static void (*_Atomic watcher)(void);
static int saved_stdout = -1;
static int saved_stderr = -1;
/* For each thread, as DPDK's own threads log too. */
static _Thread_local char first_error[256];

/* The first error names the cause; those after it only say who gave up. */
static void remember(const char *text, size_t size)
{
    static const char harmless[] = "mp action callback";

    if (first_error[0] || memmem(text, size, harmless, strlen(harmless)))
        return;
    snprintf(first_error, sizeof first_error, "%.*s", (int)size, text);
    first_error[strcspn(first_error, "\n")] = '\0';
}

static ssize_t write_log(void *cookie, const char *text, size_t size)
{
    void (*on_message)(void) = watcher;

    (void)cookie;
    if (rte_log_cur_msg_loglevel() <= (int)RTE_LOG_ERR)
        remember(text, size);
    if (shown)
        fwrite(text, 1, size, stderr);
    if (on_message && rte_log_cur_msg_logtype() == watched_type)
        on_message();
    return (ssize_t)size;
}

void dpdk_log_watch(const char *type, void (*on_message)(void))
{
    watched_type = rte_log_register(type);
    watcher = on_message;
    rte_log_set_global_level(RTE_LOG_DEBUG);
    rte_log_set_level((uint32_t)watched_type, RTE_LOG_DEBUG);
}

void dpdk_log_start(bool verbose)
{
    shown = verbose;
    rte_openlog_stream(fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log}));
}

static int divert(FILE *stream, int descriptor, int to)
{
    fflush(stream);

    int saved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);

    if (saved >= 0)
        dup2(to, descriptor);
    return saved;
}

static void restore(FILE *stream, int descriptor, int *saved)
{
    if (*saved < 0)
        return;
    fflush(stream);
    dup2(*saved, descriptor);
    close(*saved);
    *saved = -1;
}

void dpdk_log_begin(void)
{
    first_error[0] = '\0';
    if (shown) {
        saved_stdout = divert(stdout, STDOUT_FILENO, STDERR_FILENO);
        return;
    }

    int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);

    if (nowhere < 0)
        return;
    saved_stdout = divert(stdout, STDOUT_FILENO, nowhere);
    log_queue_mute(true);
    saved_stderr = divert(stderr, STDERR_FILENO, nowhere);
    close(nowhere);
}

void dpdk_log_end(void)
{
    log_queue_mute(false);
    restore(stdout, STDOUT_FILENO, &saved_stdout);
    restore(stderr, STDERR_FILENO, &saved_stderr);
}

const char *dpdk_log_reason(int code)
{
    return first_error[0] ? first_error : rte_strerror(abs(code));
}
