#include "result/report/doubts.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "result/report/parts.h"
#include "result/report/range_text.h"

/* A delivered rate within this share of the throughput is the same rate, to three digits. */
#define SAME_RATE 0.001

__attribute__((format(printf, 2, 3))) static void add(struct doubt_text *doubts, const char *format,
                                                      ...)
{
    size_t used = strlen(doubts->text);
    char phrase[160];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(phrase, sizeof(phrase), format, arguments);
    va_end(arguments);
    if (!strstr(doubts->text, phrase))
        snprintf(doubts->text + used, sizeof(doubts->text) - used, "%s%s", used ? "; " : "",
                 phrase);
}

static void add_count(struct doubt_text *doubts, double count, const char *what)
{
    if (count > 0)
        add(doubts, "%.0f %s", count, what);
}

static double count_at(const json_t *object, const char *path)
{
    return fmax(0, json_number_at(object, path));
}

static void of_run(struct doubt_text *doubts, const json_t *result)
{
    if (json_is_true(json_at(result, "simulated")))
        add(doubts, "simulated");
    if (json_is_false(json_at(result, "complete")))
        add(doubts, "incomplete");
    if (json_is_true(json_at(result, "shortened")))
        add(doubts, "shortened trials");
}

static void of_tester(struct doubt_text *doubts, const json_t *holder)
{
    add_count(doubts,
              count_at(holder, "tester.rx_dropped") + count_at(holder, "tester.tx_dropped") +
                  count_at(holder, "tester.answers_dropped"),
              "dropped by the tester");
    if (count_at(holder, "tester.clock_faults") > 0)
        add(doubts, "a NIC's clock stepped or stopped");
    if (json_at(holder, "settings") && !json_at(holder, "tester"))
        add(doubts, "the tester's drops are unknown");
}

static void add_delay_range(struct doubt_text *doubts, const json_t *stream,
                            enum direction direction, const char *statistic)
{
    char key[32];

    snprintf(key, sizeof(key), "delay_ns.%s", statistic);
    if (report_range_is_wide(stream, direction, key))
        add(doubts, "%s delay %s", statistic, report_true_range(stream, direction, key).text);
}

static void of_packets(struct doubt_text *doubts, const json_t *clock, const json_t *stream,
                       enum direction direction)
{
    const json_t *figures = json_at(stream, result_direction_key(direction));
    bool one_way = direction != DIRECTION_ROUND_TRIP;
    const json_t *loss = json_at(report_ranges(stream, direction), "loss_percent");
    double most = fmax(json_number_at(figures, "loss_percent_at_most"),
                       json_number_value(json_array_get(loss, 1)));
    double least = json_number_value(json_array_get(loss, 0));
    bool unsynchronized =
        one_way && (json_at(stream, "reverse") ? !json_is_true(json_at(clock, "synchronized"))
                                               : json_is_false(json_at(clock, "synchronized")));

    add_count(doubts, count_at(figures, "undecided"), "undecided");
    add_count(doubts, count_at(figures, "unattributed"), "lost in an unknown direction");
    if (most > count_at(figures, "loss_percent") + 1e-6)
        add(doubts, "loss up to %s", unit_text(most, UNIT_PERCENT).text);
    if (loss && least < count_at(figures, "loss_percent") - 1e-6)
        add(doubts, "loss down to %s", unit_text(least, UNIT_PERCENT).text);
    if (one_way && json_is_true(json_at(stream, "reflector.loss_split_ambiguous")))
        add(doubts, "the direction of loss is ambiguous");
    add_count(doubts, count_at(figures, "untimed") - count_at(stream, "dns.errors"), "untimed");
    add_count(doubts, count_at(stream, "schedule.not_sent"), "not sent");
    if (json_number_at(figures, "resolution_ns") > 1)
        add(doubts, "percentiles up to %s too high",
            report_quantity(figures, "resolution_ns", UNIT_NS).text);
    if (unsynchronized)
        add(doubts, "clocks not synchronized");
    /* Every output states the clocks' own uncertainty. */
    if (report_shared_error(stream, direction) > (one_way ? count_at(clock, "uncertainty_ns") : 0))
        add(doubts, "delays %s", report_all_delays(stream, direction).text);
    if (!report_delays_unbounded(stream, direction))
        add_delay_range(doubts, stream, direction, "mean");
    else if (!unsynchronized)
        add(doubts, "a clock is off, so the true delays are unknown");
    if (json_is_false(json_at(stream, "calibration.conditions_match")))
        add(doubts, "calibrated under other conditions");
    if (json_is_true(json_at(stream, "calibration.tester_limit_exceeded")))
        add(doubts, "above the tester's lossless load");
}

enum direction report_main_direction(const json_t *stream)
{
    return json_at(stream, "round_trip") ? DIRECTION_ROUND_TRIP : DIRECTION_ONE_WAY;
}

struct doubt_text report_doubts(const json_t *result, const json_t *section, const json_t *stream,
                                enum direction direction, unsigned scopes)
{
    const json_t *streams = json_at(section, "streams");
    const json_t *clock = json_at(json_at(section, "clock") ? section : result, "clock");
    struct doubt_text doubts = {""};

    if (scopes & DOUBTS_OF_RUN)
        of_run(&doubts, result);
    if (scopes & DOUBTS_OF_RUN && *report_throughput_doubts(section).text)
        add(&doubts, "%.150s", report_throughput_doubts(section).text);
    if (scopes & DOUBTS_OF_TESTER)
        of_tester(&doubts, json_at(section, "tester") ? section : result);
    for (size_t i = 0; i < (stream ? 1 : json_array_size(streams)); i++) {
        const json_t *own = stream ? stream : json_array_get(streams, i);
        enum direction d = stream ? direction : report_main_direction(own);

        if (scopes & DOUBTS_OF_PACKETS)
            of_packets(&doubts, clock, own, d);
        if (scopes & DOUBTS_OF_ERROR &&
            !json_at(json_at(own, "calibration.directions"), result_direction_key(d)))
            add(&doubts, "uncalibrated");
    }
    return doubts;
}

static json_t *phrases_json(struct doubt_text doubts)
{
    json_t *list = json_array();

    for (char *rest = doubts.text, *phrase; (phrase = strsep(&rest, ";")) && *phrase;)
        json_array_append_new(list, json_string(phrase + (*phrase == ' ')));
    return list;
}

static void add_to_section(const json_t *result, const json_t *section)
{
    json_t *stream;
    size_t index;

    if (json_is_true(json_at(result, "simulated")))
        json_object_set_new(json_at(section, "verdict"), "simulated", json_true());
    json_array_foreach (json_at(section, "streams"), index, stream) {
        json_t *doubts = json_object();

        for (enum direction d = 0; d < DIRECTION_COUNT; d++)
            if (json_at(stream, result_direction_key(d)))
                json_object_set_new(
                    doubts, result_direction_key(d),
                    phrases_json(report_doubts(result, section, stream, d, DOUBTS_ALL)));
        json_object_set_new(stream, "doubts", doubts);
    }
}

json_t *report_add_doubts(json_t *result)
{
    char name[SECTION_NAME_SIZE];
    const json_t *section;

    for (size_t i = 0; (section = report_section(result, i, name, sizeof(name))); i++)
        add_to_section(result, section);
    return result;
}

struct doubt_text report_latency_doubts(const json_t *result, const json_t *entry)
{
    struct doubt_text doubts = {""};

    if (!json_at(entry, "latency"))
        return doubts;
    doubts = report_doubts(result, entry, NULL, 0, DOUBTS_OF_PACKETS);
    add_count(&doubts, count_at(entry, "latency.lost"), "lost in the latency trial");
    if (json_at(entry, "latency.cause"))
        add(&doubts, "%.40s", json_text_at(entry, "latency.cause", ""));
    return doubts;
}

struct doubt_text report_delay_ranges(const json_t *section, const json_t *stream)
{
    static const char *const statistics[] = {"min", "median", "mean", "max"};
    const json_t *streams = json_at(section, "streams");
    struct doubt_text ranges = {""};

    for (size_t i = 0; i < (stream ? 1 : json_array_size(streams)); i++) {
        const json_t *own = stream ? stream : json_array_get(streams, i);

        for (size_t s = 0; s < sizeof(statistics) / sizeof(*statistics); s++)
            add_delay_range(&ranges, own, report_main_direction(own), statistics[s]);
    }
    return ranges;
}

struct doubt_text report_throughput_doubts(const json_t *entry)
{
    double low = report_least_throughput(entry);
    struct doubt_text doubts = {""};

    if (low < (1 - SAME_RATE) * json_number_at(entry, "throughput_pps"))
        add(&doubts, "throughput down to %s, as %s", unit_text(low, UNIT_PPS).text,
            low > 0 ? "the frames queued" : "another trial lost frames at this rate or below");
    return doubts;
}

struct short_text report_check_basis(const json_t *check, const json_t *stream)
{
    double seconds = json_number_at(json_at(stream, json_text_at(check, "direction", "-")),
                                    "availability.seconds");
    struct short_text out = {""};

    if (json_text_is(check, "metric", "availability") && seconds >= 0)
        snprintf(out.text, sizeof(out.text), " over %.0f s", seconds);
    return out;
}
