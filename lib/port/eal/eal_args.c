#include "port/eal/eal_args.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define MEGABYTE (UINT64_C(1) << 20)

/* Adds to the end of the last argument. */
__attribute__((format(printf, 2, 3))) static void extend(struct eal_arguments *arguments,
                                                         const char *format, ...)
{
    size_t room = sizeof arguments->text - arguments->used;
    va_list values;

    va_start(values, format);
    size_t length = (size_t)vsnprintf(arguments->text + arguments->used, room, format, values);
    va_end(values);
    if (length + 2 > room)
        arguments->overflowed = true;
    else
        arguments->used += length;
}

static void add(struct eal_arguments *arguments, const char *text)
{
    if (arguments->overflowed || arguments->count == EAL_MAX_ARGUMENTS) {
        arguments->overflowed = true;
        return;
    }
    arguments->values[arguments->count++] = arguments->text + ++arguments->used;
    extend(arguments, "%s", text);
}

static void extend_with_cpus(struct eal_arguments *arguments, const cpu_set_t *cpus)
{
    char separator = '(';

    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, cpus)) {
            extend(arguments, "%c%d", separator, cpu);
            separator = ',';
        }
    }
    extend(arguments, ")");
}

static void add_lcores(struct eal_arguments *arguments, const struct eal_needs *needs)
{
    const struct cpu_plan *plan = needs->cpus;

    add(arguments, "--lcores=0@");
    extend_with_cpus(arguments, &plan->control);
    for (unsigned i = 0; i < plan->worker_count; i++)
        extend(arguments, ",%u@%d", i + 1, plan->workers[i]);
    for (unsigned i = 0; i < plan->stats_count; i++) {
        extend(arguments, ",%u@", plan->worker_count + 1 + i);
        extend_with_cpus(arguments, &plan->stats[i]);
    }
}

static int too_few_huge_pages(const struct eal_needs *needs, struct error *err)
{
    uint64_t pages = (needs->memory + HUGE_PAGE_SMALL - 1) / HUGE_PAGE_SMALL;
    char folder[64] = "/sys/kernel/mm";

    if (needs->numa_node >= 0)
        snprintf(folder, sizeof folder, "/sys/devices/system/node/node%d", needs->numa_node);
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "port %s needs %" PRIu64 " free huge pages of 2 MB, and can use %" PRIu64
                     "; reserve them with: echo %" PRIu64
                     " | sudo tee %s/hugepages/hugepages-2048kB/nr_hugepages",
                     needs->pci[0].device, pages, needs->free_pages.small,
                     needs->free_pages.small_taken + pages, folder);
}

static int add_memory(struct eal_arguments *arguments, const struct eal_needs *needs,
                      struct error *err)
{
    bool enough = needs->free_pages.small * HUGE_PAGE_SMALL >= needs->memory ||
                  needs->free_pages.large * HUGE_PAGE_LARGE >= needs->memory;
    bool declined = needs->extra && strstr(needs->extra, "--no-huge");

    if (enough && !declined) {
        /* Pages are then taken as they are needed, and need no hugetlbfs mount. */
        add(arguments, "--in-memory");
        return 0;
    }
    if (needs->pci_count > 0 && !declined)
        return too_few_huge_pages(needs, err);
    if (!declined)
        add(arguments, "--no-huge");
    add(arguments, "--no-shconf");
    add(arguments, "-m");
    add(arguments, "");
    extend(arguments, "%" PRIu64, (needs->memory + MEGABYTE - 1) / MEGABYTE);
    return 0;
}

/* DPDK only logs that it could not map a new page for DMA, and the NIC then moves no frames. */
static int check_lock_limit(const struct eal_needs *needs, struct error *err)
{
    /* EAL takes the larger pages first. */
    uint64_t page = needs->free_pages.large ? HUGE_PAGE_LARGE : HUGE_PAGE_SMALL;
    uint64_t locked = (needs->memory + page - 1) / page * page;

    if (needs->pci_count == 0 || !needs->locking_is_limited || needs->lock_limit >= locked)
        return 0;
    return error_set(
        err, STATUS_CANNOT_MEASURE,
        "port %s needs %" PRIu64 " MB of locked memory, and may have %" PRIu64
        "; use sudo, or lift the limit with: sudo prlimit --memlock=unlimited --pid $$",
        needs->pci[0].device, locked / MEGABYTE, needs->lock_limit / MEGABYTE);
}

static void add_devices(struct eal_arguments *arguments, const struct eal_needs *needs)
{
    if (needs->pci_count == 0) {
        add(arguments, "--no-pci");
        /* Physical addresses would need root, and nothing does DMA. */
        add(arguments, "--iova-mode=va");
    }
    for (unsigned i = 0; i < needs->pci_count; i++) {
        add(arguments, "-a");
        add(arguments, needs->pci[i].device);
        if (needs->pci[i].arguments[0])
            extend(arguments, ",%s", needs->pci[i].arguments);
    }
}

static void add_words(struct eal_arguments *arguments, const char *words)
{
    for (words += strspn(words, " \t"); *words; words += strspn(words, " \t")) {
        int length = (int)strcspn(words, " \t");

        add(arguments, "");
        extend(arguments, "%.*s", length, words);
        words += length;
    }
}

int eal_arguments_build(const struct eal_needs *needs, struct eal_arguments *arguments,
                        struct error *err)
{
    memset(arguments, 0, sizeof *arguments);
    add(arguments, "ippmeter");
    add_lcores(arguments, needs);
    if (add_memory(arguments, needs, err) || check_lock_limit(needs, err))
        return -1;
    add_devices(arguments, needs);
    if (!needs->telemetry)
        add(arguments, "--no-telemetry");
    add(arguments, "--file-prefix=");
    extend(arguments, "%s", needs->file_prefix);
    if (needs->verbose)
        add(arguments, "--log-level=*:info");
    if (needs->extra)
        add_words(arguments, needs->extra);
    if (arguments->overflowed)
        return error_set(err, STATUS_BAD_INPUT, "too many EAL arguments; shorten --eal");
    return 0;
}
