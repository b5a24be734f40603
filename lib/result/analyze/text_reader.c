#include "result/analyze/text_reader.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "result/analyze/input.h"

#define NO_BREAK_SPACE "\xc2\xa0"
#define PIECE_SIZE (64U << 10)
#define LONGEST_LINE_END 3

static int too_large(struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT,
                     "it is larger than %d GiB, the limit for text; split it, or store long runs "
                     "in the binary form",
                     (int)(TEXT_MAX_SIZE >> 30));
}

int text_open(struct text_reader *reader, struct source *source, struct error *err)
{
    struct stat status;

    *reader = (struct text_reader){.source = source};
    if (fstat(source->fd, &status) == 0 && (uint64_t)status.st_size > TEXT_MAX_SIZE)
        return too_large(err);
    reader->buffer = malloc(TEXT_WINDOW + DECODE_GROWTH * PIECE_SIZE + 1);
    if (!reader->buffer)
        return error_no_memory(err);
    *reader->buffer = '\0';
    return 0;
}

void text_close(struct text_reader *reader)
{
    free(reader->buffer);
}

static void decode_more(struct text_reader *reader)
{
    struct source *source = reader->source;
    bool last = !source_peek(source, DECODE_LONGEST_CHARACTER);
    size_t size = source->end - source->start;
    char *out = reader->buffer + reader->end;

    source_take(source, decode_piece(&reader->decoding, source->buffer + source->start,
                                     size < PIECE_SIZE ? size : PIECE_SIZE, last, &out));
    *out = '\0';
    reader->end = (size_t)(out - reader->buffer);
    reader->drained = last || reader->decoding.fault || source->position > TEXT_MAX_SIZE;
}

/* Returns how many bytes are unread. A zero byte follows them. */
static size_t fill(struct text_reader *reader, size_t size)
{
    if (reader->end - reader->start < size && !reader->drained) {
        reader->end -= reader->start;
        memmove(reader->buffer, reader->buffer + reader->start, reader->end + 1);
        reader->start = 0;
        while (reader->end < size && !reader->drained)
            decode_more(reader);
    }
    return reader->end - reader->start;
}

/* Fails if the text stops for another reason than the end of the file. */
static int check_end(const struct text_reader *reader, struct error *err)
{
    if (reader->decoding.fault)
        return error_set(err, STATUS_BAD_INPUT, "%s", reader->decoding.fault);
    if (reader->source->position > TEXT_MAX_SIZE)
        return too_large(err);
    if (reader->source->state == SOURCE_CUT)
        return error_set(err, STATUS_BAD_INPUT, "its gzip data is cut off; copy it again");
    return input_check(reader->source, err);
}

/* Translating line ends twice gives CR CR LF. */
static size_t line_end_size(const char *at)
{
    if (at[0] != '\r')
        return at[0] == '\n';
    return at[1] == '\n' ? 2 : at[1] == '\r' && at[2] == '\n' ? 3 : 1;
}

int text_read_line(struct text_reader *reader, struct error *err)
{
    size_t size = fill(reader, TEXT_MAX_LINE + LONGEST_LINE_END);
    const char *text = reader->buffer + reader->start;
    size_t length = size ? strcspn(text, "\r\n") : 0;

    if (++reader->number > TEXT_MAX_LINES)
        return error_set(err, STATUS_BAD_INPUT, "there are more than %lu lines", TEXT_MAX_LINES);
    if (length > TEXT_MAX_LINE)
        return error_set(err, STATUS_BAD_INPUT, "it is longer than the limit of %d bytes",
                         TEXT_MAX_LINE);
    if (length == size && reader->source && check_end(reader, err) < 0)
        return -1;
    *(char *)mempcpy(reader->line, text, length) = '\0';
    reader->terminated = length < size;
    length += line_end_size(text + length);
    reader->start += length < size ? length : size;
    return size > 0;
}

int text_in_line(const struct text_reader *reader, struct error *err)
{
    return err->status == STATUS_BAD_INPUT ? error_prefix(err, "line %lu", reader->number) : -1;
}

void text_preview(struct text_reader *reader, struct text_reader *preview)
{
    size_t size = fill(reader, TEXT_WINDOW);

    *preview = *reader;
    preview->source = NULL;
    preview->drained = true;
    if (size < TEXT_WINDOW)
        return;
    /* What it sees must not depend on the pieces in which a pipe delivers. */
    preview->end = preview->start + TEXT_WINDOW;
    while (preview->end > preview->start && !strchr("\r\n", preview->buffer[preview->end - 1]))
        preview->end--;
}

const char *text_peek(struct text_reader *reader, size_t *size, struct error *err)
{
    size_t wanted = *size;

    *size = fill(reader, wanted);
    if (*size < wanted && check_end(reader, err) < 0)
        return NULL;
    return reader->buffer + reader->start;
}

void text_skip(struct text_reader *reader, size_t size)
{
    for (; size > 0; size--)
        reader->number += reader->buffer[reader->start++] == '\n';
}

static const char *skip_spaces(const char *at, char separator)
{
    for (;;) {
        if (*at == ' ' || (*at == '\t' && separator != '\t'))
            at++;
        else if (strncmp(at, NO_BREAK_SPACE, 2) == 0)
            at += 2;
        else
            return at;
    }
}

static char *trim_end(const char *start, char *end)
{
    for (;;) {
        if (end > start && (end[-1] == ' ' || end[-1] == '\t'))
            end--;
        else if (end - start >= 2 && memcmp(end - 2, NO_BREAK_SPACE, 2) == 0)
            end -= 2;
        else
            return end;
    }
}

/* Returns what follows the closing quote, or NULL if there is none. */
static const char *copy_quoted(const char *at, char **out)
{
    for (at++; *at; at++) {
        if (*at == '"' && *++at != '"')
            return at;
        *(*out)++ = *at;
    }
    return NULL;
}

int text_split(const char *line, char separator, struct cells *cells, struct error *err)
{
    char *out = cells->storage;

    cells->count = 0;
    for (const char *at = line;; at++) {
        if (cells->count == TEXT_MAX_CELLS)
            return error_set(err, STATUS_BAD_INPUT, "it has more than %d cells", TEXT_MAX_CELLS);

        char *cell = cells->text[cells->count++] = out;

        at = skip_spaces(at, separator);
        if (*at == '"') {
            at = copy_quoted(at, &out);
            at = at ? skip_spaces(at, separator) : NULL;
            if (!at || (*at && *at != separator))
                return error_set(err, STATUS_BAD_INPUT,
                                 "the quotes of cell %u do not enclose it on this line",
                                 cells->count);
        } else {
            while (*at && *at != separator)
                *out++ = *at++;
            out = trim_end(cell, out);
        }
        *out++ = '\0';
        if (!*at)
            return 0;
    }
}
