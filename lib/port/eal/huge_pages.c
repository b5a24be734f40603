#include "port/eal/huge_pages.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "port/attribute.h"

static uint64_t read_count(int numa_node, uint64_t page_size, const char *counter)
{
    char folder[64] = "/sys/kernel/mm";
    char path[160];

    if (numa_node >= 0)
        snprintf(folder, sizeof folder, "/sys/devices/system/node/node%d", numa_node);
    snprintf(path, sizeof path, "%s/hugepages/hugepages-%" PRIu64 "kB/%s", folder, page_size >> 10,
             counter);
    return (uint64_t)attribute_number(path, 0);
}

/* A container sees the host's free pages even where its cgroup grants it none. */
static bool can_take(uint64_t page_size)
{
    int size_flag = __builtin_ctzll(page_size) << MAP_HUGE_SHIFT;
    void *page = mmap(NULL, page_size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | size_flag, -1, 0);

    if (page == MAP_FAILED)
        return false;

    /* Kernels before 5.14 do not know this advice. */
    bool granted = madvise(page, page_size, MADV_POPULATE_WRITE) == 0 || errno == EINVAL;

    munmap(page, page_size);
    return granted;
}

static uint64_t usable_pages(int numa_node, uint64_t page_size)
{
    uint64_t unused = read_count(numa_node, page_size, "free_hugepages");
    uint64_t promised = read_count(-1, page_size, "resv_hugepages");

    return unused > promised && can_take(page_size) ? unused - promised : 0;
}

struct huge_pages huge_pages_free(int numa_node)
{
    uint64_t total = read_count(numa_node, HUGE_PAGE_SMALL, "nr_hugepages");
    struct huge_pages pages = {
        .small = usable_pages(numa_node, HUGE_PAGE_SMALL),
        .large = usable_pages(numa_node, HUGE_PAGE_LARGE),
    };

    pages.small_taken = total > pages.small ? total - pages.small : 0;
    return pages;
}

bool memory_lock_limit(uint64_t *bytes)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};
    struct rlimit limit;

    if (syscall(SYS_capget, &header, held) != 0 || held[0].effective & CAP_TO_MASK(CAP_IPC_LOCK) ||
        getrlimit(RLIMIT_MEMLOCK, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return false;
    *bytes = limit.rlim_cur;
    return true;
}
