/* Keeps a reflector as busy as it can be, and prints how many Mpps come back.
 *
 * Usage: pump PORT SECONDS. It sends one 90-byte TWAMP request over and over, so that it does less
 * for each packet than anything that answers it. */
#include <stdio.h>
#include <stdlib.h>

#include "clock/host.h"
#include "packet/probe.h"
#include "packet/twamp/reflect_plain.h"
#include "port/eal/eal.h"
#include "procedure/measure/stream_setup.h"

#define FRAME_SIZE 90
#define WINDOW 1024 /* packets in flight: few enough for the rings, so that none is dropped */
#define WARM_UP (500 * MILLISECOND)

static struct rte_mbuf *make_request(struct port *port)
{
    struct probe_spec spec = {.route = {.dst_mac = {{2, 0, 0, 0, 0, 2}},
                                        .src_mac = port_info(port)->mac,
                                        .src = benchmark_address(4, false),
                                        .dst = benchmark_address(4, true),
                                        .ttl = 255},
                              .src_port = 50000,
                              .dst_port = 862};
    struct rte_mbuf *frame = rte_pktmbuf_alloc(port_queue(port, 0)->pool);
    struct probe_template template;
    struct random random = {1};

    if (!frame)
        return NULL;
    probe_template_init(&template, &spec,
                        FRAME_SIZE - FCS_SIZE - ETHER_SIZE - IPV4_SIZE - UDP_SIZE);

    uint8_t *data = (uint8_t *)rte_pktmbuf_append(frame, template.length);
    reflect_stamp(data + template.l4, probe_build(&template, PROBE_ANY, data, 1, &random),
                  ntp_from_nanos(host_now()));
    return frame;
}

static double pump(struct port_queue *queue, struct rte_mbuf *request, nanos_t length)
{
    struct rte_mbuf *requests[PORT_MAX_BURST], *replies[PORT_MAX_BURST];
    nanos_t begin = host_now() + WARM_UP;
    uint64_t sent = 0, received = 0, early = 0;

    for (unsigned i = 0; i < PORT_MAX_BURST; i++)
        requests[i] = request;
    for (nanos_t now; (now = host_now()) < begin + length;) {
        uint16_t count = port_receive(queue, replies, PORT_MAX_BURST);

        rte_pktmbuf_free_bulk(replies, count);
        received += count;
        early = now < begin ? received : early;
        if (sent - received > WINDOW)
            continue;
        rte_mbuf_refcnt_set(request, 2 * PORT_MAX_BURST);
        sent += port_send(queue, requests, PORT_MAX_BURST, now);
    }
    return (double)(received - early) * 1000 / (double)length;
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fputs("usage: pump PORT SECONDS\n", stderr);
        return 2;
    }

    struct port_config config = {.name = argv[1], .queues = 1, .max_frame = FRAME_SIZE};
    struct warnings warnings = {0};
    struct placement placement;
    struct port *port = NULL;
    struct error err;

    if (eal_start(&(struct eal_config){.ports = &config, .port_count = 1}, &placement, &warnings,
                  &err) == 0)
        port = port_open(&config, &warnings, &err);

    struct rte_mbuf *request = port ? make_request(port) : NULL;
    if (!request) {
        fprintf(stderr, "pump: %s\n", port ? "no memory" : err.message);
        return 3;
    }
    printf("%.3f\n", pump(port_queue(port, 0), request, (nanos_t)(strtod(argv[2], NULL) * SECOND)));
    port_close(port);
    eal_stop();
    return 0;
}
