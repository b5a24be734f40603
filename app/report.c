#include "result/report/report.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"
#include "result/result.h"

/* A regular file is read whatever its size. A pipe has no size, and so needs a limit. */
#define MOST_FROM_A_PIPE (1UL << 30)

static json_t *load(const char *path, struct error *err)
{
    FILE *in = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    struct stat file;

    if (!in) {
        error_set(err, STATUS_BAD_INPUT, "cannot read it: %s", strerror(errno));
        return NULL;
    }

    bool sized = fstat(fileno(in), &file) == 0 && S_ISREG(file.st_mode);
    json_t *result = result_read(in, sized ? (size_t)file.st_size : MOST_FROM_A_PIPE, "run", err);

    if (in != stdin)
        fclose(in);
    if (result && report_check(result, err) < 0) {
        json_decref(result);
        return NULL;
    }
    return result;
}

static int choose_format(const struct invocation *invocation, enum report_format *format,
                         struct error *err)
{
    const char *path = invocation->output_path;

    *format = REPORT_HTML;
    if (invocation->json && (!path || invocation->output))
        return error_set(err, STATUS_BAD_INPUT, "a report has no JSON form; leave out --json");
    if (!path && isatty(STDOUT_FILENO))
        return error_set(err, STATUS_BAD_INPUT,
                         "say where the report goes with -o FILE, ending in .html, .xml or .csv");
    return invocation->output || (path && strchr(path, '.')) ? report_format_of(path, format, err)
                                                             : 0;
}

static int report(struct invocation *invocation, struct error *err)
{
    const char *path = invocation->operand;
    enum report_format format;

    if (choose_format(invocation, &format, err) < 0)
        return -1;

    json_t *result = load(path, err);
    if (!result)
        return error_prefix(err, "%.300s", strcmp(path, "-") == 0 ? "standard input" : path);

    FILE *out = invocation->output ? output_file_stream(invocation->output, err) : stdout;
    int status = out ? report_write(out, result, format, err) : -1;

    json_decref(result);
    return status == 0 && invocation->output ? output_file_commit(invocation->output, err) : status;
}

COMMAND(report, .order = 55, .summary = "render a result as HTML, JUnit XML or CSV",
        .usage = "RESULT -o FILE",
        .details =
            "RESULT is the JSON that -o saved; '-' reads standard input. FILE ends in .html,\n"
            ".xml or .csv. Without it, HTML goes to standard output. The exit status is 0\n"
            "whatever the verdict.\n",
        .examples = "ippmeter run --duration 1s --max-delay 1ms -o result.json\n"
                    "ippmeter report result.json -o report.html\n"
                    "ippmeter report result.json -o junit.xml\n",
        .operand = "RESULT", .operand_required = true, .run = report)
