#include "engine/slow_path/neighbour_table.h"

#include "engine/slow_path/neighbours.h"

/* The shortest time for which Linux and RFC 4861 6.3.2 take a neighbour to be reachable. */
#define REACHABLE_TIME (15 * SECOND)

/* Questions come quickly at first, and then once a second (RFC 1122 2.3.2.1). */
#define UNKNOWN_PERIOD (250 * MILLISECOND)
#define UNKNOWN_QUESTIONS 12
#define DOUBT_PERIOD (100 * MILLISECOND)
#define DOUBT_TIME (2 * SECOND)
#define USUAL_PERIOD SECOND

/* Where several hosts answer one question, the first one's address holds for this long. */
#define LOCK_TIME SECOND

#define VLAN_ID_BITS 12

/* The IDs of a frame's tags as one number, without a priority tag's 0. */
static uint32_t add_vlan(uint32_t vlans, uint16_t tag)
{
    uint32_t id = tag & ((1U << VLAN_ID_BITS) - 1);

    return id ? vlans << VLAN_ID_BITS | id : vlans;
}

static uint32_t vlans_of_route(const struct frame_route *route)
{
    uint32_t vlans = 0;

    for (unsigned i = 0; i < route->vlan_count; i++)
        vlans = add_vlan(vlans, route->vlans[i]);
    return vlans;
}

static uint32_t vlans_of_frame(const struct frame_view *view)
{
    uint32_t vlans = 0;

    for (unsigned at = ETHER_TYPE; at < view->tags_end; at += TAG_SIZE)
        vlans = add_vlan(vlans, get16(view->data + at + 2));
    return vlans;
}

struct neighbour *neighbour_acquire(struct neighbour_table *table, const struct frame_route *from,
                                    const struct ip_address *address)
{
    struct neighbour *spare = NULL;

    for (struct neighbour *entry = table->entries; entry < table->entries + table->end; entry++) {
        if (entry->users == 0) {
            spare = entry;
        } else if (ip_address_equal(&entry->address, address) &&
                   vlans_of_route(&entry->from) == vlans_of_route(from)) {
            entry->users++;
            return entry;
        }
    }
    if (!spare && table->end < NEIGHBOUR_TABLE_SIZE)
        spare = &table->entries[table->end++];
    if (spare)
        *spare = (struct neighbour){
            .users = 1, .address = *address, .from = *from, .answer_vlans = vlans_of_route(from)};
    return spare;
}

void neighbour_release(struct neighbour *neighbour)
{
    if (neighbour)
        neighbour->users--;
}

static bool is_from(const struct neighbour *entry, const struct neighbour_message *message,
                    uint32_t vlans)
{
    bool first_answer = !mac_address_is_set(&entry->mac) && entry->unanswered > 0 &&
                        !message->is_question && !message->is_announcement;

    return entry->users > 0 && ip_address_equal(&entry->address, &message->sender) &&
           (vlans == entry->answer_vlans || vlans == vlans_of_route(&entry->from) || first_answer);
}

static void hear(struct neighbour *entry, const struct neighbour_message *message, uint32_t vlans,
                 nanos_t now)
{
    bool known = mac_address_is_set(&entry->mac);

    if (memcmp(&entry->mac, &message->sender_mac, sizeof(entry->mac)) != 0) {
        bool asked_for = entry->unanswered > 0;
        bool insists = message->is_announcement || now - entry->confirmed > LOCK_TIME;

        if (entry->permanent || (known && !asked_for && !(insists && message->overrides)))
            return;
        entry->mac = message->sender_mac;
        entry->announced = message->is_announcement;
    }
    if (!known)
        entry->answer_vlans = vlans;
    entry->confirmed = now;
    entry->unanswered = 0;
}

void neighbour_table_hear(struct neighbour_table *table, const struct frame_view *view,
                          const struct neighbour_message *message, nanos_t now)
{
    uint32_t vlans = vlans_of_frame(view);

    if (!mac_address_is_set(&message->sender_mac))
        return;
    for (struct neighbour *entry = table->entries; entry < table->entries + table->end; entry++)
        if (is_from(entry, message, vlans))
            hear(entry, message, vlans, now);
}

/* An IPv4 route may lead to an IPv6 router (RFC 8950), which is asked from a link-local address
 * made of the MAC address (RFC 4291 appendix A). */
static struct ip_address link_local_of(const struct mac_address *mac)
{
    const uint8_t *b = mac->bytes;

    return (struct ip_address){
        {0xfe, 0x80, [8] = b[0] ^ 2, b[1], b[2], 0xff, 0xfe, b[3], b[4], b[5]}, 6};
}

/* RFC 4861 7.3.3: an entry that is only old is first checked without a broadcast. */
static void ask(struct neighbours *neighbours, struct neighbour *neighbour, bool by_unicast)
{
    uint8_t question[NEIGHBOUR_MAX_LENGTH];
    struct frame_route from = neighbour->from;

    if (from.src.version != neighbour->address.version)
        from.src = link_local_of(&from.src_mac);

    uint16_t length = neighbour_write_question(question, &from, &neighbour->address);
    if (by_unicast)
        memcpy(question, &neighbour->mac, sizeof(neighbour->mac));
    neighbours_post_copy(neighbours, question, length);
}

void neighbour_tend(struct neighbours *neighbours, struct neighbour *neighbour, nanos_t silence,
                    nanos_t now)
{
    bool known = mac_address_is_set(&neighbour->mac);
    nanos_t period = USUAL_PERIOD;

    if (neighbour->permanent ||
        (known && silence == 0 && now - neighbour->confirmed < REACHABLE_TIME))
        return;
    if (!known && neighbour->unanswered < UNKNOWN_QUESTIONS)
        period = UNKNOWN_PERIOD;
    else if (known && silence > 0 && silence < DOUBT_TIME)
        period = DOUBT_PERIOD;
    if (now - neighbour->asked < period)
        return;
    ask(neighbours, neighbour, known && silence == 0 && neighbour->unanswered == 0);
    neighbour->asked = now;
    neighbour->unanswered++;
}
