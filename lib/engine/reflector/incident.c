#include "engine/reflector/incident.h"

#include "engine/worker.h"
#include "packet/icmp.h"
#include "packet/reassembly.h"

/* A full ring loses nothing but part of a count. */
static void post(const struct reflector *reflector, struct incident incident)
{
    if (reflector->incidents)
        rte_ring_mp_enqueue_elem(reflector->incidents, &incident, sizeof(incident));
}

void incident_of_request(struct queue_ctx *ctx, enum counter reason, const struct frame_view *view)
{
    post(ctx->worker->reflector, (struct incident){.from = frame_src(view), .counter = reason});
}

static bool is_test_port(const struct queue_ctx *ctx, const struct ip_address *address,
                         uint16_t port)
{
    const struct reflector *reflector = ctx->worker->reflector;
    const struct control_sessions *sessions = ctx->reflecting.control_sessions;

    if (port != reflector->settings.udp_port)
        return sessions && control_sessions_use_port(sessions, address, port);
    return reflector->any_address || reflector_owns(reflector, address) ||
           reflector_has_other(reflector, address);
}

void incident_of_other(struct queue_ctx *ctx, enum frame_kind kind, const struct frame_view *view)
{
    struct icmp_error error;

    if (kind == FRAME_FRAGMENT && view->protocol == IPPROTO_UDP && fragment_is_first(view)) {
        struct ip_address dst = frame_dst(view);

        if (is_test_port(ctx, &dst, get16(view->data + view->l4 + 2)))
            incident_of_request(ctx, COUNTER_FRAGMENTS, view);
    } else if (kind == FRAME_IP && icmp_parse_error(view, &error) &&
               error.quoted.protocol == IPPROTO_UDP) {
        struct ip_address src = frame_src(&error.quoted);

        if (is_test_port(ctx, &src, get16(view->data + error.quoted.l4)))
            post(ctx->worker->reflector,
                 (struct incident){error.from, COUNTER_FOREIGN, error.type, error.code, error.mtu});
    }
}
