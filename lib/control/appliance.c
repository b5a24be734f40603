#include "control/appliance.h"

#include <string.h>

#include "control/api/policy.h"
#include "result/json.h"

static uint64_t speed_of(struct appliance *appliance, const struct settings *settings)
{
    bool on_port = strcmp(settings->port, appliance->settings->port) == 0;

    return on_port ? appliance->port_speed_bps : appliance->rx_port_speed_bps;
}

int appliance_check(struct appliance *appliance, const struct settings *settings, struct error *err)
{
    return policy_check(&appliance->settings->serve, settings, speed_of(appliance, settings), err);
}

double appliance_headroom(struct appliance *appliance, const struct settings *settings)
{
    return policy_headroom(&appliance->settings->serve, settings, speed_of(appliance, settings));
}

int appliance_admit(struct appliance *appliance, const json_t *request, struct job *job,
                    struct error *err)
{
    if (job_build(appliance->settings, request, job, err) < 0)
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
    size_t queued;
    struct run running = run_store_running(&appliance->runs, &queued);
    json_t *status =
        json_pack("{ss so ss? si so so so?}", "version", IPPMETER_VERSION, "started",
                  json_instant(appliance->started), "running", running.id, "queued", (int)queued,
                  "storage", run_store_storage(&appliance->runs), "limits",
                  limits_of(appliance->settings), "telemetry_socket",
                  *appliance->telemetry_socket ? json_string(appliance->telemetry_socket) : NULL);

    json_object_update_new(status, monitor_snapshot(&appliance->monitor));
    json_decref(running.record);
    return status;
}
