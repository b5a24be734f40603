#include "port/sim/path.h"

#include <string.h>

#include "port/dpdk/ethdev.h"

/* Converting to ticks and back can move a time by this much, which must not queue the frame. */
#define LINE_TOLERANCE 4
/* How long a frame waits for another to overtake it. */
#define REORDER_MAX_WAIT (250 * MILLISECOND)

void path_configure(struct sim_path *path, const struct sim_link_options *link, unsigned direction,
                    _Atomic nanos_t *origin)
{
    const struct sim_path_options *options = &link->paths[direction];

    path->link = link;
    path->options = options;
    path->origin = origin;
    path->direction = (uint8_t)direction;
    path->byte_time = wire_byte_time((uint64_t)link->speed.value);
    path->random = random_seeded((uint64_t)link->seed, 0x70617468 + direction);
    path->committed = bucket_of(options->police, options->police_burst, link->speed.value);
    path->excess = bucket_of(options->police_excess, options->police_burst, link->speed.value);
    path->queue = bucket_of(options->bottleneck, options->buffer, link->speed.value);
}

bool path_in_window(const struct sim_path *path, struct sim_window window, nanos_t time)
{
    nanos_t origin = atomic_load_explicit(path->origin, memory_order_relaxed);

    return origin != 0 && time - origin >= window.from && time - origin < window.to;
}

nanos_t path_depart(struct sim_path *path, nanos_t time, unsigned length)
{
    nanos_t free = path->line_free + (path->line_fraction > 0);

    if (free < time - LINE_TOLERANCE) {
        path->line_free = time;
        path->line_fraction = 0;
    }

    uint64_t span = path->line_fraction + path->byte_time * (length + FCS_SIZE + LINE_OVERHEAD);

    path->line_free += (nanos_t)(span >> 32);
    path->line_fraction = (uint32_t)span;
    return free > time + LINE_TOLERANCE ? free : time;
}

static nanos_t up_to(struct sim_path *path, nanos_t most)
{
    return most ? (nanos_t)random_below(&path->random, (uint64_t)most + 1) : 0;
}

static bool is_listed(const struct sim_ranges *list, int64_t number)
{
    for (unsigned i = 0; i < list->count; i++)
        if (number >= list->ranges[i].first && number <= list->ranges[i].last)
            return true;
    return false;
}

/* Neighbour discovery is spared, so that it neither fails at random nor shifts the numbers. */
static bool is_test_packet(enum frame_kind kind, const struct frame_view *view)
{
    enum { FIRST_DISCOVERY_TYPE = 130 };

    return kind == FRAME_IP && view->l4_length > 0 &&
           !(view->protocol == IPPROTO_ICMPV6 && view->data[view->l4] >= FIRST_DISCOVERY_TYPE);
}

/* RFC 4115: green frames may take from either bucket, and yellow ones only from the second. */
static bool conforms(struct sim_path *path, const struct frame_view *view, nanos_t time)
{
    unsigned size = view->length + FCS_SIZE;
    bool yellow = view->tos >> 2 == path->options->police_yellow;

    return (!yellow && bucket_take(&path->committed, time, size, NULL)) ||
           (path->excess.depth > 0 && bucket_take(&path->excess, time, size, NULL));
}

/* Gilbert's model. A burst ends with the chance 1 / loss_burst at each packet, and begins so often
 * that the share `loss` of all packets are in one. */
static bool is_lost_by_chance(struct sim_path *path)
{
    double loss = path->options->loss, length = (double)path->options->loss_burst;

    if (length == 0 || loss >= 1)
        return random_chance(&path->random, loss);

    double begins = loss / (length * (1 - loss));
    double ends = begins > 1 ? (1 - loss) / loss : 1 / length;

    path->in_loss_burst = random_chance(&path->random, path->in_loss_burst ? 1 - ends : begins);
    return path->in_loss_burst;
}

static bool survives(struct sim_path *path, const struct frame_view *view, int64_t number,
                     nanos_t time, nanos_t *wait)
{
    const struct sim_path_options *options = path->options;

    if (is_lost_by_chance(path) || is_listed(&options->drop, number) ||
        (options->drop_every && (number + 1) % options->drop_every == 0) ||
        path_in_window(path, options->outage, time) || path_in_window(path, path->link->down, time))
        return false;
    if ((options->hops && view->ttl <= options->hops) ||
        (options->mtu && view->l4 - view->l3 + view->l4_length > options->mtu))
        return false;
    return conforms(path, view, time) &&
           bucket_take(&path->queue, time, view->length + FCS_SIZE, wait);
}

static void rewrite_headers(const struct sim_path_options *options, struct frame_view *view)
{
    if (options->dscp != SIM_UNSET)
        view->tos = (uint8_t)(options->dscp << 2 | (view->tos & 3));
    if (options->ecn != SIM_UNSET)
        view->tos = (uint8_t)((view->tos & ~3) | options->ecn);
    view->ttl -= (uint8_t)options->hops;
    if (options->dscp != SIM_UNSET || options->ecn != SIM_UNSET || options->hops)
        frame_update_ip(view);
}

/* Afterwards only the view's data and length hold. */
static void rewrite_tags(const struct sim_path_options *options, struct frame_view *view)
{
    if (options->pop_vlan && view->tags_end > ETHER_TYPE) {
        memmove(view->data + ETHER_TYPE, view->data + ETHER_TYPE + TAG_SIZE,
                view->length - ETHER_TYPE - TAG_SIZE);
        view->length = (uint16_t)RTE_MAX(view->length - TAG_SIZE, MIN_FRAME_LENGTH);
    }
    if (options->push_vlan != SIM_UNSET) {
        view->data = memmove(view->data - TAG_SIZE, view->data, ETHER_TYPE);
        view->length += TAG_SIZE;
        put16(view->data + ETHER_TYPE, TYPE_VLAN);
        put16(view->data + ETHER_TYPE + 2, (uint16_t)options->push_vlan);
    }
}

static void launch(struct sim_path *path, struct sim_frame *packet, const uint8_t *data)
{
    const struct sim_link_options *link = path->link;

    packet->stamp_error =
        (int32_t)(link->stamp_bias + up_to(path, 2 * link->stamp_noise) - link->stamp_noise);
    delay_line_put(&path->line, packet, data);
}

/* Sends a frame right behind the one that `packet` describes. */
static void follow(struct sim_path *path, struct sim_frame *packet, const uint8_t *data,
                   uint16_t length)
{
    packet->arrival += wire_span(path->byte_time, length + FCS_SIZE + LINE_OVERHEAD);
    packet->length = length;
    packet->yields = false;
    launch(path, packet, data);
}

static void carry(struct sim_path *path, struct frame_view *view, int64_t number,
                  struct sim_frame *packet)
{
    const struct sim_path_options *options = path->options;

    rewrite_headers(options, view);
    packet->damaged = random_chance(&path->random, options->corrupt);
    if (packet->damaged)
        view->data[view->l4 + view->l4_length - 1] ^= 1;
    rewrite_tags(options, view);

    bool doubled = random_chance(&path->random, options->duplicate);

    packet->length = view->length;
    packet->arrival +=
        up_to(path, options->jitter) + wire_span(path->byte_time, view->length + FCS_SIZE);
    packet->yields =
        (random_chance(&path->random, options->reorder) || is_listed(&options->swap, number)) &&
        !doubled;
    launch(path, packet, view->data);
    if (doubled)
        follow(path, packet, view->data, view->length);
    if (number == options->replay) {
        path->replay_length = view->length;
        path->replay_damaged = packet->damaged;
        memcpy(path->replay, view->data, view->length);
    }
}

static void account_for_entry(const struct sim_path *path, const struct frame_view *view,
                              uint32_t number, nanos_t departure)
{
    const struct sim_frame *request = path->answering;
    bool numbered = view->protocol == IPPROTO_UDP && view->length >= view->l4 + UDP_SIZE + 4;

    sim_account_add(path->account,
                    (struct sim_event){
                        .time = departure,
                        .number = number,
                        .kind = SIM_ENTERED,
                        .direction = path->direction,
                        .size = (uint16_t)(view->length + FCS_SIZE),
                        .seq = numbered ? get32(view->data + view->l4 + UDP_SIZE) : 0,
                        .src_port = numbered ? get16(view->data + view->l4) : 0,
                        .is_answer = request != NULL,
                        .request = request ? request->number : 0,
                        .request_arrived = request ? request->arrival : 0,
                    });
}

static void account_for_arrival(const struct sim_path *path, const struct sim_frame *packet)
{
    sim_account_add(path->account, (struct sim_event){
                                       .time = packet->arrival,
                                       .number = packet->number,
                                       .kind = packet->damaged ? SIM_ARRIVED_DAMAGED : SIM_ARRIVED,
                                       .direction = path->direction,
                                   });
}

void path_send(struct sim_path *path, uint8_t *data, uint16_t length, nanos_t departure)
{
    const struct sim_path_options *options = path->options;
    struct sim_frame packet = {.earliest = departure + options->delay, .length = length};
    struct frame_view view;
    nanos_t wait = 0;

    packet.arrival = packet.earliest;
    packet.is_test = is_test_packet(frame_parse(data, length, &view), &view);
    if (!packet.is_test) {
        packet.arrival += wire_span(path->byte_time, length + FCS_SIZE);
        if (!path_in_window(path, path->link->down, departure))
            delay_line_put(&path->line, &packet, data);
        return;
    }

    int64_t number = path->packets++;

    packet.number = (uint32_t)number;
    if (path->account)
        account_for_entry(path, &view, packet.number, departure);
    if (number == 0)
        atomic_compare_exchange_strong(path->origin, &(nanos_t){0}, departure);
    if (survives(path, &view, number, departure, &wait)) {
        packet.arrival += wait;
        carry(path, &view, number, &packet);
    }
    if (path->replay_length && number == RTE_MAX(options->replay, options->replay_after)) {
        packet.number = (uint32_t)options->replay;
        packet.damaged = path->replay_damaged;
        follow(path, &packet, path->replay, path->replay_length);
    }
}

static void release_held(struct sim_path *path, nanos_t arrival)
{
    path->held->arrival = arrival;
    path->held->yields = false;
    delay_line_requeue(&path->line, path->held);
    path->held = NULL;
}

struct sim_frame *path_receive(struct sim_path *path, nanos_t until)
{
    for (;;) {
        struct sim_frame *packet = delay_line_peek(&path->line);

        if (path->held) {
            nanos_t deadline = path->held->arrival + REORDER_MAX_WAIT;

            if (deadline <= until && (!packet || packet->arrival > deadline)) {
                release_held(path, deadline);
                continue;
            }
        }
        if (!packet || sim_frame_seen_at(packet) > until)
            return NULL;
        delay_line_pop(&path->line);
        if (path->held && packet->is_test) {
            release_held(path, packet->arrival + 1);
        } else if (packet->yields) {
            path->held = packet;
            continue;
        }
        if (path->account && packet->is_test)
            account_for_arrival(path, packet);
        return packet;
    }
}
