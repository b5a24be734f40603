#include "procedure/reflect/return_watch.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/reflector/return_routes.h"

#define QUESTION_RING 64
#define QUESTIONS_PER_POLL 4

/* A gateway's word counts for a new kind of reply if it is no older than this. */
#define FRESH (100 * MILLISECOND)

/* After this many questions without an answer, replies go back the way that requests come. */
#define DEAD_AFTER 3

/* A reflector that has answered nobody for this long asks for no gateway. */
#define IDLE_AFTER (2 * SECOND)

struct return_way {
    struct return_question question;
    nanos_t since; /* 0 for a slot that has not been used */
    struct next_hop hop;
    struct hop_in_use in_use;
    bool answered;
};

struct return_watch {
    struct tester *tester;
    struct interface interface;
    struct return_routes routes;
    struct return_way ways[RETURN_SLOTS];
    uint64_t reflected;
    nanos_t reflected_at;
    json_t *changes;
};

struct return_watch *return_watch_create(struct tester *tester, const struct interface *interface,
                                         struct reflector *reflector, struct error *err)
{
    struct return_watch *watch = calloc(1, sizeof(*watch));

    if (!watch) {
        error_no_memory(err);
        return NULL;
    }
    watch->tester = tester;
    watch->interface = *interface;
    watch->changes = json_array();
    watch->routes.questions =
        ring_create(sizeof(struct return_question), QUESTION_RING,
                    tester_port(tester, 0)->numa_node, RING_F_SP_ENQ | RING_F_SC_DEQ, err);
    if (!watch->routes.questions) {
        return_watch_free(watch);
        return NULL;
    }
    reflector->return_routes = &watch->routes;
    return watch;
}

/* A sender on the link, or one to which this interface has no route, needs no gateway. */
static void ask_kernel(struct return_watch *watch, struct return_way *way)
{
    const struct route_query *query = &way->question.key.query;
    struct frame_route from = {.src_mac = tester_port(watch->tester, 0)->mac, .src = query->src};
    struct route route;

    if (!interface_route(&watch->interface, query, &route) || !route.gateway.version)
        next_hop_release(&way->hop);
    else
        next_hop_aim(&way->hop, engine_neighbours(watch->tester->engine, 0), &watch->interface,
                     &from, &route.gateway);
}

static void record(struct return_watch *watch, const struct return_way *way,
                   const struct hop_in_use *to, nanos_t now)
{
    json_t *entry =
        next_hop_change_json(now, next_hop_cause(&way->hop, &way->in_use), &way->in_use, to);
    json_t *last = json_array_get(watch->changes, json_array_size(watch->changes) - 1);

    /* One failover moves the replies to many senders. */
    if (json_equal(json_object_get(last, "from"), json_object_get(entry, "from")) &&
        json_equal(json_object_get(last, "to"), json_object_get(entry, "to"))) {
        json_decref(entry);
        return;
    }
    if (json_array_size(watch->changes) == NEXT_HOP_MAX_CHANGES)
        json_array_remove(watch->changes, 0);
    json_array_append_new(watch->changes, entry);
}

/* Whether the gateway may have moved: requests come from a MAC address that is not the one that we
 * have for it, and it has said nothing since they began to. */
static bool is_in_doubt(const struct return_way *way)
{
    const struct neighbour *gateway = way->hop.neighbour;

    return !gateway->permanent && gateway->confirmed < way->since - FRESH &&
           memcmp(&gateway->mac, &way->question.key.came_from, sizeof(gateway->mac)) != 0;
}

static void tend(struct return_watch *watch, struct return_way *way, nanos_t now)
{
    struct neighbour *gateway = way->hop.neighbour;
    struct hop_in_use wanted = {way->hop.gateway, {{0}}};

    if (gateway) {
        bool in_doubt = is_in_doubt(way);

        if (now - watch->reflected_at < IDLE_AFTER)
            neighbour_tend(engine_neighbours(watch->tester->engine, 0), gateway,
                           in_doubt ? now - way->since + 1 : 0, now);
        if (gateway->unanswered <= DEAD_AFTER && (in_doubt || !mac_address_is_set(&gateway->mac)))
            return;
        if (gateway->unanswered <= DEAD_AFTER)
            wanted.mac = gateway->mac;
    }
    if (way->answered && memcmp(&wanted, &way->in_use, sizeof(wanted)) == 0)
        return;
    return_routes_answer(&watch->routes, &way->question, &wanted.mac);
    if (way->answered)
        record(watch, way, &wanted, now);
    way->in_use = wanted;
    way->answered = true;
}

void return_watch_poll(struct return_watch *watch, bool routes_changed)
{
    uint64_t reflected = engine_counter(watch->tester->engine, COUNTER_REFLECTED);
    struct return_question questions[QUESTIONS_PER_POLL];
    unsigned count = rte_ring_sc_dequeue_burst_elem(watch->routes.questions, questions,
                                                    sizeof(*questions), QUESTIONS_PER_POLL, NULL);
    nanos_t now = host_now();

    if (reflected != watch->reflected)
        watch->reflected_at = now;
    watch->reflected = reflected;
    for (unsigned i = 0; i < count; i++) {
        struct return_way *way = &watch->ways[questions[i].slot];

        *way = (struct return_way){.question = questions[i], .since = now, .hop = way->hop};
        ask_kernel(watch, way);
    }
    for (struct return_way *way = watch->ways; way < watch->ways + RETURN_SLOTS; way++) {
        if (way->since && routes_changed)
            ask_kernel(watch, way);
        if (way->since)
            tend(watch, way, now);
    }
}

json_t *return_watch_changes(const struct return_watch *watch)
{
    return watch ? json_deep_copy(watch->changes) : json_array();
}

void return_watch_free(struct return_watch *watch)
{
    if (!watch)
        return;
    for (unsigned i = 0; i < RETURN_SLOTS; i++)
        next_hop_release(&watch->ways[i].hop);
    rte_ring_free(watch->routes.questions);
    json_decref(watch->changes);
    free(watch);
}
