#include "view/progress.h"

#include <inttypes.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/log_queue.h"
#include "clock/host.h"
#include "result/verdict/check.h"

#define REDRAW_PERIOD (200 * MILLISECOND)
#define ERASE_LINE "\r\033[K"

struct progress_line progress_line_begin(void)
{
    const char *terminal = getenv("TERM");
    bool usable = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);

    return (struct progress_line){.redraws = usable};
}

static struct short_text state_text(const struct progress *progress)
{
    struct short_text state = {"sending"};
    nanos_t left = progress->left;

    if (!progress->trial && left <= 0)
        return (struct short_text){"looking for the next hop"};
    if (progress->elapsed < -SECOND)
        snprintf(state.text, sizeof(state.text), "starts in %" PRId64 "s",
                 -progress->elapsed / SECOND);
    else if (left > 0)
        snprintf(state.text, sizeof(state.text), "%s%.40s left", progress->step ? "about " : "",
                 span_text(ceil((double)left / SECOND) * SECOND).text);
    else if (!progress->trial->sending)
        return (struct short_text){"waiting for the last packets"};
    return state;
}

/* A mean over unlike streams would mean nothing, so only a lone stream shows its delay. */
static void describe(char *text, size_t size, const struct progress *progress)
{
    struct meter_progress sum = {.mean = NANOS_UNDEFINED};
    unsigned count = progress->trial ? progress->settings->stream_count : 0;

    for (unsigned i = 0; i < count; i++) {
        sum.sent += progress->trial->flows[i].sent;
        sum.received += progress->trial->flows[i].received;
        sum.lost += progress->trial->flows[i].lost;
    }
    if (count == 1)
        sum.mean = progress->trial->flows[0].mean;
    snprintf(text, size, "%s%s%s: sent %" PRIu64 ", received %" PRIu64 ", lost %" PRIu64 "%s%s",
             progress->step ? progress->step : "", progress->step ? ", " : "",
             state_text(progress).text, sum.sent, sum.received, sum.lost,
             sum.mean == NANOS_UNDEFINED ? "" : ", mean delay ",
             sum.mean == NANOS_UNDEFINED ? "" : nanos_text(sum.mean).text);
}

/* A log gets a line as each step begins. */
static void log_step(struct progress_line *line, const struct progress *progress)
{
    if (!progress->step || progress->left <= 0 || strcmp(progress->step, line->logged) == 0)
        return;
    snprintf(line->logged, sizeof(line->logged), "%s", progress->step);
    fprintf(stderr, "%s, %s\n", progress->step, state_text(progress).text);
}

bool progress_line_show(void *arg, const struct progress *progress)
{
    struct progress_line *line = arg;
    struct winsize window = {0};
    char text[256];

    if (!line->redraws)
        log_step(line, progress);
    if (!line->redraws || host_now() - line->drawn < REDRAW_PERIOD || log_queue_is_backed_up())
        return true;
    line->drawn = host_now();
    describe(text, sizeof(text), progress);
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    /* A line that wraps cannot be erased. */
    fprintf(stderr, ERASE_LINE "%.*s", window.ws_col > 0 ? window.ws_col - 1 : 79, text);

    return true;
}

void progress_line_clear(struct progress_line *line)
{
    if (line->drawn)
        fputs(ERASE_LINE, stderr);
}
