#include "settings/plain_json.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"

#define LEFT_QUOTE "\u201c"
#define RIGHT_QUOTE "\u201d"
#define LOW_QUOTE "\u201e"
#define CURLY_SIZE 3

/* Nothing grows in the copy, so `out` needs no more room than the text. */
struct scanner {
    const char *at;
    char *out;
    unsigned line;
    char last;   /* the last token's first character, as it was copied */
    char *comma; /* where the last token is, if it is a comma that follows a value */

    char open[PIPELINE_MAX_DEPTH + 1]; /* the brackets that are open, from 1 */
    unsigned depth;
    unsigned values;

    bool in_streams;
    unsigned stream;
    json_t *lines;
};

static int refuse(struct error *err, const char *cause)
{
    return error_set(err, STATUS_BAD_INPUT, "%s", cause);
}

static bool starts(const char *at, const char *prefix)
{
    return strncmp(at, prefix, strlen(prefix)) == 0;
}

static bool is_curly_quote(const char *at)
{
    return starts(at, LEFT_QUOTE) || starts(at, RIGHT_QUOTE) || starts(at, LOW_QUOTE);
}

/* Passes one byte, or one line end of any system, which alone is copied. */
static void pass(struct scanner *s)
{
    size_t returns = starts(s->at, "\r\r\n") ? 2 : starts(s->at, "\r\n");

    s->at += returns;
    if (*s->at == '\n' || *s->at == '\r') {
        *s->out++ = '\n';
        s->line++;
    }
    s->at++;
}

static int pass_comment(struct scanner *s, struct error *err)
{
    const char *end = s->at + strcspn(s->at, "\r\n");

    if (starts(s->at, "/*")) {
        end = strstr(s->at + 2, "*/");
        if (!end)
            return refuse(err, "this comment has no end; close it with */");
        end += 2;
    }
    *s->out++ = ' ';
    while (s->at < end)
        pass(s);
    return 0;
}

static void pass_spaces(struct scanner *s)
{
    const char *end = text_skip_spaces(s->at);

    if (*s->at != '\r' && *s->at != '\n')
        *s->out++ = ' ';
    while (s->at < end)
        pass(s);
}

static int note_key(struct scanner *s, const char *key, struct error *err)
{
    char place[128];

    if (s->depth == 1) {
        s->in_streams = strcmp(key, "streams") == 0;
        snprintf(place, sizeof(place), "%s", key);
    } else if (s->depth == 3 && s->in_streams && s->open[2] == '[') {
        snprintf(place, sizeof(place), "%u/%s", s->stream, key);
    } else {
        return 0;
    }

    const json_t *earlier = json_object_get(s->lines, place);
    if (earlier && text_is_printable(key))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is repeated from line %d; give each setting once", key,
                         (int)json_integer_value(earlier));
    if (json_object_set_new_nocheck(s->lines, place, json_integer(s->line)) < 0)
        return error_no_memory(err);
    return 0;
}

/* "Frame Size" and "frame-size" become "frame_size". The key is the end of the copy. */
static int respell_key(struct scanner *s, char *key, struct error *err)
{
    *s->out = '\0';

    const char *at = text_trim(key);
    for (s->out = key; *at; at++) {
        const char *next = text_skip_spaces(at);

        if (next > at || *at == '-') {
            at = next > at ? next - 1 : at;
            *s->out++ = '_';
        } else {
            *s->out++ = (char)tolower((unsigned char)*at);
        }
    }
    *s->out = '\0';
    return note_key(s, key, err);
}

static bool expects_key(const struct scanner *s)
{
    return s->open[s->depth] == '{' && (s->last == '{' || s->last == ',');
}

static int copy_string(struct scanner *s, struct error *err)
{
    bool curly = *s->at != '"';

    s->at += curly ? CURLY_SIZE : 1;
    *s->out++ = '"';

    char *start = s->out;
    while (*s->at != '"' && !(curly && is_curly_quote(s->at))) {
        if (*s->at == '\\' && (s->at[1] == '"' || s->at[1] == '\\'))
            *s->out++ = *s->at++;
        if (strchr("\r\n", *s->at))
            return refuse(err, "a quotation mark is missing: this text does not end on its line");
        *s->out++ = *s->at++;
    }
    s->at += *s->at == '"' ? 1 : CURLY_SIZE;
    if (expects_key(s) && respell_key(s, start, err) < 0)
        return -1;
    s->last = *s->out++ = '"';
    return 0;
}

/* A number, true, false or null, the words in any letter case. */
static int copy_bare(struct scanner *s, struct error *err)
{
    char *start = s->out, *end;

    while (isalnum((unsigned char)*s->at) || (*s->at && strchr("+-._%", *s->at)))
        *s->out++ = (char)tolower((unsigned char)*s->at++);
    *s->out = '\0';
    strtod(start, &end);

    int length = (int)strnlen(start, 80);
    bool number = !*end && !isalpha((unsigned char)*start) && !strchr(start, 'x');
    bool word = !strcmp(start, "true") || !strcmp(start, "false") || !strcmp(start, "null");
    if (s->depth > 0 && (expects_key(s) || (!number && !word)))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.*s' needs double quotes, as do all names and all values with a unit: "
                         "\"rate\": \"1000pps\"",
                         length, s->at - (s->out - start));
    if (number && s->open[s->depth] == '{' && *s->at == ',' && isdigit((unsigned char)s->at[1]))
        return refuse(err, "a number with a comma in it needs double quotes, and a list brackets");
    s->last = *start;
    return 0;
}

static int copy_mark(struct scanner *s, struct error *err)
{
    char mark = *s->at++;

    if (mark == '\'')
        return refuse(err, "text needs double quotes, not single ones");
    if (strchr("{[,", mark) && ++s->values > PIPELINE_MAX_VALUES)
        return error_set(err, STATUS_BAD_INPUT, "there are more values than the limit of %d",
                         PIPELINE_MAX_VALUES);
    if (mark == '{' || mark == '[') {
        if (s->depth == PIPELINE_MAX_DEPTH)
            return error_set(err, STATUS_BAD_INPUT, "brackets are nested beyond the limit of %d",
                             PIPELINE_MAX_DEPTH);
        s->open[++s->depth] = mark;
        s->stream = s->depth == 2 ? 0 : s->stream;
    } else if (mark == '}' || mark == ']') {
        if (s->last == ',' && s->comma)
            *s->comma = ' ';
        s->depth -= s->depth > 0;
    } else if (mark == ',') {
        s->comma = strchr("{[,:", s->last) ? NULL : s->out;
        s->stream += s->depth == 2;
    }
    s->last = *s->out++ = mark;
    return 0;
}

static int scan_token(struct scanner *s, struct error *err)
{
    if (isspace((unsigned char)*s->at) || (*s->at & 0x80 && text_skip_spaces(s->at) > s->at)) {
        pass_spaces(s);
        return 0;
    }
    if (*s->at == '#' || starts(s->at, "//") || starts(s->at, "/*"))
        return pass_comment(s, err);
    if (*s->at == '"' || is_curly_quote(s->at))
        return copy_string(s, err);
    if (iscntrl((unsigned char)*s->at))
        return error_set(err, STATUS_BAD_INPUT, "there is a control character, 0x%02x", *s->at);
    if (isalnum((unsigned char)*s->at) || *s->at == '-')
        return copy_bare(s, err);
    return copy_mark(s, err);
}

char *plain_json(const char *text, json_t *lines, unsigned *line, struct error *err)
{
    char *plain = malloc(strlen(text) + 1);
    struct scanner s = {.at = text, .out = plain, .line = 1, .lines = lines};
    int status = plain ? 0 : error_no_memory(err);

    while (status == 0 && *s.at)
        status = scan_token(&s, err);
    if (status == 0 && !s.last)
        status = refuse(err, "it is empty; a pipeline is an object such as {\"rate\": \"1kpps\"}");
    *line = s.line;
    if (status < 0) {
        free(plain);
        return NULL;
    }
    *s.out = '\0';
    return plain;
}
