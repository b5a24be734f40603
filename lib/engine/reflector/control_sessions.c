#include "engine/reflector/control_sessions.h"

#include <stdlib.h>

struct control_sessions *control_sessions_create(unsigned most)
{
    return calloc(1, sizeof(struct control_sessions) + most * sizeof(struct control_session *));
}

static unsigned address_size(const struct flow_key *key)
{
    return key->version == 4 ? 4 : 16;
}

static int compare_receivers(const struct flow_key *a, const struct flow_key *b)
{
    unsigned size = address_size(a);
    int order = memcmp((const uint8_t *)&a->ports + 2, (const uint8_t *)&b->ports + 2, 2);

    if (order == 0)
        order = a->version - b->version;
    return order ? order : memcmp(a->addresses + size, b->addresses + size, size);
}

/* All but the sender's port. */
static int compare_hosts(const struct flow_key *a, const struct flow_key *b)
{
    int order = compare_receivers(a, b);

    return order ? order : memcmp(a->addresses, b->addresses, address_size(a));
}

static int compare(const struct flow_key *a, const struct flow_key *b)
{
    int order = compare_hosts(a, b);

    return order ? order : memcmp(&a->ports, &b->ports, 2);
}

/* Where the key is, or would go. */
static unsigned place_of(const struct control_sessions *table, const struct flow_key *key)
{
    unsigned low = 0;

    for (unsigned high = table->count; low < high;) {
        unsigned middle = (low + high) / 2;

        if (compare(&table->entries[middle]->key, key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void control_sessions_toggle(struct control_sessions *to, const struct control_sessions *from,
                             struct control_session *session)
{
    unsigned place = place_of(from, &session->key);
    bool present = place < from->count && from->entries[place] == session;

    to->count = 0;
    for (unsigned i = 0; i < place; i++)
        to->entries[to->count++] = from->entries[i];
    if (!present)
        to->entries[to->count++] = session;
    for (unsigned i = place + present; i < from->count; i++)
        to->entries[to->count++] = from->entries[i];
}

struct flow_key control_session_key(const struct ip_address *sender, uint16_t sender_port,
                                    const struct ip_address *receiver, uint16_t receiver_port)
{
    uint8_t head[PROBE_HEAD_SIZE];
    struct frame_view view = frame_write_headers(
        head, &(struct frame_route){.src = *sender, .dst = *receiver}, IPPROTO_UDP, UDP_SIZE);

    put16(head + view.l4, sender_port);
    put16(head + view.l4 + 2, receiver_port);
    return flow_key_of(&view, 0, false);
}

/* Opening a request overwrites it, so this takes a copy. */
static bool has_key_of(const struct control_session *session, const struct frame_view *view)
{
    uint8_t copy[SECURED_SIZE];
    unsigned size = RTE_MIN((unsigned)view->l4_length - UDP_SIZE, (unsigned)sizeof(copy));

    memcpy(copy, view->data + view->l4 + UDP_SIZE, size);
    return packet_auth_open(session->packet_auth, &session->format, PACKET_REQUEST, copy, size);
}

/* Between two addresses, at most one such session on a receiver's port is without a key. */
static struct control_session *find_behind_nat(const struct control_sessions *table,
                                               struct flow_key key, const struct frame_view *view)
{
    struct control_session *found = NULL;

    memset(&key.ports, 0, 2);
    for (unsigned i = place_of(table, &key);
         i < table->count && compare_hosts(&table->entries[i]->key, &key) == 0; i++) {
        struct control_session *session = table->entries[i];
        uint16_t port = atomic_load_explicit(&session->heard_port, memory_order_relaxed);

        if (!session->behind_nat)
            continue;
        if (port ? port == get16(view->data + view->l4)
                 : session->packet_auth && has_key_of(session, view))
            return session;
        if (!port && !session->packet_auth)
            found = session;
    }
    return found;
}

struct control_session *control_sessions_find(const struct control_sessions *table,
                                              const struct frame_view *view)
{
    if (table->count == 0 || view->protocol != IPPROTO_UDP || view->l4_length < UDP_SIZE)
        return NULL;

    struct flow_key key = flow_key_of(view, 0, false);
    unsigned place = place_of(table, &key);

    if (place < table->count && compare(&table->entries[place]->key, &key) == 0)
        return table->entries[place];

    return find_behind_nat(table, key, view);
}

bool control_sessions_use_port(const struct control_sessions *table,
                               const struct ip_address *address, uint16_t port)
{
    struct flow_key key =
        control_session_key(&(struct ip_address){.version = address->version}, 0, address, port);
    unsigned place = place_of(table, &key);

    return place < table->count && compare_receivers(&table->entries[place]->key, &key) == 0;
}
