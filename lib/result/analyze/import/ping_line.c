#include "result/analyze/import/ping_line.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "result/analyze/import/log_line.h"

#define DIGITS "0123456789"
#define ADDRESS_CHARACTERS DIGITS "abcdefABCDEF.:"

static bool begins(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static bool holds_any(const char *text, const char *const *phrases)
{
    for (; *phrases; phrases++)
        if (strcasestr(text, *phrases))
            return true;
    return false;
}

static bool is_foreign(char character)
{
    return character & 0x80;
}

/* The length of the IP address that starts at `at`, or 0. */
static size_t address_length(const char *at)
{
    size_t length = strspn(at, ADDRESS_CHARACTERS);
    struct short_text text;
    uint8_t address[16];

    while (length > 2 &&
           (at[length - 1] == '.' || (at[length - 1] == ':' && at[length - 2] != ':')))
        length--;
    if (length < 3 || length >= sizeof(text.text))
        return 0;
    snprintf(text.text, sizeof(text.text), "%.*s", (int)length, at);
    return inet_pton(strchr(text.text, ':') ? AF_INET6 : AF_INET, text.text, address) ? length : 0;
}

static bool starts_word(const char *text, const char *at)
{
    return at == text || !(isalnum((unsigned char)at[-1]) || strchr("._-", at[-1]));
}

static const char *find_address(const char *text)
{
    for (const char *at = text; *at; at++)
        if (starts_word(text, at) && at[at > text ? -1 : 0] != ':' && address_length(at))
            return at;
    return begins(text, "::") && address_length(text) ? text : NULL;
}

unsigned ping_line_numbers(const char *text, uint64_t *numbers, unsigned most)
{
    unsigned count = 0;

    for (const char *at = text; *at && count < most; at++) {
        size_t address = starts_word(text, at) ? address_length(at) : 0,
               digits = strspn(at, DIGITS);

        if (address) {
            at += address - 1;
            at += at[1] == '%' ? strspn(at + 2, DIGITS) + 1 : 0; /* its zone */
        } else if (digits && starts_word(text, at)) {
            if (!isalpha((unsigned char)at[digits]) &&
                !(at[digits] == '.' && isalpha((unsigned char)at[digits + 1])))
                numbers[count++] = strtoull(at, NULL, 10);
            at += digits - 1;
        }
    }
    return count;
}

static nanos_t parse_span(const char *at, const char *unit)
{
    struct short_text text;
    struct error ignored;
    nanos_t span;

    snprintf(text.text, sizeof(text.text), "%.*s%s", (int)strspn(at, DIGITS ".,"), at, unit);
    if (strchr(text.text, ','))
        *strchr(text.text, ',') = '.';
    return quantity_parse_time(text.text, &span, &ignored) == 0 ? span : NANOS_UNDEFINED;
}

/* The unit after a number, if it is one of time. In another script, a word that is not the name of
 * the next field is taken as "ms", the only unit that translated pings print. */
static const char *unit_at(const char *at)
{
    static const char *const units[] = {"msec", "ms", "usec", "us", "\u00b5s", "sec", "s"};

    /* The no-break space of a DOS code page is decoded as y with two dots. */
    at += *at == ' ' ? 1 : begins(at, "\u00ff") ? 2 : 0;
    /* A word such as the Turkish for "time", which follows the size, is not the unit "s". */
    if (*at == 's' && is_foreign(at[1]))
        return NULL;
    for (size_t i = 0; i < sizeof(units) / sizeof(*units); i++)
        if (begins(at, units[i]) && !isalpha((unsigned char)at[strlen(units[i])]))
            return units[i];

    const char *end = at + strcspn(at, " =<");

    return is_foreign(*at) && (!*end || begins(end, " TTL") || begins(end, " (")) ? "ms" : NULL;
}

/* The number between '=' and its unit, whatever the word for "time" is. */
static void find_delay(struct ping_line *line)
{
    for (const char *at = strpbrk(line->text, "=<"); at; at = strpbrk(at + 1, "=<")) {
        const char *number = at + 1 + (at[1] == ' ');
        const char *unit =
            isdigit((unsigned char)*number) ? unit_at(number + strspn(number, DIGITS ".,")) : NULL;

        if (unit) {
            line->below_delay = *at == '<';
            line->delay = parse_span(number, unit);
            return;
        }
    }
}

static void find_seq(struct ping_line *line)
{
    static const char *const keys[] = {
        "icmp_seq=", "icmp_req=", " seq=", "icmp_seq ", "Sequence=", "Request "};

    for (size_t i = 0; i < sizeof(keys) / sizeof(*keys) && line->seq < 0; i++) {
        const char *found = strstr(line->text, keys[i]);

        if (found && isdigit((unsigned char)found[strlen(keys[i])])) {
            line->seq = (uint16_t)strtoul(found + strlen(keys[i]), NULL, 10);
            line->from_zero = *keys[i] == ' '; /* BusyBox alone writes "seq=" */
        }
    }
}

/* `ping -D` begins a line with "[1768316400.123456] ". */
static nanos_t find_printed(const char *line, const char *content)
{
    for (const char *at = strchr(line, '['); at && at < content; at = strchr(at + 1, '['))
        if (strspn(at + 1, DIGITS) && at[1 + strspn(at + 1, DIGITS)] == '.' &&
            at[1 + strspn(at + 1, DIGITS ".")] == ']')
            return parse_span(at + 1, "s");
    return NANOS_UNDEFINED;
}

static void set_target(struct ping_line *line, const char *name, size_t length)
{
    length -= length > 1 && strchr(":,", name[length - 1]) && name[length - 2] != ':';
    snprintf(line->target.text, sizeof(line->target.text), "%.*s", (int)length, name);
    for (const char *at = line->target.text; *at; at++)
        if (is_foreign(*at))
            *line->target.text = '\0';
}

static bool has_two_sizes(const char *text)
{
    for (const char *at = strchr(text, '('); at; at = strchr(at + 1, '('))
        if (at > text && isdigit((unsigned char)at[-1]) && at[1 + strspn(at + 1, DIGITS)] == ')')
            return true;
    return false;
}

/* iputils, Nokia and Huawei count from 1, and the others from 0. */
static bool read_heading(struct ping_line *line)
{
    const char *at = strstr(line->text, "PING");
    const char *windows = strstr(line->text, "Pinging "),
               *cisco = strstr(line->text, "ICMP Echos to ");

    if (!at && begins(line->text, "Ping "))
        at = line->text;
    if (cisco || (windows && strstr(windows, " bytes of data"))) {
        at = cisco ? cisco + strlen("ICMP Echos to ") : windows + strlen("Pinging ");
        line->style = cisco ? PING_CISCO : PING_IN_TURN;
        line->first = 1;
        line->english = true;
        set_target(line, at, strcspn(at, " "));
        return true;
    }
    if (!at || !strchr(at, ' ') ||
        !(strstr(at, " bytes of data") || strstr(at, " data bytes") || strstr(at, " bytes) ") ||
          has_two_sizes(at) || (begins(at, "PING ") && strstr(at, ") 56 "))))
        return false;

    const char *arrow = strstr(at, "--> "), *target = arrow ? arrow + 4 : strchr(at, ' ') + 1;

    set_target(line, target, strcspn(target, " ("));
    line->first = !arrow && !strstr(at, "): ");
    return true;
}

/* In every language, Windows ends two lines with a colon that name the target: its heading, which
 * also gives the size, and the one above its totals. */
static enum ping_line_kind read_windows_title(struct ping_line *line)
{
    const char *text = line->text, *address = find_address(text);
    uint64_t size;

    if (!address || strchr(text, '=') || text[strlen(text) - 1] != ':')
        return PING_UNKNOWN;
    if (ping_line_numbers(text, &size, 1) == 0)
        return PING_NOTHING;

    const char *name = address;

    if (address >= text + 3 && begins(address - 2, " ["))
        for (name = address - 2; name > text && name[-1] != ' ';)
            name--;
    set_target(line, name, name == address ? address_length(address) : strcspn(name, " "));
    line->style = PING_IN_TURN;
    line->first = 1;
    return PING_LIKE_HEADING;
}

/* "Sent = 4, Received = 3, Lost = 1" and "Minimum = 1ms, Maximum = 3ms, Average = 2ms". */
static enum ping_line_kind read_windows_figures(struct ping_line *line)
{
    uint64_t values[3];
    unsigned count = 0;
    bool has_unit = false;

    for (const char *at = line->text; count < 3 && (at = strstr(at, "= ")); at++) {
        char *end;

        if (!isdigit((unsigned char)at[2]))
            continue;
        values[count++] = strtoull(at + 2, &end, 10);
        has_unit |= begins(end + (*end == ' '), "ms");
    }
    if (count < 3)
        return PING_UNKNOWN;
    /* In another script the unit is not known, but no maximum is below its minimum. */
    if (has_unit || values[1] > values[0] || (values[1] == values[0] && values[2] == values[0]))
        return PING_NOTHING;
    line->style = PING_IN_TURN;
    line->sent = values[0];
    line->received = values[1];
    return PING_TOTALS;
}

/* "3 198.18.0.2 56 64 1ms250us", or with a status such as "timeout". */
static enum ping_line_kind read_routeros(struct ping_line *line, char *text)
{
    const char *sent = strstr(text, "sent="), *received = strstr(text, " received=");
    char *time = log_line_skip_words(text, 4), *end;

    line->style = PING_ROUTEROS;
    if (sent && received) {
        line->sent = strtoull(sent + strlen("sent="), NULL, 10);
        line->received = strtoull(received + strlen(" received="), NULL, 10);
        return PING_TOTALS;
    }
    if (begins(text, "max-rtt=") || begins(text, "avg-rtt="))
        return PING_NOTHING;
    if (!isdigit((unsigned char)*text) || text[strspn(text, DIGITS)] != ' ')
        return PING_UNKNOWN;
    line->seq = (uint16_t)strtoul(text, NULL, 10);
    line->from_zero = true;

    nanos_t delay = 0;

    for (end = time; isdigit((unsigned char)*end);) {
        nanos_t count = (uint32_t)strtoul(end, &end, 10);

        if (!begins(end, "ms") && !begins(end, "us") && *end != 's')
            return PING_FAILURE;
        delay += count % 1000000 * (*end == 's' ? SECOND : *end == 'm' ? MILLISECOND : MICROSECOND);
        end += *end == 's' ? 1 : 2;
        if (delay > 3600 * SECOND)
            return PING_UNKNOWN;
    }
    if (end == time || (*end && !strstr(end, "echo reply")))
        return PING_FAILURE;
    line->delay = delay;
    return PING_REPLY;
}

static enum ping_line_kind read_cisco(struct ping_line *line)
{
    const char *counts = strstr(line->text, " percent (");
    uint64_t numbers[2];

    if (strspn(line->text, "!.UQMNAHPXC?&") == strlen(line->text))
        return PING_MARKS;
    if (!counts || ping_line_numbers(counts, numbers, 2) < 2)
        return PING_UNKNOWN;
    line->style = PING_CISCO;
    line->received = numbers[0];
    line->sent = numbers[1];
    return PING_TOTALS;
}

static enum ping_line_kind read_request(struct ping_line *line)
{
    static const char *const failures[] = {"timed out",
                                           "time out",
                                           "unreachable",
                                           "General failure",
                                           "expired in transit",
                                           "expired during",
                                           "needs to be fragmented",
                                           "Hardware error",
                                           "No resources",
                                           "Source quench",
                                           "Negotiating IP Security",
                                           "No route to",
                                           "transmit failed",
                                           NULL};
    const char *text = line->text;

    find_seq(line);
    find_delay(line);
    line->is_copy = strstr(text, "(DUP") != NULL;
    line->names_sender = find_address(text) != NULL;

    bool timed = line->delay != NANOS_UNDEFINED;

    if (line->seq >= 0 && (timed || strstr(text, " ttl=") || strstr(text, " hlim=")))
        return strstr(text, "BAD CHECKSUM") ? PING_FAILURE : PING_REPLY;
    if (line->seq >= 0)
        return PING_FAILURE;
    if (timed && line->names_sender && strchr(text, ':')) {
        line->style = PING_IN_TURN;
        return PING_REPLY;
    }
    /* A message of ping's own, on standard error, is of no one request. */
    if (begins(text, "ping: ") || begins(text, "ping6: "))
        return PING_NOTHING;
    return holds_any(text, failures) ? PING_FAILURE : PING_UNKNOWN;
}

static bool says_nothing_new(const char *text)
{
    static const char *const phrases[] = {"min/avg/",
                                          "round-trip min",
                                          "round trip times",
                                          "% packet loss",
                                          " min / ",
                                          "cmd: ping",
                                          "Control-",
                                          "Ctrl+",
                                          "Ctrl-",
                                          "STRG",
                                          "Type escape sequence",
                                          "Script started",
                                          "Script done",
                                          "PuTTY log",
                                          "$ ping",
                                          "# ping",
                                          "#ping",
                                          "> ping",
                                          ">ping",
                                          NULL};

    return !*text || holds_any(text, phrases) || strchr("$#>", text[strlen(text) - 1]) ||
           (*text == '(' && strchr(text, '%'));
}

static bool is_sentence(const char *text)
{
    char last = text[strlen(text) - 1];

    /* In the code pages for Japanese and Chinese, the second byte of a full stop may be a letter.
     */
    return !strchr(text, '=') && !strchr(text, '%') &&
           (last == '.' || is_foreign(last) ||
            (strchr("BC", last) && text[1] && is_foreign(text[strlen(text) - 2])));
}

static enum ping_line_kind classify(struct ping_line *line, char *text, struct ping_log_style *log)
{
    enum ping_line_kind kind = PING_UNKNOWN;

    if (!*text)
        return PING_NOTHING;
    if (begins(text, "SEQ HOST ") && strstr(text, " TTL ")) {
        log->routeros = true;
        line->style = PING_ROUTEROS;
        return PING_HEADING;
    }

    if (strstr(text, "---") && strspn(text, "-") < strlen(text) && text[strlen(text) - 1] == '-' &&
        !strstr(text, "More"))
        return PING_TOTALS_FOLLOW;
    if (log->routeros)
        kind = read_routeros(line, text);
    if (kind == PING_UNKNOWN)
        kind = read_windows_figures(line);
    if (kind == PING_UNKNOWN)
        kind = read_request(line);
    if (kind == PING_UNKNOWN)
        kind = read_cisco(line);
    if (kind == PING_UNKNOWN)
        kind = read_windows_title(line);
    if (kind != PING_UNKNOWN)
        return kind;
    return says_nothing_new(text) ? PING_NOTHING : is_sentence(text) ? PING_SENTENCE : PING_UNKNOWN;
}

/* An English reply shows where ping's own words begin, and so what a logger puts before them. */
static void learn_prefix(char *content, struct ping_log_style *log)
{
    const char *bytes = strstr(content, " bytes from "), *reply = strstr(content, "Reply from ");
    unsigned words = 0;

    if (!bytes && !reply)
        return;
    for (char *at = content; (at = log_line_skip_words(at, 1)) <= (bytes ? bytes : reply);)
        words++;
    log->prefix_words = words;
}

struct ping_line ping_line_read(char *line, struct ping_log_style *log)
{
    struct ping_line read = {.seq = -1, .delay = NANOS_UNDEFINED};

    log_line_clean(line);

    char *content = log_line_content(line);

    read.text = content;
    if (read_heading(&read)) {
        log->routeros = false;
        read.kind = PING_HEADING;
        return read;
    }
    learn_prefix(content, log);
    content = log_line_skip_words(content, log->prefix_words);
    /* What the terminal echoes of the keys that stop ping, or ask for its totals. */
    while (*content == '^' && content[1] && strchr("C\\T", content[1]))
        content += 2;
    read.text = content;
    read.printed = find_printed(line, content);
    read.kind = classify(&read, content, log);
    return read;
}
