/* `ippmeter doctor`: what the host lacks, and the commands that mend it. */
#include <stdarg.h>
#include <string.h>

#include "../command.h"
#include "checks.h"
#include "clock/host.h"
#include "port/name.h"
#include "result/json.h"

static const char *const finding_names[] = {"ok", "advice", "fault"};

void checkup_report(struct checkup *checkup, const char *name, enum finding_level finding,
                    const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(checkup->checks, json_pack("{s:s, s:s, s:o?, s:[]}", "name", name,
                                                     "status", finding_names[finding], "finding",
                                                     json_vsprintf(format, arguments), "fix"));
    va_end(arguments);
    if (finding > checkup->worst)
        checkup->worst = finding;
}

void checkup_fix(struct checkup *checkup, const char *format, ...)
{
    json_t *latest = json_array_get(checkup->checks, json_array_size(checkup->checks) - 1);
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(json_object_get(latest, "fix"), json_vsprintf(format, arguments));
    va_end(arguments);
}

void checkup_fix_at_boot(struct checkup *checkup, const char *topic, const char *parameters)
{
    checkup_fix(checkup,
                "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX %s\"' | sudo tee "
                "/etc/default/grub.d/ippmeter-%s.cfg",
                parameters, topic);
    checkup_fix(checkup, "sudo update-grub  # then reboot");
}

static int add_port(struct checkup *checkup, const char *text, struct error *err)
{
    struct port_name name;

    if (!*text)
        return 0;
    checkup->ports_named = true;
    if (port_name_parse(text, &name, err) != 0)
        return -1;
    if (name.kind == PORT_PCI)
        return nic_read(name.device, &checkup->nics[checkup->nic_count++], err);
    checkup->by_xdp[checkup->interface_count] = name.kind == PORT_XDP;
    if (name.kind == PORT_KERNEL || name.kind == PORT_XDP)
        return interface_query(name.device, &checkup->interfaces[checkup->interface_count++], err);
    return 0;
}

static int choose_cpus(struct checkup *checkup, const char *list, struct error *err)
{
    cpu_set_t online = sysfs_cpus("/sys/devices/system/cpu/online"), both;

    checkup->cpus = online;
    checkup->cpus_named = *list;
    if (!*list)
        return 0;
    bool valid = cpu_list_parse(list, &checkup->cpus);

    CPU_AND(&both, &checkup->cpus, &online);
    if (!valid || !CPU_EQUAL(&both, &checkup->cpus))
        return error_set(err, STATUS_BAD_INPUT,
                         "cpus: \"%s\" is not a list of this host's CPUs, which are %s", list,
                         cpu_list_text(&online).text);
    return 0;
}

static void print_checks(FILE *out, const json_t *document)
{
    const json_t *checks = json_object_get(document, "checks");

    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i), *fix = json_object_get(check, "fix");

        fprintf(out, "%-7s%-16s%s\n", json_text_at(check, "status", ""),
                json_text_at(check, "name", ""), json_text_at(check, "finding", ""));
        for (size_t k = 0; k < json_array_size(fix); k++)
            fprintf(out, "%9s$ %s\n", "", json_string_value(json_array_get(fix, k)));
    }
}

static int run_checks(struct invocation *invocation, struct error *err)
{
    const struct settings *settings = &invocation->settings;
    struct checkup checkup = {.own_drivers = strncmp(settings->eal, "-d", 2) == 0 ||
                                             strstr(settings->eal, " -d")};

    if (add_port(&checkup, settings->port, err) != 0 ||
        add_port(&checkup, settings->rx_port, err) != 0 ||
        choose_cpus(&checkup, settings->cpus, err) != 0 || host_clock_start(err) != 0)
        return -1;
    checkup.checks = json_array();
    check_huge_pages(&checkup);
    check_iommu(&checkup);
    check_binding(&checkup);
    check_pmds(&checkup);
    check_firmware_files(&checkup);
    check_verbs(&checkup);
    check_locked_memory(&checkup);
    check_firmware_settings(&checkup);
    check_nic_clocks(&checkup);
    check_interfaces(&checkup);
    check_moderation(&checkup);
    check_isolation(&checkup);
    check_governor(&checkup);
    check_tsc(&checkup);
    check_synchronisation(&checkup);

    json_t *document = json_pack("{s:s, s:s, s:o}", "format", "ippmeter-doctor/1", "status",
                                 finding_names[checkup.worst], "checks", checkup.checks);
    int result = command_emit(invocation, document, print_checks, err);

    json_decref(document);
    return result == 0 && checkup.worst == FINDING_FAULT ? STATUS_CANNOT_MEASURE : result;
}

COMMAND(doctor, .order = 71, .summary = "check the host, and say how to mend what it lacks",
        .usage = "[--port PORT] [--rx-port PORT] [--cpus LIST]",
        .details =
            "A fault means that a named port will not work, and gives exit status 3. Advice\n"
            "is for steadier results, or for ports that were not named. Nothing is changed.\n",
        .examples = "ippmeter doctor\nippmeter doctor --port 0000:3b:00.0 --cpus 2-4\n",
        .settings = SETTINGS_HOST, .run = run_checks)
