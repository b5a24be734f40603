#include "control/appliance.h"

#include <string.h>

#include "control/api/policy.h"
#include "result/json.h"

int appliance_check(struct appliance *appliance, const struct settings *settings, struct error *err)
{
    json_t *snapshot = monitor_snapshot(&appliance->monitor), *port;
    uint64_t speed_bps = 0;
    size_t i;

    json_array_foreach (json_at(snapshot, "ports"), i, port)
        if (strcmp(json_text_at(port, "name", ""), settings->port) == 0)
            speed_bps = (uint64_t)json_integer_value(json_at(port, "speed_bps"));
    json_decref(snapshot);
    return policy_check(&appliance->settings->serve, settings, speed_bps, err);
}

int appliance_admit(struct appliance *appliance, const json_t *request, struct job *job,
                    struct error *err)
{
    if (job_build(appliance->settings, &appliance->store, request, job, err) < 0)
        return -1;
    if (appliance_check(appliance, &job->settings, err) == 0)
        return 0;
    settings_free(&job->settings);
    return -1;
}

static json_t *limits_of(const struct settings *settings)
{
    static const char *const names[] = {"max_rate", "allow_dst", "allow_vlan", "keep_runs",
                                        "keep_megabytes"};
    json_t *limits = json_pack("{si}", "queue", QUEUE_MAX_RUNS);

    for (size_t i = 0; i < sizeof(names) / sizeof(names[0]); i++) {
        json_t *value = setting_write(setting_lookup(SETTINGS_SERVE, names[i]), settings);

        json_object_set_new(limits, names[i], value ? value : json_null());
    }
    return limits;
}

json_t *appliance_status(struct appliance *appliance)
{
    json_t *active = run_store_active(&appliance->runs), *record, *running = NULL;
    size_t i;

    json_array_foreach (active, i, record)
        if (run_is(record, "running"))
            running = json_at(record, "id");

    json_t *status =
        json_pack("{ss so sO? si so so so?}", "version", IPPMETER_VERSION, "started",
                  json_instant(appliance->started), "running", running, "queued",
                  (int)json_array_size(active) - (running != NULL), "storage",
                  run_store_storage(&appliance->runs), "limits", limits_of(appliance->settings),
                  "telemetry_socket",
                  *appliance->telemetry_socket ? json_string(appliance->telemetry_socket) : NULL);

    json_object_update_new(status, monitor_snapshot(&appliance->monitor));
    json_decref(active);
    return status;
}
