#include "control/monitor/telemetry.h"

#include <limits.h>
#include <rte_eal.h>
#include <rte_telemetry.h>
#include <rte_version.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "result/json.h"
#include "result/result.h"

#if RTE_VERSION < RTE_VERSION_NUM(23, 3, 0, 0)
#define rte_tel_data_add_dict_uint rte_tel_data_add_dict_u64
#endif

/* DPDK's callbacks take no pointer of ours. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct monitor *current_monitor;

static struct monitor_series *copy_series(unsigned *count)
{
    *count = 0;
    pthread_mutex_lock(&lock);
    struct monitor_series *series = current_monitor ? monitor_series(current_monitor, count) : NULL;
    pthread_mutex_unlock(&lock);
    return series;
}

static int list_streams(const char *command, const char *parameter, struct rte_tel_data *reply)
{
    unsigned count;
    struct monitor_series *series = copy_series(&count);

    (void)command;
    (void)parameter;
    rte_tel_data_start_array(reply, RTE_TEL_STRING_VAL);
    for (unsigned i = 0; i < count; i++) {
        unsigned first = 0;

        while (strcmp(series[first].stream, series[i].stream) != 0)
            first++;
        if (first == i)
            rte_tel_data_add_array_string(reply, series[i].stream);
    }
    free(series);
    return 0;
}

static void add_direction(struct rte_tel_data *reply, const struct monitor_series *series)
{
    struct rte_tel_data *counts = rte_tel_data_alloc();

    if (!counts)
        return;
    rte_tel_data_start_dict(counts);
#define ADD(name, help) rte_tel_data_add_dict_uint(counts, #name, series->counts.name);
    SERIES_COUNTERS(ADD)
#undef ADD
    rte_tel_data_add_dict_container(reply, result_direction_key(series->direction), counts, 0);
}

static int show_stream(const char *command, const char *name, struct rte_tel_data *reply)
{
    unsigned count;
    struct monitor_series *series = copy_series(&count);

    (void)command;
    rte_tel_data_start_dict(reply);
    for (unsigned i = 0; name && i < count; i++)
        if (strcmp(series[i].stream, name) == 0)
            add_direction(reply, &series[i]);
    free(series);
    return 0;
}

static int show_counters(const char *command, const char *parameter, struct rte_tel_data *reply)
{
    const char *key;
    json_t *value;

    (void)parameter;
    pthread_mutex_lock(&lock);
    json_t *snapshot = current_monitor ? monitor_snapshot(current_monitor) : NULL;
    pthread_mutex_unlock(&lock);

    json_t *counts = json_at(snapshot, strstr(command, "tester") ? "tester" : "reflector.counters");
    rte_tel_data_start_dict(reply);
    json_object_foreach (counts, key, value)
        rte_tel_data_add_dict_uint(reply, key, (uint64_t)json_integer_value(value));
    json_decref(snapshot);
    return 0;
}

void telemetry_start(struct monitor *monitor, char *socket, size_t size)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/dpdk_telemetry.v2", rte_eal_get_runtime_dir());
    if (access(path, F_OK) == 0)
        snprintf(socket, size, "%s", path);
    current_monitor = monitor;
    rte_telemetry_register_cmd("/ippmeter/streams", list_streams, "Lists the streams' names.");
    rte_telemetry_register_cmd("/ippmeter/stream", show_stream,
                               "A stream's counters. Parameter: its name");
    rte_telemetry_register_cmd("/ippmeter/tester", show_counters, "The tester's own drops.");
    rte_telemetry_register_cmd("/ippmeter/reflector", show_counters, "The reflector's counters.");
}

void telemetry_stop(const char *socket)
{
    unlink(socket);
    pthread_mutex_lock(&lock);
    current_monitor = NULL;
    pthread_mutex_unlock(&lock);
}
