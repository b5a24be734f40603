#include "settings/types.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/date.h"
#include "base/text.h"

static int parse_text(const struct setting *row, const char *text, void *value, struct error *err)
{
    size_t length = strlen(text);

    if (length < (size_t)row->least)
        return error_set(err, STATUS_BAD_INPUT, "the value is empty");
    if (length >= row->size)
        return error_set(err, STATUS_BAD_INPUT, "the value has %zu bytes; the limit is %zu", length,
                         row->size - 1);
    memcpy(value, text, length + 1);
    return 0;
}

static json_t *write_text(const struct setting *row, const void *value)
{
    (void)row;
    return *(const char *)value ? json_string(value) : NULL;
}

const struct setting_type type_text = {"TEXT", parse_text, write_text, .verbatim = true};
const struct setting_type type_file = {"FILE", parse_text, write_text, .verbatim = true};

static int parse_switch(const struct setting *row, const char *text, void *value, struct error *err)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1", NULL};
    int index = text_index_of(text, words);

    (void)row;
    if (index < 0)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is neither true nor false", text);
    *(bool *)value = index % 2;
    return 0;
}

static json_t *write_switch(const struct setting *row, const void *value)
{
    (void)row;
    return json_boolean(*(const bool *)value);
}

const struct setting_type type_switch = {.parse = parse_switch, .write = write_switch};

static void store(const struct setting *row, void *value, uint64_t number)
{
    if (row->size == sizeof(uint8_t))
        *(uint8_t *)value = (uint8_t)number;
    else if (row->size == sizeof(uint16_t))
        *(uint16_t *)value = (uint16_t)number;
    else if (row->size == sizeof(uint32_t))
        *(uint32_t *)value = (uint32_t)number;
    else
        *(uint64_t *)value = number;
}

static int64_t load(const struct setting *row, const void *value)
{
    if (row->size == sizeof(uint8_t))
        return *(const uint8_t *)value;
    if (row->size == sizeof(uint16_t))
        return *(const uint16_t *)value;
    return row->size == sizeof(uint32_t) ? *(const uint32_t *)value : *(const int64_t *)value;
}

static int parse_word(const struct setting *row, const char *text, void *value, struct error *err)
{
    int index = text_index_of(text, row->words);

    if (index >= 0) {
        store(row, value, (uint64_t)index);
        return 0;
    }
    error_set(err, STATUS_BAD_INPUT, "'%.80s' is not one of %s", text, row->words[0]);
    for (size_t i = 1; row->words[i]; i++)
        error_set(err, STATUS_BAD_INPUT, "%s, %s", err->message, row->words[i]);
    return -1;
}

static json_t *write_word(const struct setting *row, const void *value)
{
    return json_string(row->words[load(row, value)]);
}

const struct setting_type type_word = {"WORD", parse_word, .write = write_word};

static int parse_integer(const struct setting *row, const char *text, void *value,
                         struct error *err)
{
    int64_t number;

    if (quantity_parse_integer(text, row->least, row->most, &number, err) < 0)
        return -1;
    store(row, value, (uint64_t)number);
    return 0;
}

static json_t *write_integer(const struct setting *row, const void *value)
{
    json_int_t number = load(row, value);

    if (number < row->least)
        return NULL;
    return number > JSON_SAFE_INTEGER ? json_sprintf("%" JSON_INTEGER_FORMAT, number)
                                      : json_integer(number);
}

const struct setting_type type_integer = {"N", parse_integer, .write = write_integer};

static void unset_time(void *value)
{
    *(nanos_t *)value = NANOS_UNDEFINED;
}

static struct short_text limit_text(nanos_t limit)
{
    const nanos_t day = 86400 * SECOND;
    struct short_text out = nanos_text(limit);

    if (limit >= day && limit % day == 0)
        snprintf(out.text, sizeof(out.text), "%dd", (int)(limit / day));
    return out;
}

static int parse_span(const struct setting *row, const char *text, void *value, struct error *err)
{
    nanos_t *span = value;

    if (quantity_parse_time(text, span, err) < 0)
        return -1;
    if (*span < row->least || *span > row->most)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is outside the limits, %s to %s", text,
                         limit_text(row->least).text, limit_text(row->most).text);
    return 0;
}

static json_t *write_span(const struct setting *row, const void *value)
{
    nanos_t span = *(const nanos_t *)value;

    (void)row;
    return span == NANOS_UNDEFINED ? NULL : json_string(nanos_text(span).text);
}

const struct setting_type type_span = {"TIME", parse_span, write_span, .unset = unset_time};

static int parse_instant(const struct setting *row, const char *text, void *value,
                         struct error *err)
{
    double number;

    (void)row;
    if (quantity_parse_number(text, &number, err) == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is a number, which a spreadsheet may have rounded; write a date, "
                         "as in 2026-01-05T10:00:00Z",
                         text);
    return date_parse(text, value, err);
}

static json_t *write_instant(const struct setting *row, const void *value)
{
    nanos_t instant = *(const nanos_t *)value;

    (void)row;
    return instant == NANOS_UNDEFINED ? NULL : json_string(nanos_rfc3339(instant).text);
}

const struct setting_type type_instant = {"DATE", parse_instant, write_instant,
                                          .unset = unset_time};

/* As opposed to a span. It need not be a valid one. */
static bool is_date(const char *text)
{
    size_t digits = strspn(text, "0123456789");

    return strpbrk(text, ":/") || (digits > 0 && (text[digits] == '-' || text[digits] == 'T'));
}

static int parse_moment(const struct setting *row, const char *text, void *value, struct error *err)
{
    struct moment *moment = value;

    moment->from_t0 = !is_date(text);
    if (!moment->from_t0)
        return parse_instant(row, text, &moment->time, err);
    if (parse_span(row, text, &moment->time, err) < 0)
        return error_set(err, err->status, "%s; a date looks like 2026-01-05T10:00:00Z",
                         err->message);
    return 0;
}

static json_t *write_moment(const struct setting *row, const void *value)
{
    const struct moment *moment = value;

    return (moment->from_t0 ? write_span : write_instant)(row, &moment->time);
}

static void unset_moment(void *value)
{
    ((struct moment *)value)->time = NANOS_UNDEFINED;
}

const struct setting_type type_moment = {"WHEN", parse_moment, write_moment, .unset = unset_moment};

static int parse_rate(const struct setting *row, const char *text, void *value, struct error *err)
{
    static const double limits[][2] = {
        [RATE_PPS] = {0.001, 1e9}, [RATE_BPS] = {100, 1e12}, [RATE_PERCENT] = {1e-6, 100}};
    struct rate *rate = value;

    (void)row;
    if (quantity_parse_rate(text, rate, err) < 0)
        return -1;
    if (rate->unit == RATE_MAX)
        return 0;

    struct rate least = {rate->unit, limits[rate->unit][0]};
    struct rate most = {rate->unit, limits[rate->unit][1]};
    if (rate->value < least.value || rate->value > most.value)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is outside the limits, %s to %s", text,
                         rate_text(least).text, rate_text(most).text);
    return 0;
}

static json_t *write_rate(const struct setting *row, const void *value)
{
    (void)row;
    return json_string(rate_text(*(const struct rate *)value).text);
}

const struct setting_type type_rate = {"RATE", parse_rate, .write = write_rate};

static int parse_link_speed(const struct setting *row, const char *text, void *value,
                            struct error *err)
{
    struct rate *rate = value;

    (void)row;
    if (quantity_parse_rate(text, rate, err) < 0 || rate->unit != RATE_BPS || rate->value < 1e6 ||
        rate->value > 1.6e12)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a speed from 1Mbps to 1600Gbps, such as 25Gbps", text);
    return 0;
}

static json_t *write_link_speed(const struct setting *row, const void *value)
{
    return isnan(((const struct rate *)value)->value) ? NULL : write_rate(row, value);
}

static void unset_link_speed(void *value)
{
    ((struct rate *)value)->value = NAN;
}

const struct setting_type type_link_speed = {"RATE", parse_link_speed, write_link_speed,
                                             .unset = unset_link_speed};

static int parse_percentile(const struct setting *row, const char *text, void *value,
                            struct error *err)
{
    const char *digits = text + (tolower((unsigned char)*text) == 'p');
    size_t length = strlen(digits);
    double *percent = value;
    char number[96];

    (void)row;
    snprintf(number, sizeof(number), "%.*s", (int)(length - (length && digits[length - 1] == '%')),
             digits);
    if (quantity_parse_number(number, percent, err) < 0 || *percent <= 0 || *percent > 100 ||
        round(*percent * 1e7) / 1e7 != *percent)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a percentile: a number above 0 and up to 100, with at "
                         "most 7 decimals",
                         text);
    return 0;
}

static json_t *write_percentile(const struct setting *row, const void *value)
{
    double percent = *(const double *)value;

    (void)row;
    return percent == floor(percent) ? json_integer((json_int_t)percent) : json_real(percent);
}

const struct setting_type type_percentile = {"P", parse_percentile, .write = write_percentile};

static int parse_unicast(const struct setting *row, const char *text, void *value,
                         struct error *err)
{
    (void)row;
    if (ip_address_parse(text, value, err) < 0)
        return -1;
    if (!ip_address_is_unicast(value))
        return error_set(err, STATUS_BAD_INPUT, "'%s' is not a unicast address; name one host",
                         text);
    return 0;
}

static json_t *write_unicast(const struct setting *row, const void *value)
{
    const struct ip_address *address = value;

    (void)row;
    return address->version ? json_string(ip_address_text(address).text) : NULL;
}

const struct setting_type type_unicast = {"ADDRESS", parse_unicast, .write = write_unicast};

static int parse_prefix(const struct setting *row, const char *text, void *value, struct error *err)
{
    (void)row;
    return ip_prefix_parse(text, value, err);
}

static json_t *write_prefix(const struct setting *row, const void *value)
{
    const struct ip_prefix *prefix = value;

    (void)row;
    return json_sprintf("%s/%u", ip_address_text(&prefix->address).text, prefix->length);
}

const struct setting_type type_prefix = {"PREFIX", parse_prefix, .write = write_prefix};

static int parse_mac(const struct setting *row, const char *text, void *value, struct error *err)
{
    (void)row;
    if (mac_address_parse(text, value, err) < 0)
        return -1;
    if (!mac_address_is_set(value))
        return error_set(err, STATUS_BAD_INPUT,
                         "no device has the address '%s'; leave it out to ask the network", text);
    return 0;
}

static json_t *write_mac(const struct setting *row, const void *value)
{
    (void)row;
    return mac_address_is_set(value) ? json_string(mac_address_text(value).text) : NULL;
}

const struct setting_type type_mac = {"MAC", parse_mac, .write = write_mac};

/* RFC 2474 (class selectors), RFC 2597 (AF), RFC 3246 (EF), RFC 5865 and RFC 8622. */
static int dscp_named(const char *name)
{
    static const char *const words[] = {"be", "df", "default", "le", "va", "voice-admit", "ef", 0};
    static const int values[] = {0, 0, 0, 1, 44, 44, 46};
    int index = text_index_of(name, words);
    size_t length = strlen(name);

    if (length == 3 && strncasecmp(name, "cs", 2) == 0 && strchr("01234567", name[2]))
        return 8 * (name[2] - '0');
    if (length == 4 && strncasecmp(name, "af", 2) == 0 && strchr("1234", name[2]) &&
        strchr("123", name[3]))
        return 8 * (name[2] - '0') + 2 * (name[3] - '0');
    return index < 0 ? -1 : values[index];
}

static int parse_dscp(const struct setting *row, const char *text, void *value, struct error *err)
{
    int named = dscp_named(text);

    if (named >= 0)
        store(row, value, (uint64_t)named);
    else if (parse_integer(row, text, value, err) < 0)
        return error_set(err, err->status, "%s, nor one of BE, LE, EF, VA, CS0-CS7, AF11-AF43",
                         err->message);
    return 0;
}

const struct setting_type type_dscp = {"DSCP", parse_dscp, .write = write_integer};

/* RFC 3168 5: ECT(1) is 01 and ECT(0) is 10. */
static int parse_ecn(const struct setting *row, const char *text, void *value, struct error *err)
{
    static const char *const words[] = {"not-ect", "ect1",   "ect0",   "ce",
                                        "notect",  "ect(1)", "ect(0)", NULL};
    int index = text_index_of(text, words);

    if (index >= 0)
        store(row, value, (uint64_t)index % 4);
    else if (parse_integer(row, text, value, err) < 0)
        return error_set(err, err->status, "%s, nor one of not-ect, ect1, ect0, ce", err->message);
    return 0;
}

const struct setting_type type_ecn = {"ECN", parse_ecn, .write = write_integer};

static int parse_tpid(const struct setting *row, const char *text, void *value, struct error *err)
{
    int64_t tpid;

    if (quantity_parse_integer(text, 0, UINT16_MAX, &tpid, err) < 0 ||
        (tpid != 0x88a8 && tpid != 0x8100))
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is neither 0x88a8 nor 0x8100", text);
    store(row, value, (uint64_t)tpid);
    return 0;
}

static json_t *write_tpid(const struct setting *row, const void *value)
{
    return json_sprintf("0x%04x", (unsigned)load(row, value));
}

const struct setting_type type_tpid = {"TPID", parse_tpid, .write = write_tpid};

/* The letters of RFC 6985 3, as far as a frame can go. "imix" is 7:4:1, spread evenly. */
static int expand_mix(char *text, size_t size, struct error *err)
{
    static const unsigned sizes[] = {64, 128, 256, 512, 1024, 1280, 1518, 2112, 9000};
    char letters[SETTINGS_MAX_SIZES + 2]; /* one too many, so that the list refuses it */
    size_t used = 0;

    if (strcasecmp(text, "imix") == 0)
        snprintf(text, size, "64,594,64,64,594,64,1518,64,594,64,64,594");
    if (!isalpha((unsigned char)*text))
        return 0;
    if (text[strspn(text, "abcdefghiABCDEFGHI")] != '\0')
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a size, imix, or a mix of the letters a (64), b (128), "
                         "c (256), d (512), e (1024), f (1280), g (1518), h (2112) and i (9000)",
                         text);
    snprintf(letters, sizeof(letters), "%s", text);
    for (const char *letter = letters; *letter && used < size; letter++)
        used += (size_t)snprintf(text + used, size - used, "%s%u", used ? "," : "",
                                 sizes[tolower((unsigned char)*letter) - 'a']);
    return 0;
}

const struct setting_type type_frame_size = {"BYTES", parse_integer, write_integer,
                                             .expand = expand_mix};
