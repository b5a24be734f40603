#include "engine/flow_table.h"

#include <rte_hash.h>
#include <stdio.h>

#include "packet/icmp.h"
#include "packet/query/echo.h"
#include "packet/twamp/reflect_plain.h"

#define KEYS_PER_FLOW 4
#define LEAST_ENTRIES 64

/* An echo has a type and an identifier in place of ports. */
static uint32_t echo_key(uint8_t type, uint16_t identifier)
{
    return (uint32_t)type << 16 | identifier;
}

struct flow_key flow_key_of(const struct frame_view *view, unsigned port, bool outbound)
{
    struct flow_key key = {
        .ports = raw32(view->data + view->l4),
        .version = view->version,
        .protocol = view->protocol,
        .port = (uint8_t)port,
        .outbound = outbound,
    };

    if (frame_is_icmp(view) && view->l4_length >= ICMP_SIZE)
        key.ports = echo_key(view->data[view->l4], get16(view->data + view->l4 + ECHO_IDENTIFIER));
    if (view->version == 4)
        memcpy(key.addresses, frame_addresses(view), 8);
    else
        memcpy(key.addresses, frame_addresses(view), 32);
    return key;
}

struct rte_hash *flow_hash_create(uint32_t entries, int numa_node)
{
    static unsigned serial;
    char name[RTE_HASH_NAMESIZE];

    snprintf(name, sizeof(name), "flows%u", serial++);
    /* Extendable buckets: an insertion then fails only when every entry is taken. */
    return rte_hash_create(&(struct rte_hash_parameters){
        .name = name,
        .entries = RTE_MAX(entries, (uint32_t)LEAST_ENTRIES),
        .key_len = sizeof(struct flow_key),
        .socket_id = numa_node,
        .extra_flag = RTE_HASH_EXTRA_FLAGS_EXT_TABLE,
    });
}

struct flow *flow_table_find(const struct flow_table *table, const struct flow_key *key)
{
    void *flow;

    return rte_hash_lookup_data((const struct rte_hash *)table, key, &flow) < 0 ? NULL : flow;
}

static int add_key(struct flow_table *table, struct flow *flow, struct flow_key key,
                   struct error *err)
{
    const struct flow *other = flow_table_find(table, &key);

    if (other && other != flow)
        return error_set(err, STATUS_BAD_INPUT,
                         "the packets of streams \"%s\" and \"%s\" could not be told apart; give "
                         "them different values of src_port",
                         other->spec.settings->name, flow->spec.settings->name);
    return rte_hash_add_key_data((struct rte_hash *)table, &key, flow) ? error_no_memory(err) : 0;
}

/* The far end may answer an echo request, or else return it as it is. */
static int add_echo_replies(struct flow_table *table, struct flow *flow, struct frame_view *view,
                            struct error *err)
{
    frame_swap_addresses(view);

    struct flow_key key = flow_key_of(view, flow->spec.rx_port, false);
    if (!flow->spec.has_server && add_key(table, flow, key, err))
        return -1;
    key.ports = echo_key(icmp_echo_reply_type(view->version), flow->spec.probe.src_port);
    return add_key(table, flow, key, err);
}

static int add_flow(struct flow_table *table, struct flow *flow, struct error *err)
{
    const struct flow_spec *spec = &flow->spec;
    bool returns_as_sent = spec->peer != PEER_REFLECTOR && !spec->has_server;
    uint8_t head[SETTINGS_MAX_FRAME];
    uint16_t length = flow->templates[0].length;
    struct frame_view view;

    if (flow->ops.sample_frame)
        length = flow->ops.sample_frame(flow, head);
    else
        memcpy(head, flow->templates[0].head, PROBE_HEAD_SIZE);
    frame_parse(head, length, &view);
    if (add_key(table, flow, flow_key_of(&view, spec->tx_port, true), err))
        return -1;

    /* Loopback devices differ: they swap only MAC addresses, or IP addresses too, or also ports. */
    if (returns_as_sent && add_key(table, flow, flow_key_of(&view, spec->rx_port, false), err))
        return -1;
    if (spec->peer == PEER_SELF)
        return 0;
    if (frame_is_icmp(&view))
        return add_echo_replies(table, flow, &view, err);
    reflect_loopback(&view);

    struct flow_key swapped = flow_key_of(&view, spec->rx_port, false);
    if (add_key(table, flow, swapped, err))
        return -1;
    swapped.ports = swapped.ports << 16 | swapped.ports >> 16;
    return returns_as_sent ? add_key(table, flow, swapped, err) : 0;
}

struct flow_table *flow_table_create(struct flow *const *flows, unsigned count, int numa_node,
                                     struct error *err)
{
    struct flow_table *table = (void *)flow_hash_create(count * KEYS_PER_FLOW, numa_node);

    if (!table) {
        error_no_memory(err);
        return NULL;
    }
    for (unsigned i = 0; i < count; i++) {
        if (add_flow(table, flows[i], err)) {
            flow_table_destroy(table);
            return NULL;
        }
    }
    return table;
}

void flow_table_destroy(struct flow_table *table)
{
    rte_hash_free((struct rte_hash *)table);
}
