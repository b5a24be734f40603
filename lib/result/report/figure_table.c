#include "result/report/figure_table.h"

#include <math.h>
#include <string.h>

#include "result/json.h"
#include "result/result.h"

#define LAST_RANK 6

static const struct figure_row {
    const char *key;
    enum figure_kind kind;

    /* In the terminal, in HTML and in CSV. NULL leaves the row out of that output. */
    const char *labels[FIGURE_OUTPUT_COUNT];

    /* Each output shows its rows by rank, 0 to LAST_RANK, and within a rank in the table's order.
     * HTML puts times in its table "Delay", and the rest in "Packets". */
    unsigned ranks[FIGURE_OUTPUT_COUNT];

    /* If keys are given, the row shows only when one of them exceeds `above` in some direction. CSV
     * has its columns regardless. */
    const char *only_if[2];
    double above;
} rows[] = {
    {"sent", FIGURE_COUNT, .labels = {"sent", "Sent", "sent"}},
    {"received", FIGURE_COUNT, .labels = {"received", "Received", "received"}},
    {"untimed",
     FIGURE_COUNT,
     {"  without a stamp", "Without a stamp"},
     {0, 4},
     .only_if = {"untimed"}},
    {"lost", FIGURE_COUNT, .labels = {"lost", "Lost", "lost"}},
    {"late",
     FIGURE_COUNT,
     {"  later than Tmax", "Later than Tmax", "late"},
     {0, 1},
     .only_if = {"late"}},
    {"corrupt", FIGURE_COUNT, {"  corrupt", "Corrupt"}, {0, 1}, .only_if = {"corrupt"}},
    {"loss_periods.count",
     FIGURE_COUNT,
     {"  loss periods", "Loss periods"},
     {0, 5},
     .only_if = {"loss_periods.count"}},
    {"loss_percent", FIGURE_PERCENT, {"loss", "Loss ratio", "loss_percent"}, .ranks = {0, 0, 1}},
    {"undecided", FIGURE_COUNT, {"undecided", "Undecided"}, {0, 3}, .only_if = {"undecided"}},
    {"unattributed",
     FIGURE_COUNT,
     {"lost, direction unknown", "Lost, direction unknown"},
     {0, 2},
     .only_if = {"unattributed"}},
    {"loss_percent_at_most",
     FIGURE_PERCENT,
     {"loss if those were lost", "Loss ratio at most"},
     {0, 3},
     .only_if = {"undecided", "unattributed"}},
    {"confidence_intervals.loss_percent",
     FIGURE_RANGE,
     {"the path's loss", "The path's loss"},
     .ranks = {0, 3}},
    {"duplicates", FIGURE_COUNT, {"duplicates", "Duplicates", "duplicates"}, .ranks = {0, 6}},
    {"reordered", FIGURE_COUNT, {"reordered", "Reordered", "reordered"}, .ranks = {0, 6}},
    {"reordering.extent_max", FIGURE_COUNT, {"  greatest extent"}, .only_if = {"reordered"}},

    {"delay_ns.min", FIGURE_TIME, .labels = {"delay min", "Minimum"}},
    {"delay_ns.median", FIGURE_TIME, .labels = {"      median", "Median"}},
    {"delay_ns.mean", FIGURE_TIME, .labels = {"      mean", "Mean"}},
    {"confidence_intervals.delay_ns.mean", FIGURE_RANGE,
     .labels = {"  the path's mean", "The path's mean"}},
    {"delay_ns", FIGURE_PERCENTILES, .labels = {"      ", ""}},
    {"delay_ns.max", FIGURE_TIME, .labels = {"      max", "Maximum"}},
    {"delay_ns.stddev", FIGURE_TIME, .labels = {"      stddev", "Standard deviation"}},
    {"delay_ns", FIGURE_ALL_DELAYS, .labels = {"      true delays", "True delays"}},
    {"delay_ns", FIGURE_ALL_TIMES, {NULL, NULL, "delay"}, .ranks = {0, 0, 1}},
    {"resolution_ns",
     FIGURE_TIME,
     {"      resolution", "Resolution"},
     .only_if = {"resolution_ns"},
     .above = 1},
    {"inverse_percentiles", FIGURE_INVERSE, .labels = {"sent, within"}},
    {"pdv_ns", FIGURE_TOP_PERCENTILE, .labels = {"PDV   ", "Variation, "}},
    {"pdv_ns", FIGURE_ALL_TIMES, {NULL, NULL, "pdv"}, .ranks = {0, 0, 1}},
    {"ipdv_ns.min", FIGURE_TIME, .labels = {"IPDV  min"}},
    {"ipdv_ns.max", FIGURE_TIME, .labels = {"      max"}},
    {"e_ns",
     FIGURE_ERROR_BAR,
     {"error of a delay", "Error of a delay (95%)", "e_ns"},
     .ranks = {0, 0, 1}},

    {"availability.percent",
     FIGURE_PERCENT,
     {"availability", "Availability", "availability_percent"},
     {0, 6, 1},
     .only_if = {"availability.seconds"}},
    {"availability.percent_at_least",
     FIGURE_PERCENT,
     {"  at least", "Availability at least"},
     {0, 6},
     .only_if = {"availability.seconds"}},
    {"availability.percent_at_most",
     FIGURE_PERCENT,
     {"  at most", "Availability at most"},
     {0, 6},
     .only_if = {"availability.seconds"}},
    {"availability.seconds",
     FIGURE_COUNT,
     {"  seconds it rests on", "Seconds it rests on"},
     {0, 6},
     .only_if = {"availability.seconds"}},
    {"availability.severely_errored_seconds",
     FIGURE_COUNT,
     {NULL, "Severely errored seconds"},
     .ranks = {0, 6}},
    {"availability.unavailable_seconds",
     FIGURE_COUNT,
     {NULL, "Unavailable seconds"},
     {0, 6},
     .only_if = {"availability.unavailable_seconds"}},
};

double figure_greatest(const json_t *stream, const char *key)
{
    double greatest = NAN;

    for (enum direction d = 0; key && d < DIRECTION_COUNT; d++)
        greatest = fmax(greatest, json_number_at(json_at(stream, result_direction_key(d)), key));
    return greatest;
}

bool figure_is_range(enum figure_kind kind)
{
    return kind == FIGURE_RANGE || kind == FIGURE_TRUE_RANGE || kind == FIGURE_ALL_DELAYS;
}

struct short_text figure_range_text(const json_t *stream, enum direction direction, const char *key,
                                    enum figure_kind kind)
{
    if (kind == FIGURE_RANGE)
        return report_range(json_at(stream, result_direction_key(direction)), key);
    if (kind == FIGURE_TRUE_RANGE)
        return report_true_range(stream, direction, key);
    return report_all_delays(stream, direction);
}

static bool needs_all_delays(const json_t *stream)
{
    bool found = false;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        found |= *report_all_delays(stream, d).text != '\0';
    return found;
}

/* Delays that nothing bounds get one row for them all, the FIGURE_ALL_DELAYS. */
static bool needs_range(const json_t *stream, const char *key)
{
    bool needed = false;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        needed |= report_range_is_wide(stream, d, key) &&
                  !(strstr(key, "delay_ns") && report_delays_unbounded(stream, d));
    return needed;
}

/* Where the rows of one stream go. */
struct figure_walk {
    enum figure_output output;
    const json_t *stream;
    figure_writer *write;
    void *arg;
};

static void write_figure(const struct figure_walk *walk, const char *label, const char *key,
                         enum figure_kind kind)
{
    const char *range_label = walk->output == FIGURES_HTML ? "… true range"
                              : kind == FIGURE_TIME        ? "        true range"
                                                           : "  true range";

    /* A request that arrived is also untimed if its reply was lost. */
    if (strcmp(key, "untimed") == 0 && json_at(walk->stream, "ranges") &&
        json_number_at(walk->stream, "one_way.untimed") >
            json_number_at(walk->stream, "round_trip.untimed"))
        label = walk->output == FIGURES_HTML ? "No reply or no stamp" : "  no reply or no stamp";
    walk->write(walk->arg, label, key, kind);
    if (walk->output != FIGURES_CSV && needs_range(walk->stream, key))
        walk->write(walk->arg, range_label, key, FIGURE_TRUE_RANGE);
}

static bool is_shown(const struct figure_row *row, enum figure_output output, const json_t *stream)
{
    if (row->kind == FIGURE_ALL_DELAYS && !needs_all_delays(stream))
        return false;
    return row->labels[output] && (output == FIGURES_CSV || !row->only_if[0] ||
                                   figure_greatest(stream, row->only_if[0]) > row->above ||
                                   figure_greatest(stream, row->only_if[1]) > row->above);
}

/* The member "p99_9" of group is labelled "p99.9", after prefix. */
static void write_member(const char *prefix, const char *group, const char *member,
                         const struct figure_walk *walk)
{
    char label[64], key[64];

    snprintf(label, sizeof(label), "%s%s", prefix, member);
    snprintf(key, sizeof(key), "%s.%s", group, member);
    if (strchr(label, '_'))
        *strchr(label, '_') = '.';
    write_figure(walk, label, key, FIGURE_TIME);
}

/* A confidence interval's label ends in its level. A result of release 0.1 has no interval. */
static void write_interval(const char *label, const char *key, const json_t *figures,
                           figure_writer *write, void *arg)
{
    double level = json_number_at(figures, "confidence_intervals.level_percent");
    char with_level[64];

    snprintf(with_level, sizeof(with_level), "%s (%g%%)", label, level);
    if (!isnan(level))
        write(arg, with_level, key, FIGURE_RANGE);
}

void figure_table_walk(enum figure_output output, const json_t *stream, figure_writer *write,
                       void *arg)
{
    const json_t *figures = json_at(stream, json_at(stream, "one_way") ? "one_way" : "round_trip");
    const struct figure_walk walk = {output, stream, write, arg};
    const char *member, *top = "max";
    json_t *value;

    for (unsigned rank = 0; rank <= LAST_RANK; rank++) {
        for (const struct figure_row *row = rows; row < rows + sizeof(rows) / sizeof(*row); row++) {
            const char *label = row->labels[output];

            if (row->ranks[output] != rank || !is_shown(row, output, stream))
                continue;
            if (row->kind == FIGURE_PERCENTILES) {
                /* HTML lets the median stand for p50. */
                json_object_foreach (json_at(figures, row->key), member, value)
                    if (*member == 'p' && (output != FIGURES_HTML || strcmp(member, "p50") != 0))
                        write_member(label, row->key, top = member, &walk);
            } else if (row->kind == FIGURE_TOP_PERCENTILE) {
                write_member(label, row->key, top, &walk);
            } else if (strstr(row->key, "confidence_intervals")) {
                write_interval(label, row->key, figures, write, arg);
            } else {
                write_figure(&walk, label, row->key, row->kind);
            }
        }
    }
}
