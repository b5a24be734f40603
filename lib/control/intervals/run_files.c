#include "control/intervals/run_files.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/background.h"
#include "control/intervals/interval_csv.h"
#include "control/intervals/interval_feed.h"
#include "control/intervals/partial.h"
#include "control/store/packed.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/result.h"

#define DRAIN_PERIOD (100 * MILLISECOND)
#define SYNC_PERIOD (30 * SECOND)

/* FILE.partial is written whole each time. So it holds few intervals, and after each writing comes
 * a pause of a second for every 100 kB, of 1 s to 45 s. */
#define PARTIAL_INTERVALS 4000
#define PARTIAL_BYTES_PER_SECOND 100000
#define LONGEST_PAUSE (45 * SECOND)

/* Rows that a full disk has refused. */
#define MOST_WAITING_BYTES (128 << 20)

struct partial_file {
    char path[PATH_MAX + 16]; /* or empty */
    char unfinished[PATH_MAX + 32];
    struct partial_result *result;
    bool stale;
    bool refused;
    nanos_t due;
};

struct series_file {
    const char *path;
    int fd; /* or -1 */
    bool has_header;
    FILE *rows; /* in memory, until they are written */
    char *text;
    size_t size;
    size_t written;
    int failure; /* the errno of the last write, or 0 */
    uint64_t dropped;
    nanos_t synced;
};

struct run_files {
    struct background *thread;
    struct interval_feed feed;
    struct partial_file partial;
    struct series_file series;
    char step[SETTINGS_TEXT_SIZE]; /* of the last entry */
};

static nanos_t now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return nanos_from_timespec(time);
}

static void add_row(struct series_file *series, const struct feed_item *item,
                    const json_t *interval)
{
    const struct feed_entry *entry = item->entry;
    struct interval_source source = {json_text_at(entry->stream, "name", ""), entry->step,
                                     entry->number, json_nanos_at(entry->stream, "interval_ns")};

    if (!series->rows)
        series->rows = open_memstream(&series->text, &series->size);
    if (!series->rows || ftell(series->rows) > MOST_WAITING_BYTES) {
        series->dropped++;
        return;
    }
    if (!series->has_header)
        interval_csv_header(series->rows, interval);
    series->has_header = true;
    interval_csv_row(series->rows, &source, result_direction_key(item->direction), interval);
}

static void take_item(void *arg, const struct feed_item *item)
{
    struct run_files *files = arg;
    const struct feed_entry *entry = item->entry;

    if (item->opens) {
        if (*entry->step)
            json_object_set_new(entry->stream, "step", json_string(entry->step));
        partial_open(files->partial.result, entry->number, entry->context);
        if (strcmp(files->step, entry->step) != 0)
            files->partial.due = 0;
        memcpy(files->step, entry->step, sizeof(files->step));
        return;
    }

    json_t *interval = figures_interval(&item->summary, &entry->wanted);
    partial_add(files->partial.result, entry->number, item->direction, interval);
    files->partial.stale = true;
    if (files->series.fd >= 0)
        add_row(&files->series, item, interval);
    json_decref(interval);
}

/* Tells the operator when a file begins to fail, and when it works again. */
static void tell(const char *path, bool failed_before, int failure)
{
    if (failure && !failed_before)
        fprintf(stderr,
                "ippmeter: warning: cannot write '%s': %s; the test goes on, and it will be tried "
                "again\n",
                path, strerror(failure));
    else if (!failure && failed_before)
        fprintf(stderr, "ippmeter: '%s' can be written again\n", path);
}

static void write_rows(struct series_file *series)
{
    int failure = 0;

    if (!series->rows || fflush(series->rows) != 0)
        return;
    while (!failure && series->written < series->size) {
        ssize_t written =
            write(series->fd, series->text + series->written, series->size - series->written);

        failure = written < 0 ? errno : 0;
        series->written += written < 0 ? 0 : (size_t)written;
    }
    tell(series->path, series->failure, failure);
    series->failure = failure;
    if (failure)
        return;
    fclose(series->rows);
    free(series->text);
    series->rows = NULL;
    series->written = 0;
    if (now() - series->synced > SYNC_PERIOD) {
        fdatasync(series->fd);
        series->synced = now();
    }
}

/* Returns 0 or an errno. The old file stays until the new one is whole. */
static int replace_file(const struct partial_file *partial, const json_t *result, long *size)
{
    unlink(partial->unfinished);

    FILE *out = fopen(partial->unfinished, "wxe");
    if (!out)
        return errno;

    bool whole = json_dumpf(result, out, PACKED_DUMP_FLAGS) == 0 && fputc('\n', out) != EOF &&
                 fflush(out) == 0 && fsync(fileno(out)) == 0 &&
                 rename(partial->unfinished, partial->path) == 0;
    int failure = whole ? 0 : errno ? errno : EIO;

    *size = ftell(out);
    fclose(out);
    unlink(partial->unfinished);
    return failure;
}

static void write_partial(struct partial_file *partial)
{
    json_t *result =
        partial->stale ? partial_to_json(partial->result, "the test had not ended") : NULL;
    long size = 0;

    if (!result)
        return;

    int failure = replace_file(partial, result, &size);
    nanos_t pause = SECOND + size * (SECOND / PARTIAL_BYTES_PER_SECOND);

    tell(partial->path, partial->refused, failure);
    partial->stale = partial->refused = failure != 0;
    partial->due = now() + (pause < LONGEST_PAUSE ? pause : LONGEST_PAUSE);
    json_decref(result);
}

static void drain(struct run_files *files)
{
    files->series.dropped += interval_feed_drain(&files->feed, take_item, files);
    write_rows(&files->series);
}

static void tick(void *arg)
{
    struct run_files *files = arg;

    drain(files);
    if (now() >= files->partial.due)
        write_partial(&files->partial);
}

static void prepare_partial(struct partial_file *partial, const char *output)
{
    struct stat status;
    char older[sizeof(partial->path) + 1];

    if (stat(output, &status) == 0 && !S_ISREG(status.st_mode))
        return;
    snprintf(partial->path, sizeof(partial->path), "%s.partial", output);
    snprintf(partial->unfinished, sizeof(partial->unfinished), "%s.new", partial->path);
    snprintf(older, sizeof(older), "%s~", partial->path);
    partial->result = partial_create(PARTIAL_INTERVALS);
    unlink(partial->unfinished);
    if (rename(partial->path, older) == 0)
        fprintf(stderr, "ippmeter: warning: what an earlier test left in '%s' is now in '%s'\n",
                partial->path, older);
}

struct run_files *run_files_start(const char *output, const char *series, struct error *err)
{
    struct run_files *files = calloc(1, sizeof(*files));
    struct background_config config = {"files", tick, files, .period = DRAIN_PERIOD};

    if (!files) {
        error_no_memory(err);
        return NULL;
    }
    interval_feed_init(&files->feed);
    files->series = (struct series_file){series, -1, .synced = now()};
    if (series &&
        (files->series.fd = open(series, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)) < 0) {
        error_set(
            err, STATUS_BAD_INPUT,
            "series: cannot write '%.400s': %s; name a file in a folder that you can write to",
            series, strerror(errno));
        run_files_free(files, false);
        return NULL;
    }
    if (output)
        prepare_partial(&files->partial, output);
    if ((files->thread = background_start(&config, err)))
        return files;
    run_files_free(files, false);
    return NULL;
}

void run_files_open_entry(struct run_files *files, const struct opening *opening, const char *step)
{
    interval_feed_open(&files->feed, opening, step);
}

int run_files_finish(struct run_files *files, bool has_result, struct error *err)
{
    struct series_file *series = &files->series;

    background_stop(files->thread);
    files->thread = NULL;
    series->synced = 0;
    drain(files);
    if (!has_result)
        write_partial(&files->partial);
    if (series->fd < 0 || (!series->failure && series->dropped == 0))
        return 0;
    return error_set(err, STATUS_CANNOT_MEASURE, "'%.400s' lacks intervals: %s", series->path,
                     series->failure ? strerror(series->failure) : "it took none for too long");
}

void run_files_free(struct run_files *files, bool saved)
{
    if (!files)
        return;
    if (saved && *files->partial.path)
        unlink(files->partial.path);
    if (files->series.rows) {
        fclose(files->series.rows);
        free(files->series.text);
    }
    if (files->series.fd >= 0)
        close(files->series.fd);
    interval_feed_end_run(&files->feed);
    partial_free(files->partial.result);
    free(files);
}
