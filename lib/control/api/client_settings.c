#include "control/api/client_settings.h"

#include <stdio.h>
#include <string.h>

#include "base/datadir.h"
#include "settings/pipeline.h"
#include "settings/table.h"

/* Before listing a setting that can make packets go somewhere new, or more of them, see that
 * policy.c covers it. */
static const char *const live[] = {
    "rate",
    "frame_size",
    "payload_size",
    "dscp",
    "ecn",
    "pcp",
    "max_delay",
    "max_pdv",
    "max_loss",
    "min_availability",
    "delay_statistic",
    "pdv_statistic",
    NULL,
};

/* job.c checks that port, rx_port and calibration name one of the daemon's own. */
static const char *const at_start[] = {
    "port",
    "rx_port",
    "calibration",

    "description",
    "peer",
    "procedure",
    "duration",
    "count",
    "start",
    "end",
    "interval",
    "percentiles",
    "inverse_percentiles",
    "loss_constraint",
    "reference_delay",
    "loopback",
    "sweep",
    "timestamps",
    "clock_error",
    "name",
    "metric",
    "protocol",
    "qname",
    "qtype",
    "src",
    "dst",
    "ip_version",
    "gateway",
    "dst_mac",
    "src_port",
    "dst_port",
    "vlan",
    "outer_tpid",
    "mpls",
    "ttl",
    "padding",
    "schedule",
    "trunc",
    "start_window",
    "seed",
    "burst",
    "spread",
    "first_seq",
    "tmax",
    "stateful",
    "twamp_control",
    "nat",
    "control_port",
    "control_dscp",
    "control_timeout",
    "auth_mode",
    "key_id",
    "max_key_rounds",
    "symmetrical",
    "dscp_monitoring",
    "timestamp_format",
    "ssid",
    "tlvs",
    "reply_dscp",
    "sla_direction",
    "confidence",
    "cir",
    "eir",
    "step_duration",
    "trial_duration",
    "tests",
    "reverse",
    "bidirectional",
    "attempts",
    "rest",
    "rx_gateway",
    "rx_dst_mac",
    "stall_tolerance",
    "cbs",
    "ebs",
    "yellow_dscp",
    "yellow_pcp",
    "cir_steps",
    "policing_margin",
    "min_throughput",
    "resolution",
    "latency_definition",
    "latency_duration",
    "load_step",
    "repetitions",
    "max_burst",
    "burst_step",
    NULL,
};

/* control_address would open connections on the management network, which no policy covers. */
static const char *const operator_only[] = {
    "singletons", "series", "key_file", "control_address", "workers", "stats_lcores", "cpus", "eal",
    "link_speed", "fec",    NULL,
};

static bool is_listed(const char *const *names, const char *name)
{
    while (*names && strcmp(*names, name) != 0)
        names++;
    return *names;
}

enum client_right client_right(const char *name)
{
    if (is_listed(operator_only, name))
        return RIGHT_OPERATOR_ONLY;
    if (is_listed(live, name))
        return RIGHT_LIVE;
    return is_listed(at_start, name) ? RIGHT_AT_START : RIGHT_UNLISTED;
}

static int refuse_as_fixed(const char *name, struct error *err)
{
    char names[512] = "";
    size_t used = 0;

    for (const char *const *other = live; *other && used < sizeof(names); other++)
        if (setting_lookup(SETTINGS_RUN, *other))
            used += snprintf(names + used, sizeof(names) - used, "%s%s", used ? ", " : "", *other);
    return error_set(err, STATUS_BAD_INPUT, "%s cannot change while a test runs; these can: %s",
                     name, names);
}

static int check_name(const char *name, enum client_right least, struct error *err)
{
    enum client_right right = client_right(name);

    if (right != RIGHT_OPERATOR_ONLY && !setting_lookup(SETTINGS_RUN, name))
        return setting_unknown(SETTINGS_RUN, name, false, err);
    if (right < RIGHT_AT_START)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s cannot be set through the API: the host's files, devices and CPUs are "
                         "the operator's; leave it out",
                         name);
    return right < least ? refuse_as_fixed(name, err) : 0;
}

static int check_names(const json_t *object, const char *except, enum client_right least,
                       struct error *err)
{
    const char *name;
    json_t *value;

    json_object_foreach ((json_t *)object, name, value)
        if (strcmp(name, except) != 0 && strcmp(name, "name") != 0 &&
            check_name(name, least, err) < 0)
            return -1;
    return 0;
}

int client_settings_check(const json_t *pipeline, enum client_right least, struct error *err)
{
    json_t *stream;
    size_t i;

    if (!json_is_object(pipeline))
        return error_set(err, STATUS_BAD_INPUT,
                         "the body must be an object of settings, such as {\"rate\": \"1000pps\"}");
    json_array_foreach (json_object_get(pipeline, "streams"), i, stream)
        if (check_names(stream, "description", least, err) < 0)
            return error_prefix(err, "stream %zu", i + 1);
    return check_names(pipeline, "streams", least, err);
}

json_t *client_settings_shipped(const char *name)
{
    char folder[PATH_MAX], path[PATH_MAX];
    struct error ignored;

    if (strchr(name, '/') || datadir_find("pipelines", folder, sizeof(folder), &ignored) < 0)
        return NULL;
    snprintf(path, sizeof(path), "%s/%s.json", folder, name);

    json_t *pipeline = pipeline_load(path, &ignored);
    for (const char *const *setting = operator_only; *setting; setting++)
        json_object_del(pipeline, *setting);
    json_object_del(pipeline, "port");
    json_object_del(pipeline, "rx_port");
    json_object_del(pipeline, "calibration");
    return pipeline;
}
