/* Writes the result as JSON or as a table, reading the connections back from the spool. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "observe/observe_run.h"
#include "view/parts.h"

#define ROW "%-21s  %-21s %8s %12s %12s %12s %12s %5s  %s\n"

/* Each connection takes one line, for tools that read by lines. */
static int write_json(FILE *out, const struct observe_run *run, struct error *err)
{
    char *head = json_dumps(run->summary, RESULT_DUMP_FLAGS);

    if (!head)
        return error_no_memory(err);
    fprintf(out, "%.*s,\n  \"connections\": [", (int)(strlen(head) - strlen("\n}")), head);
    free(head);
    for (uint64_t i = 0; i < run->totals.connections && !ferror(out); i++) {
        struct observation observation;
        char line[8192];

        if (spool_read(&run->spool, i, &observation, err) < 0)
            return -1;

        json_t *connection = connection_json(&observation);
        size_t length = json_dumpb(connection, line, sizeof(line), 0);

        json_decref(connection);
        if (length == 0 || length > sizeof(line))
            return error_no_memory(err);
        fprintf(out, "%s\n    %.*s", i ? "," : "", (int)length, line);
    }
    fputs("\n  ]\n}\n", out);
    return 0;
}

static struct short_text endpoint_text(const struct observation *observation,
                                       enum tcp_direction sender)
{
    const struct ip_address *address = &observation->addresses[sender];
    struct short_text out;

    snprintf(out.text, sizeof(out.text), address->version == 6 ? "[%s]:%u" : "%s:%u",
             ip_address_text(address).text, observation->ports[sender]);
    return out;
}

static struct short_text time_text(nanos_t span, bool known)
{
    return known && span != NANOS_UNDEFINED ? nanos_text(span) : (struct short_text){"-"};
}

static struct short_text delay_text(const struct observation *observation, nanos_t delay)
{
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%s%.40s", observation->delay_may_include_idle ? "<=" : "",
             time_text(delay, observation->delay.count).text);
    return out;
}

static struct short_text count_text(uint64_t count, bool known)
{
    struct short_text out = {"-"};

    if (known)
        snprintf(out.text, sizeof(out.text), "%" PRIu64, count);
    return out;
}

static struct short_text qualified_text(unsigned disqualifiers)
{
    struct short_text out = {"yes"};

    if (disqualifiers)
        snprintf(out.text, sizeof(out.text), "no (%s)", disqualifier_name(disqualifiers));
    return out;
}

static void write_row(FILE *out, const struct observation *observation)
{
    const struct delay_summary *delay = &observation->delay;
    const struct direction_observation *directions = observation->directions;
    struct short_text client = endpoint_text(observation, FORWARD);
    struct short_text server = endpoint_text(observation, REVERSE);
    bool long_names = observation->addresses[FORWARD].version == 6;
    uint64_t loss;
    bool knows_loss = observation_loss(observation, &loss);

    if (long_names)
        fprintf(out, "%-21s  %s\n", client.text, server.text);
    fprintf(out, ROW, long_names ? "" : client.text, long_names ? "" : server.text,
            count_text(directions[FORWARD].packets + directions[REVERSE].packets, true).text,
            time_text(observation->handshake, true).text, delay_text(observation, delay->min).text,
            delay_text(observation, delay_summary_mean(delay)).text,
            delay_text(observation, delay->max).text, count_text(loss, knows_loss).text,
            qualified_text(observation->disqualifiers).text);
}

static int write_table(FILE *out, const struct observe_run *run, struct error *err)
{
    struct line timing = {out, "timing", 0};

    view_run_context(out, run->summary);
    line_add(&timing, "%s stamps", run->stamps);
    line_add(&timing, "resolution %s", time_text(run->resolution, true).text);
    if (run->longest_stall != NANOS_UNDEFINED)
        line_add(&timing, "longest stall %s", nanos_text(run->longest_stall).text);
    line_end(&timing);
    fprintf(out, "  connections %" PRIu64 ", of which %" PRIu64 " meet the registry's filter\n",
            run->totals.connections, run->totals.qualified);
    if (run->totals.connections > 0)
        fprintf(out, "\n" ROW, "client", "server", "packets", "handshake", "delay min", "mean",
                "max", "lost", "qualified");
    for (uint64_t i = 0; i < run->totals.connections && !ferror(out); i++) {
        struct observation observation;

        if (spool_read(&run->spool, i, &observation, err) < 0)
            return -1;
        write_row(out, &observation);
    }
    return 0;
}

static int save(struct output_file *file, const struct observe_run *run, struct error *err)
{
    FILE *out = output_file_stream(file, err);

    return out && write_json(out, run, err) == 0 ? output_file_commit(file, err) : -1;
}

int observe_emit(const struct observe_run *run, struct invocation *invocation, struct error *err)
{
    struct error saving;

    if (!run->summary)
        return error_no_memory(err);

    bool unsaved = invocation->output && save(invocation->output, run, &saving) < 0;
    int status = (invocation->json || unsaved ? write_json : write_table)(stdout, run, err);

    if (status == 0)
        status = command_flush_stdout(err);
    for (size_t i = 0; i < run->warnings.count; i++)
        fprintf(stderr, "ippmeter: warning: %s\n", run->warnings.messages[i]);
    if (unsaved && status == 0)
        return error_set(err, saving.status, "%s; the result went to standard output",
                         saving.message);
    return status;
}
