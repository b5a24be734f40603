#include "engine/reflector/control_sessions.h"

#include <stdlib.h>

struct control_sessions *control_sessions_create(unsigned most)
{
    return calloc(1, sizeof(struct control_sessions) + most * sizeof(struct control_session *));
}

/* Where the key is, or would go. */
static unsigned place_of(const struct control_sessions *table, const struct flow_key *key)
{
    unsigned low = 0;

    for (unsigned high = table->count; low < high;) {
        unsigned middle = (low + high) / 2;

        if (memcmp(&table->entries[middle]->key, key, sizeof(*key)) < 0)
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

struct control_session *control_sessions_find(const struct control_sessions *table,
                                              const struct frame_view *view)
{
    if (table->count == 0 || view->protocol != IPPROTO_UDP || view->l4_length < UDP_SIZE)
        return NULL;

    struct flow_key key = flow_key_of(view, 0, false);
    unsigned place = place_of(table, &key);

    if (place == table->count || memcmp(&table->entries[place]->key, &key, sizeof(key)) != 0)
        return NULL;
    return table->entries[place];
}
