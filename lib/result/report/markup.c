#include "result/report/markup.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

/* The bytes of the UTF-8 character at text; 0 if a buffer's end cut it short, or XML forbids it. */
static int character_length(const unsigned char *text)
{
    int length = *text < 0x80 ? 1 : *text < 0xc2 ? 0 : *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : 4;

    for (int i = 1; i < length; i++)
        if ((text[i] & 0xc0) != 0x80)
            return 0;
    if (*text < ' ' && *text != '\n' && *text != '\t')
        return 0;
    return *text == 0xef && text[1] == 0xbf && text[2] >= 0xbe ? 0 : length;
}

static void escape(FILE *out, const char *text)
{
    static const char special[] = "&<>\"'";
    static const char *const entities[] = {"&amp;", "&lt;", "&gt;", "&quot;", "&#39;"};

    while (*text) {
        int length = character_length((const unsigned char *)text);

        if (strchr(special, *text))
            fputs(entities[strchr(special, *text) - special], out);
        else if (length == 0)
            fputc('?', out);
        else
            fwrite(text, 1, (size_t)length, out);
        text += length ? length : 1;
    }
}

void markup(FILE *out, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    for (const char *at = format; *at; at++) {
        char *end = (char *)at + 1;

        if (*at != '%') {
            fputc(*at, out);
            continue;
        }

        int precision = *end == '.' ? (int)strtol(end + 1, &end, 10) : 6;

        at = end;
        if (*at == 's')
            escape(out, va_arg(arguments, const char *));
        else if (*at == 'd')
            fprintf(out, "%d", va_arg(arguments, int));
        else if (*at == 'f' || *at == 'g')
            fprintf(out, *at == 'f' ? "%.*f" : "%.*g", precision, va_arg(arguments, double));
        else
            fputc('%', out);
    }
    va_end(arguments);
}
