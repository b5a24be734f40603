#include "result/text_reader.h"

#include <errno.h>
#include <string.h>

#define UTF8_MARK "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"

static int not_text(const struct text_reader *reader, size_t length, struct error *err)
{
    bool utf16 =
        reader->number == 1 && length >= 2 &&
        (memcmp(reader->line, "\xff\xfe", 2) == 0 || memcmp(reader->line, "\xfe\xff", 2) == 0);

    return error_set(err, STATUS_BAD_INPUT, "%s; save the table as CSV in UTF-8",
                     utf16 ? "this is UTF-16" : "this is not text, as it holds a zero byte");
}

int text_read_line(struct text_reader *reader, struct error *err)
{
    size_t length = 0;
    int byte;

    reader->number++;
    while ((byte = getc_unlocked(reader->in)) != EOF && byte != '\n' && byte != '\r') {
        if (byte == 0)
            return not_text(reader, length, err);
        if (length == TEXT_MAX_LINE)
            return error_set(err, STATUS_BAD_INPUT, "it is longer than %d bytes", TEXT_MAX_LINE);
        reader->line[length++] = (char)byte;
    }
    if (ferror(reader->in))
        return error_set(err, STATUS_BAD_INPUT, "cannot read it: %s", strerror(errno));
    reader->line[length] = '\0';
    reader->terminated = byte != EOF;
    if (byte == '\r') {
        reader->saw_return = true;
        /* Translating line ends twice gives CR CR LF. */
        int next = getc_unlocked(reader->in);
        if (next == '\r')
            next = getc_unlocked(reader->in);
        if (next != '\n')
            ungetc(next, reader->in);
    }
    if (reader->number == 1 && strncmp(reader->line, UTF8_MARK, 3) == 0)
        memmove(reader->line, reader->line + 3, length - 2);
    return length > 0 || reader->terminated;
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
