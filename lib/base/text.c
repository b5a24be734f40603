#include "base/text.h"

#include <ctype.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>

#define LONGEST_NAME 40

static int folded(char c)
{
    return c == '-' || c == ' ' ? '_' : tolower((unsigned char)c);
}

static unsigned smaller(unsigned a, unsigned b)
{
    return a < b ? a : b;
}

/* Insertions, deletions, replacements and swaps of neighbours count one each. */
static unsigned edit_distance(const char *a, const char *b)
{
    unsigned cost[LONGEST_NAME + 1][LONGEST_NAME + 1] = {0};
    size_t rows = strlen(a), columns = strlen(b);

    if (rows > LONGEST_NAME || columns > LONGEST_NAME)
        return UINT_MAX;
    for (unsigned i = 0; i <= LONGEST_NAME; i++)
        cost[i][0] = cost[0][i] = i;
    for (size_t i = 1; i <= rows; i++) {
        for (size_t j = 1; j <= columns; j++) {
            cost[i][j] = smaller(smaller(cost[i - 1][j], cost[i][j - 1]) + 1,
                                 cost[i - 1][j - 1] + (folded(a[i - 1]) != folded(b[j - 1])));
            if (i > 1 && j > 1 && folded(a[i - 1]) == folded(b[j - 2]) &&
                folded(a[i - 2]) == folded(b[j - 1]))
                cost[i][j] = smaller(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[rows][columns];
}

void suggestion_offer(struct suggestion *suggestion, const char *name)
{
    size_t length = strlen(suggestion->typed);
    unsigned distance = edit_distance(suggestion->typed, name);
    bool near = distance <= 1 + length / 4 || (length >= 3 && strcasestr(name, suggestion->typed));

    if (near && (!suggestion->nearest || distance < suggestion->distance)) {
        suggestion->nearest = name;
        suggestion->distance = distance;
    }
}

const char *text_skip_spaces(const char *at)
{
    for (;;) {
        if (isspace((unsigned char)*at))
            at++;
        else if (strncmp(at, "\u00a0", 2) == 0)
            at += 2;
        else if (strncmp(at, "\u202f", 3) == 0 || strncmp(at, "\u2009", 3) == 0)
            at += 3;
        else
            return at;
    }
}

char *text_trim(char *text)
{
    char *start = (char *)text_skip_spaces(text), *end = start;

    for (char *at = start; *at; at = (char *)text_skip_spaces(end))
        end = at + 1;
    *end = '\0';
    return start;
}

bool text_same_name(const char *a, const char *b)
{
    for (; *a && folded(*a) == folded(*b); a++)
        b++;
    return *a == '\0' && *b == '\0';
}

/* RFC 3629. Gives 0, itself a control character, for a malformed sequence. */
static uint32_t take_code_point(const unsigned char **at)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    uint32_t code = *(*at)++;

    if (code < 0x80)
        return code;
    if (code < 0xc0 || code > 0xf4)
        return 0;

    unsigned more = 1 + (code >= 0xe0) + (code >= 0xf0);
    code &= 0x3fU >> more;
    for (unsigned i = 0; i < more; i++, ++*at) {
        if (**at >> 6 != 2)
            return 0;
        code = code << 6 | (**at & 0x3f);
    }
    return code < least[more] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) ? 0 : code;
}

bool text_is_printable(const char *text)
{
    for (const unsigned char *at = (const unsigned char *)text; *at;) {
        uint32_t code = take_code_point(&at);

        if (code < 0x20 || (code >= 0x7f && code < 0xa0))
            return false;
    }
    return true;
}

int text_index_of(const char *text, const char *const *words)
{
    for (int i = 0; words[i]; i++)
        if (text_same_name(text, words[i]))
            return i;
    return -1;
}
