/* The state of synchronisation, from a mock kernel, a mock ptp4l and a mock NIC clock. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <endian.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/timex.h>
#include <sys/un.h>
#include <unistd.h>

#include "clock/host.h"
#include "clock/sync.h"

enum { LISTENING = 4, SLAVE = 9 };

static struct timex kernel;
static nanos_t system_less_nic;

static struct {
    char folder[32];
    struct sockaddr_un address;
    int fd;
    pthread_t thread;
    _Atomic uint8_t state;
    _Atomic uint8_t hardware;
    _Atomic uint8_t domain;
    _Atomic uint8_t transport_specific;
} ptp4l;

int __wrap_adjtimex(struct timex *state);
int __wrap_phc_open(const char *interface);
bool __wrap_phc_read(int phc, struct clock_reading *reading);

int __wrap_adjtimex(struct timex *state)
{
    assert_int_equal(state->modes, 0);
    *state = kernel;
    return TIME_OK;
}

int __wrap_phc_open(const char *interface)
{
    assert_string_equal(interface, "ptp7");
    return system_less_nic == NANOS_UNDEFINED ? -1 : dup(ptp4l.fd);
}

bool __wrap_phc_read(int phc, struct clock_reading *reading)
{
    nanos_t now = host_kernel_now();

    (void)phc;
    *reading = (struct clock_reading){now - 40, now + 37 * SECOND - system_less_nic, now + 40};
    return true;
}

/* Turns a request into its response, and returns the size of that. */
static size_t respond(uint8_t *message)
{
    uint8_t *data = message + 54;
    uint64_t intervals[] = {htobe64((uint64_t)(-30 * 65536)), htobe64((uint64_t)700 * 65536)};

    message[46] = 2;
    switch (message[52] << 8 | message[53]) {
    case 0xc004:
        memcpy(data + 10, (uint8_t[]){ptp4l.state, ptp4l.hardware, 4, 'p', 't', 'p', '7'}, 7);
        return 54 + 18;
    case 0x2001:
        memcpy(data + 2, intervals, sizeof intervals);
        return 54 + 18;
    default:
        memcpy(data, (uint8_t[]){0, 37, 0x0c, 0x20}, 4);
        return 54 + 4;
    }
}

static void *serve(void *unused)
{
    for (;;) {
        uint8_t message[128] = {0};
        struct sockaddr_un client;
        socklen_t size = sizeof client;

        if (recvfrom(ptp4l.fd, message, sizeof message, 0, (struct sockaddr *)&client, &size) <= 0)
            return unused;
        if (message[4] == ptp4l.domain && message[0] >> 4 == ptp4l.transport_specific &&
            ptp4l.state != 0)
            sendto(ptp4l.fd, message, respond(message), 0, (struct sockaddr *)&client, size);
    }
}

static int start_mocks(void **state)
{
    struct error err;

    (void)state;
    snprintf(ptp4l.folder, sizeof ptp4l.folder, "/tmp/ippmeter-XXXXXX");
    if (!mkdtemp(ptp4l.folder) || host_clock_start(&err) != 0)
        return -1;
    ptp4l.address.sun_family = AF_UNIX;
    snprintf(ptp4l.address.sun_path, sizeof ptp4l.address.sun_path, "%s/ptp4lro", ptp4l.folder);
    ptp4l.fd = socket(AF_UNIX, SOCK_DGRAM, 0);
    if (bind(ptp4l.fd, (struct sockaddr *)&ptp4l.address, sizeof ptp4l.address) != 0)
        return -1;
    return pthread_create(&ptp4l.thread, NULL, serve, NULL);
}

static int stop_mocks(void **state)
{
    (void)state;
    shutdown(ptp4l.fd, SHUT_RDWR);
    pthread_join(ptp4l.thread, NULL);
    close(ptp4l.fd);
    unlink(ptp4l.address.sun_path);
    return rmdir(ptp4l.folder);
}

static void expect(struct clock_sync sync, const char *source, nanos_t offset, nanos_t uncertainty)
{
    assert_int_equal(sync.synchronized, source != NULL);
    assert_string_equal(sync.source ? sync.source : "none", source ? source : "none");
    assert_int_equal(sync.offset, offset);
    assert_int_equal(sync.uncertainty, uncertainty);
}

static void the_kernel_and_the_user(void **state)
{
    (void)state;
    setenv("IPPMETER_PTP_SOCKET", "", 1);
    kernel = (struct timex){.status = STA_UNSYNC, .maxerror = 100};
    expect(clock_sync_query(NANOS_UNDEFINED), NULL, NANOS_UNDEFINED, NANOS_UNDEFINED);
    assert_int_equal(clock_sync_query(NANOS_UNDEFINED).tai_less_utc, NANOS_UNDEFINED);
    expect(clock_sync_query(250), "user", NANOS_UNDEFINED, 250);

    kernel = (struct timex){.maxerror = 1500, .esterror = 20, .tai = 37};
    expect(clock_sync_query(NANOS_UNDEFINED), "ntp", NANOS_UNDEFINED, 2 * MILLISECOND);
    assert_int_equal(clock_sync_query(NANOS_UNDEFINED).tai_less_utc, 37 * SECOND);

    kernel = (struct timex){.status = STA_PLL, .maxerror = 1500, .offset = 12};
    expect(clock_sync_query(NANOS_UNDEFINED), "ntp", -12000, 2 * MILLISECOND);
    kernel.status |= STA_NANO;
    expect(clock_sync_query(NANOS_UNDEFINED), "ntp", -12, 2 * MILLISECOND);
}

/* A stall can outlast the query's timeout. */
static struct clock_sync query_until_answered(void)
{
    struct clock_sync sync = clock_sync_query(NANOS_UNDEFINED);

    for (int i = 0; i < 5 && sync.tai_less_utc == NANOS_UNDEFINED; i++)
        sync = clock_sync_query(NANOS_UNDEFINED);
    assert_int_equal(sync.tai_less_utc, 37 * SECOND);
    return sync;
}

static void linuxptp(void **state)
{
    (void)state;
    setenv("IPPMETER_PTP_SOCKET", ptp4l.address.sun_path, 1);
    kernel = (struct timex){.status = STA_UNSYNC};
    expect(clock_sync_query(NANOS_UNDEFINED), NULL, NANOS_UNDEFINED, NANOS_UNDEFINED);
    ptp4l.state = LISTENING;
    expect(clock_sync_query(NANOS_UNDEFINED), NULL, NANOS_UNDEFINED, NANOS_UNDEFINED);
    ptp4l.state = SLAVE;
    expect(query_until_answered(), "linuxptp", -30, 730);

    for (ptp4l.domain = 24; ptp4l.domain < 128; ptp4l.domain += 19) {
        ptp4l.transport_specific = ptp4l.domain % 2;
        expect(query_until_answered(), "linuxptp", -30, 730);
    }
    ptp4l.domain = 0;

    /* From here on, only the read-only socket is to be found. */
    char usual[sizeof ptp4l.address.sun_path];

    snprintf(usual, sizeof usual, "%s/ptp4l", ptp4l.folder);
    setenv("IPPMETER_PTP_SOCKET", usual, 1);
    ptp4l.hardware = 1;
    system_less_nic = 130;
    expect(query_until_answered(), "linuxptp", 100, 840);
    system_less_nic = SECOND;
    expect(query_until_answered(), NULL, SECOND - 30, NANOS_UNDEFINED);
    system_less_nic = NANOS_UNDEFINED;
    expect(query_until_answered(), NULL, NANOS_UNDEFINED, NANOS_UNDEFINED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_kernel_and_the_user),
        cmocka_unit_test(linuxptp),
    };

    return cmocka_run_group_tests(tests, start_mocks, stop_mocks);
}
