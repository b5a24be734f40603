#include "result/analyze/input.h"

#include <string.h>

#include "passive/capture/capture.h"

#define MAGIC_SIZE 4

struct text_format {
    const char *name;
    bool (*begins)(const char *line);
    int (*read)(struct text_reader *text, struct row_set *set, struct error *err);
};

static const struct text_format line_formats[] = {
    {"csv", csv_begins, csv_read},

    {"owamp", owamp_begins, owamp_read},
};

static const struct text_format ping_format = {"ping", NULL, ping_read};
static const struct text_format irtt_format = {"irtt", NULL, irtt_read};

static const struct {
    char magic[MAGIC_SIZE + 1];
    const char *cure;
} unread_formats[] = {
    {"PK\x03\x04", "it is a workbook or a zip archive; save the sheet as CSV"},
    {"\xd0\xcf\x11\xe0", "it is a workbook; save the sheet as CSV"},
    {"OwA", "it is an OWAMP session file; convert it with `owstats -R`"},
};

int input_check(const struct source *source, struct error *err)
{
    if (source->state == SOURCE_STOPPED)
        return error_set(err, STATUS_INTERRUPTED, "interrupted");
    if (source->state != SOURCE_FAILED)
        return 0;
    *err = source->failure;
    return -1;
}

void input_warn_of_clocks(struct row_set *set)
{
    warnings_add(set->warnings,
                 "the file does not show the two clocks to be synchronized, so each direction's "
                 "delays include their offset; delay variation and round trips do not");
}

/* Sets *above to the number of lines before the format's first. */
static const struct text_format *find_format(struct text_reader *preview, unsigned long *above)
{
    struct error ignored;
    bool only_blank = true;

    for (*above = 0; *above < INPUT_MAX_LINES_ABOVE && text_read_line(preview, &ignored) > 0;
         ++*above) {
        for (size_t i = 0; i < sizeof(line_formats) / sizeof(*line_formats); i++)
            if (line_formats[i].begins(preview->line))
                return &line_formats[i];

        char first = preview->line[strspn(preview->line, " \t")];

        if (only_blank && first == '{')
            return &irtt_format;
        only_blank &= !first;
    }
    return NULL;
}

/* A terminal's log may hold much before ping begins, and so may ping's own before its first reply.
 */
static bool holds_ping(struct text_reader *preview)
{
    struct error ignored;

    while (text_read_line(preview, &ignored) > 0)
        if (ping_begins(preview->line))
            return true;
    return false;
}

static int read_text(struct text_reader *text, struct text_reader *preview, struct row_set *set,
                     struct error *err)
{
    unsigned long above;

    text_preview(text, preview);

    /* JSON may be all in one line, too long to read as one. */
    const char *start = text->buffer + text->start;
    bool is_json = strncmp(start, "{\"", 2) == 0;
    const struct text_format *format = is_json ? &irtt_format : find_format(preview, &above);

    if (!format) {
        text_preview(text, preview);
        format = holds_ping(preview) ? &ping_format : NULL;
        above = format ? 0 : above;
    }
    /* Without a format, one line more shows whether a fault ended the search. */
    for (unsigned long i = 0; !is_json && i < above + !format; i++)
        if (text_read_line(text, err) < 0)
            return text_in_line(text, err);
    if (!format)
        return error_set(err, STATUS_BAD_INPUT,
                         "line 1: %s; a table needs a column named delay_ns, delay_us, delay_ms or "
                         "delay_s, and `ippmeter analyze --help` lists the other formats",
                         above ? "no header names a delay column" : "the file is empty");
    json_object_set_new(set->context, "read_as", json_string(format->name));
    return format->read(text, set, err);
}

int input_read_rows(struct source *source, struct row_set *set, struct error *err)
{
    const uint8_t *magic = source_peek(source, MAGIC_SIZE);

    if (magic && capture_has_magic(magic)) {
        json_object_set_new(set->context, "read_as", json_string("capture"));
        return twamp_capture_read(source, set, err);
    }
    for (size_t i = 0; magic && i < sizeof(unread_formats) / sizeof(*unread_formats); i++)
        if (memcmp(magic, unread_formats[i].magic, MAGIC_SIZE) == 0)
            return error_set(err, STATUS_BAD_INPUT, "%s", unread_formats[i].cure);

    struct text_reader text, preview;
    int status = text_open(&text, source, err);

    if (status == 0)
        status = read_text(&text, &preview, set, err);
    text_close(&text);
    return status;
}
