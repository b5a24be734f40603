#include "port/eal/eal.h"

#include <libgen.h>
#include <limits.h>
#include <numa.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "clock/host.h"
#include "port/backend.h"
#include "port/dpdk/device.h"
#include "port/dpdk/memif.h"
#include "port/dpdk/pci.h"
#include "port/eal/dpdk_log.h"
#include "port/eal/eal_args.h"
#include "port/kernel/interface.h"

/* For DPDK's own tables and the drivers' rings. */
#define BASE_MEMORY (16U << 20)

/* What the named ports ask of the host. */
struct port_needs {
    struct port_name names[RTE_MAX_ETHPORTS];
    struct port_name pci[RTE_MAX_ETHPORTS];
    unsigned pci_count;
    int numa_node; /* of the first port that has one, else -1 */
};

static bool started;

static void add_pci_device(struct port_needs *wanted, const struct port_name *name)
{
    for (unsigned i = 0; i < wanted->pci_count; i++)
        if (strcmp(wanted->pci[i].device, name->device) == 0)
            return;
    wanted->pci[wanted->pci_count++] = *name;
}

static int add_port_needs(struct port_needs *wanted, const char *text, struct port_name *name,
                          struct error *err)
{
    struct interface interface;
    int node = -1;

    if (port_name_parse(text, name, err))
        return -1;
    if (name->kind == PORT_PCI) {
        if (pci_check(name->device, &node, err))
            return -1;
        add_pci_device(wanted, name);
    } else if (name->kind == PORT_KERNEL || name->kind == PORT_XDP) {
        if (interface_query(name->device, &interface, err))
            return -1;
        node = interface.numa_node;
    }
    if (wanted->numa_node < 0)
        wanted->numa_node = node;
    return 0;
}

static int add_port_memory(const struct port_config *config, const struct port_name *name,
                           unsigned workers, uint64_t *memory, struct error *err)
{
    struct nic_profile profile = {.rx_descriptors = DEVICE_MAX_RX_DESCRIPTORS,
                                  .tx_descriptors = DEVICE_MAX_TX_DESCRIPTORS};
    unsigned queues = name->kind == PORT_SIM ? 1 : RTE_MAX(config->queues, workers);
    unsigned frame = device_frame_room(config->max_frame);

    if (name->kind == PORT_KERNEL) {
        *memory += port_pool_memory(KERNEL_PORT_MBUFS, KERNEL_PORT_MAX_FRAME);
        return 0;
    }
    /* Which driver takes a PCI device is not known yet, so the largest rings are allowed for. */
    if (name->kind != PORT_PCI &&
        profile_find(name->kind == PORT_XDP ? "net_af_xdp" : name->device, &profile, err))
        return -1;
    *memory += queues * port_pool_memory(
                            device_mbufs(profile.rx_descriptors, profile.tx_descriptors), frame);
    return 0;
}

/* Even without shared files, EAL makes a folder for them. */
static void remove_runtime_folder(void)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s", rte_eal_get_runtime_dir());
    if (rmdir(path) == 0)
        rmdir(dirname(path));
}

static int advise_huge_pages(const struct rte_memseg_list *list, void *unused)
{
    (void)unused;
    madvise(list->base_va, list->len, MADV_HUGEPAGE);
    return 0;
}

static int initialise(struct eal_arguments *arguments, const struct eal_config *config,
                      struct error *err)
{
    sigset_t stops;
    sigset_t before;

    /* EAL's threads inherit the mask, so these signals never interrupt a worker. */
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &stops, &before);
    dpdk_log_start(config->verbose);
    for (int i = 0; config->verbose && i < arguments->count; i++)
        fprintf(stderr, "%s%c",
                i ? arguments->values[i] : "EAL arguments:", i + 1 < arguments->count ? ' ' : '\n');
    dpdk_log_begin();

    int result = rte_eal_init(arguments->count, arguments->values);
    int code = rte_errno;

    dpdk_log_end();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    remove_runtime_folder();
    if (result < 0 && code == EINVAL && config->extra && *config->extra)
        return error_set(err, STATUS_BAD_INPUT, "eal: DPDK refuses \"%s\" (%s); correct or drop it",
                         config->extra, dpdk_log_reason(code));
    if (result < 0)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "DPDK did not start (%s); `ippmeter doctor` checks the host, and "
                         "--verbose shows DPDK's log",
                         dpdk_log_reason(code));
    if (!rte_eal_has_hugepages())
        rte_memseg_list_walk(advise_huge_pages, NULL);
    started = true;
    return 0;
}

static struct placement placement_of(const struct eal_needs *needs)
{
    struct placement placement = {
        .worker_count = needs->cpus->worker_count,
        .first_stats_lcore = needs->cpus->worker_count + 1,
        .stats_count = needs->cpus->stats_count,
        .crowded = needs->cpus->crowded,
        .huge_pages = rte_eal_has_hugepages(),
        .numa_node = port_memory_node(needs->numa_node),
    };

    for (unsigned i = 0; i < placement.worker_count; i++)
        placement.worker_lcores[i] = i + 1;
    return placement;
}

static int start_on(const struct cpu_plan *cpus, const struct port_needs *wanted,
                    const struct eal_config *config, struct placement *placement, struct error *err)
{
    /* EAL keeps pointers into its arguments. */
    static struct eal_arguments arguments;
    char file_prefix[32];
    struct eal_needs needs = {
        .pci = wanted->pci,
        .pci_count = wanted->pci_count,
        .memory =
            BASE_MEMORY + config->extra_memory + (uint64_t)cpus->worker_count * EAL_WORKER_MEMORY,
        .numa_node = wanted->numa_node,
        .cpus = cpus,
        .telemetry = config->telemetry,
        .verbose = config->verbose,
        .file_prefix = file_prefix,
        .extra = config->extra,
    };

    snprintf(file_prefix, sizeof file_prefix, "ippmeter-%d", getpid());
    if (cpus->stats_count > 1)
        needs.memory += (uint64_t)cpus->worker_count * (cpus->stats_count - 1) * EAL_SHARD_MEMORY;
    if (needs.numa_node < 0 && numa_available() >= 0)
        needs.numa_node = numa_node_of_cpu(cpus->workers[0]);
    needs.free_pages = huge_pages_free(needs.numa_node);
    needs.locking_is_limited = memory_lock_limit(&needs.lock_limit);
    for (unsigned i = 0; i < config->port_count; i++)
        if (add_port_memory(&config->ports[i], &wanted->names[i], cpus->worker_count, &needs.memory,
                            err))
            return -1;
    if (eal_arguments_build(&needs, &arguments, err) || host_clock_start(err) ||
        initialise(&arguments, config, err))
        return -1;
    *placement = placement_of(&needs);
    return 0;
}

int eal_start(const struct eal_config *config, struct placement *placement,
              struct warnings *warnings, struct error *err)
{
    struct port_needs wanted = {.numa_node = -1};
    struct cpu_offer offer;

    if (config->port_count < 1 || config->port_count > RTE_MAX_ETHPORTS)
        return error_set(err, STATUS_BAD_INPUT, "name from 1 to %d ports", RTE_MAX_ETHPORTS);
    if (config->workers > EAL_MAX_WORKERS)
        return error_set(err, STATUS_BAD_INPUT, "workers: %u is too many; the most is %d",
                         config->workers, EAL_MAX_WORKERS);
    for (unsigned i = 0; i < config->port_count; i++)
        if (add_port_needs(&wanted, config->ports[i].name, &wanted.names[i], err))
            return -1;
    if (cpus_offer(config->cpus, wanted.numa_node, &offer, err))
        return -1;

    struct cpu_plan cpus =
        cpus_plan(&offer, config->workers, config->stats_lcores, config->port_count, warnings);

    if (start_on(&cpus, &wanted, config, placement, err)) {
        cpus_release();
        return -1;
    }
    return 0;
}

void eal_stop(void)
{
    if (started) {
        dpdk_log_begin();
        if (!memif_forbids_cleanup())
            rte_eal_cleanup();
        dpdk_log_end();
        remove_runtime_folder();
    }
    started = false;
    cpus_release();
}
