/* With any supply of huge pages, a port either runs or says how many it needs. */
#include "../unit.h"
#include "port/eal/eal_args.h"

static const struct port_name nic = {.kind = PORT_PCI, .device = "0000:3b:00.0"};
static struct eal_arguments arguments;
static struct error err;
static uint64_t lock_limit;

/* For 101 MiB, which is 51 pages of 2 MiB. */
static int build(unsigned nics, struct huge_pages pages)
{
    struct cpu_plan cpus = {.worker_count = 1};

    CPU_SET(0, &cpus.control);
    return eal_arguments_build(&(struct eal_needs){.pci = &nic,
                                                   .pci_count = nics,
                                                   .memory = 101U << 20,
                                                   .numa_node = 1,
                                                   .free_pages = pages,
                                                   .locking_is_limited = lock_limit > 0,
                                                   .lock_limit = lock_limit,
                                                   .cpus = &cpus,
                                                   .file_prefix = "test"},
                               &arguments, &err);
}

static bool has(const char *argument)
{
    for (int i = 0; i < arguments.count; i++)
        if (strcmp(arguments.values[i], argument) == 0)
            return true;
    return false;
}

TEST(enough_pages_of_either_size_are_used)
{
    static const struct huge_pages supplies[] = {
        {.small = 51}, {.large = 1}, {.small = 3, .large = 2}};

    FOR_EACH (pages, supplies) {
        for (unsigned nics = 0; nics <= 1; nics++) {
            assert_accepted(build(nics, *pages), &err);
            assert_true(has("--in-memory") && !has("--no-huge"));
        }
    }
}

TEST(a_virtual_port_does_without)
{
    for (uint64_t pages = 0; pages <= 50; pages += 50) {
        assert_accepted(build(0, (struct huge_pages){.small = pages}), &err);
        /* DPDK up to 24.11 rejects --no-huge with --in-memory. */
        assert_true(has("--no-huge") && has("101") && !has("--in-memory"));
    }
}

TEST(a_nic_says_how_many_it_needs_beside_those_in_use)
{
    assert_int_equal(build(1, (struct huge_pages){.small = 50, .small_taken = 100}), -1);
    assert_int_equal(err.status, STATUS_CANNOT_MEASURE);
    assert_string_equal(err.message,
                        "port 0000:3b:00.0 needs 51 free huge pages of 2 MB, and can use 50; "
                        "reserve them with: echo 151 | sudo tee /sys/devices/system/node/node1/"
                        "hugepages/hugepages-2048kB/nr_hugepages");
}

TEST(a_nic_is_refused_memory_that_cannot_be_pinned)
{
    lock_limit = 8U << 20;
    assert_accepted(build(0, (struct huge_pages){.small = 51}), &err);
    assert_int_equal(build(1, (struct huge_pages){.small = 51}), -1);
    assert_non_null(strstr(err.message, "needs 102 MB of locked memory, and may have 8;"));
    lock_limit = 102U << 20;
    assert_accepted(build(1, (struct huge_pages){.small = 51}), &err);
    assert_int_equal(build(1, (struct huge_pages){.large = 1}), -1);
    assert_non_null(strstr(err.message, "needs 1024 MB"));
    lock_limit = 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(enough_pages_of_either_size_are_used),
        cmocka_unit_test(a_virtual_port_does_without),
        cmocka_unit_test(a_nic_says_how_many_it_needs_beside_those_in_use),
        cmocka_unit_test(a_nic_is_refused_memory_that_cannot_be_pinned),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
