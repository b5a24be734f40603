#include "control/monitor/prometheus.h"

#include <inttypes.h>
#include <stddef.h>
#include <stdlib.h>

#include "result/json.h"
#include "result/result.h"

#define PREFIX "ippmeter_"

static void declare(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s %s\n", name, help, name, type);
}

/* Leaves the braces open for more labels. */
static void begin_sample(FILE *out, const char *name, const char *label, const char *value)
{
    fprintf(out, PREFIX "%s{%s=\"", name, label);
    for (; *value; value++) {
        if (*value == '"' || *value == '\\' || *value == '\n')
            fputc('\\', out);
        fputc(*value == '\n' ? 'n' : *value, out);
    }
    fputc('"', out);
}

static void begin_series(FILE *out, const char *name, const struct monitor_series *series)
{
    begin_sample(out, name, "stream", series->stream);
    fprintf(out, ",direction=\"%s\"", result_direction_key(series->direction));
}

static void write_counter(FILE *out, const char *name, const char *help, size_t offset,
                          const struct monitor_series *series, unsigned count)
{
    declare(out, name, "counter", help);
    for (unsigned i = 0; i < count; i++) {
        begin_series(out, name, &series[i]);
        fprintf(out, "} %" PRIu64 "\n", *(const uint64_t *)((const char *)&series[i] + offset));
    }
}

/* What is unknown has no sample, so that it cannot pass for zero. */
static void write_span(FILE *out, const char *name, const char *help, size_t offset,
                       const struct monitor_series *series, unsigned count)
{
    declare(out, name, "gauge", help);
    for (unsigned i = 0; i < count; i++) {
        nanos_t span = *(const nanos_t *)((const char *)&series[i] + offset);

        if (span == NANOS_UNDEFINED)
            continue;
        begin_series(out, name, &series[i]);
        fprintf(out, "} %.9f\n", (double)span / SECOND);
    }
}

static void write_histogram(FILE *out, const struct monitor_series *series)
{
    const struct series_counts *counts = &series->counts;

    for (unsigned i = 0; i < MONITOR_BUCKETS; i++) {
        begin_series(out, "stream_delay_seconds_bucket", series);
        fprintf(out, ",le=\"%g\"} %" PRIu64 "\n", (double)monitor_bounds[i] / SECOND,
                counts->up_to[i]);
    }
    begin_series(out, "stream_delay_seconds_bucket", series);
    fprintf(out, ",le=\"+Inf\"} %" PRIu64 "\n", counts->timed);
    begin_series(out, "stream_delay_seconds_sum", series);
    fprintf(out, "} %.9f\n", counts->delay_sum / SECOND);
    begin_series(out, "stream_delay_seconds_count", series);
    fprintf(out, "} %" PRIu64 "\n", counts->timed);
}

static void write_streams(FILE *out, struct monitor *monitor)
{
    unsigned count;
    struct monitor_series *series = monitor_series(monitor, &count);

#define COUNTER(name, help)                                                                        \
    write_counter(out, "stream_" #name "_packets_total", help,                                     \
                  offsetof(struct monitor_series, counts.name), series, count);
    SERIES_COUNTERS(COUNTER)
#undef COUNTER
    declare(out, "stream_delay_seconds", "histogram", "The delay of every packet that was timed.");
    for (unsigned i = 0; i < count; i++)
        write_histogram(out, &series[i]);
    write_span(out, "stream_delay_min_seconds", "The least delay of the last interval.",
               offsetof(struct monitor_series, min), series, count);
    write_span(out, "stream_delay_mean_seconds", "The mean delay of the last interval.",
               offsetof(struct monitor_series, mean), series, count);
    write_span(out, "stream_delay_max_seconds", "The greatest delay of the last interval.",
               offsetof(struct monitor_series, max), series, count);
    write_span(out, "stream_delay_error_seconds", "The calibration's e (RFC 7679 3.7.3).",
               offsetof(struct monitor_series, e), series, count);
    free(series);
}

static double number_of(const json_t *value)
{
    return json_is_boolean(value) ? json_is_true(value) : json_number_value(value);
}

static void write_gauge(FILE *out, const char *name, const char *help, const json_t *value,
                        double unit)
{
    declare(out, name, "gauge", help);
    if (value)
        fprintf(out, PREFIX "%s %.15g\n", name, number_of(value) / unit);
}

/* One sample for each member of counts. */
static void write_counts(FILE *out, const char *name, const char *label, const char *help,
                         json_t *counts)
{
    const char *key;
    json_t *value;

    declare(out, name, "counter", help);
    json_object_foreach (counts, key, value) {
        begin_sample(out, name, label, key);
        fprintf(out, "} %" JSON_INTEGER_FORMAT "\n", json_integer_value(value));
    }
}

static void write_outcomes(FILE *out, const struct monitor *monitor)
{
    static const enum outcome outcomes[] = {OUTCOME_PASS, OUTCOME_FAIL, OUTCOME_INCONCLUSIVE};

    declare(out, "runs_total", "counter", "Runs and rounds that have ended.");
    for (enum run_state state = RUN_FINISHED; state <= RUN_FAILED; state++)
        fprintf(out, PREFIX "runs_total{state=\"%s\"} %" PRIu64 "\n", run_state_name(state),
                monitor->ended[state]);
    declare(out, "verdicts_total", "counter", "Their verdicts.");
    for (size_t i = 0; i < sizeof(outcomes) / sizeof(outcomes[0]); i++)
        fprintf(out, PREFIX "verdicts_total{outcome=\"%s\"} %" PRIu64 "\n",
                outcome_name(outcomes[i]), monitor->verdicts[outcomes[i]]);
    declare(out, "simulated_verdicts_total", "counter",
            "Those verdicts that are on the simulated link.");
    for (size_t i = 0; i < sizeof(outcomes) / sizeof(outcomes[0]); i++)
        fprintf(out, PREFIX "simulated_verdicts_total{outcome=\"%s\"} %" PRIu64 "\n",
                outcome_name(outcomes[i]), monitor->simulated_verdicts[outcomes[i]]);
}

static void write_ports(FILE *out, const char *name, const char *help, const json_t *ports,
                        const char *key)
{
    json_t *port;
    size_t i;

    declare(out, name, "gauge", help);
    json_array_foreach (ports, i, port) {
        if (!json_at(port, key))
            continue;
        begin_sample(out, name, "port", json_text_at(port, "name", ""));
        fprintf(out, "} %.15g\n", number_of(json_at(port, key)));
    }
}

void prometheus_write(FILE *out, struct monitor *monitor, const json_t *status)
{

    declare(out, "build_info", "gauge", "The program's version.");
    fputs(PREFIX "build_info{version=\"" IPPMETER_VERSION "\"} 1\n", out);
    write_streams(out, monitor);
    write_counts(out, "tester_events_total", "reason",
                 "What the tester itself dropped, missed or set aside.", json_at(status, "tester"));
    write_counts(out, "reflector_events_total", "reason", "What the reflector did with requests.",
                 json_at(status, "reflector.counters"));
    write_ports(out, "port_up", "Whether the port has a link.", json_at(status, "ports"),
                "link_up");
    write_ports(out, "port_simulated", "Whether its figures come from the simulated link.",
                json_at(status, "ports"), "simulated");
    write_gauge(out, "clock_synchronized", "Whether the system clock is known to follow UTC.",
                json_at(status, "clock.synchronized"), 1);
    write_gauge(out, "clock_uncertainty_seconds", "A bound on the system clock's error.",
                json_at(status, "clock.uncertainty_ns"), SECOND);
    write_gauge(out, "clock_offset_seconds", "An estimate of the system clock less UTC.",
                json_at(status, "clock.offset_ns"), SECOND);
    write_gauge(out, "clock_step_seconds", "How far the system clock has stepped since the start.",
                json_at(status, "clock.step_ns"), SECOND);
    write_gauge(out, "runs_running", "Runs that are running.",
                json_boolean(json_at(status, "running")), 1);
    write_gauge(out, "runs_queued", "Runs that wait.", json_at(status, "queued"), 1);
    write_outcomes(out, monitor);
    write_gauge(out, "storage_unsaved_runs", "Runs that the state directory has refused.",
                json_at(status, "storage.unsaved"), 1);
    write_gauge(out, "storage_free_bytes", "Room on the state directory's file system.",
                json_at(status, "storage.free_bytes"), 1);
}
