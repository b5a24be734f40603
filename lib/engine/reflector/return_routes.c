#include "engine/reflector/return_routes.h"

#include <netinet/in.h>

struct answer {
    struct mac_address mac;
    uint16_t serial;
};

_Static_assert(sizeof(struct answer) == sizeof(uint64_t), "an answer is stored in one go");

void return_routes_answer(struct return_routes *routes, const struct return_question *question,
                          const struct mac_address *mac)
{
    struct answer answer = {*mac, question->serial};
    uint64_t word;

    memcpy(&word, &answer, sizeof(word));
    if (atomic_exchange(&routes->answers[question->slot], word) != word)
        atomic_fetch_add(&routes->generation, 1);
}

static struct mac_address mac_of(const struct return_routes *routes, unsigned slot)
{
    uint64_t word = atomic_load(&routes->answers[slot]);
    struct answer answer;

    memcpy(&answer, &word, sizeof(answer));
    return answer.serial == routes->slots[slot].serial ? answer.mac : routes->slots[slot].meanwhile;
}

static bool has_same_ends(const struct return_key *a, const struct return_key *b)
{
    return ip_address_equal(&a->query.dst, &b->query.dst) &&
           ip_address_equal(&a->query.src, &b->query.src) &&
           memcmp(&a->came_from, &b->came_from, sizeof(a->came_from)) == 0;
}

static struct mac_address look_up(struct return_routes *routes, const struct return_key *key)
{
    const struct ip_address *dst = &key->query.dst;
    unsigned bucket = sum_fold(sum_bytes(0, dst->bytes, sizeof(dst->bytes))) % 251 % RETURN_BUCKETS;
    struct mac_address meanwhile = {0};

    for (unsigned slot = bucket * RETURN_WAYS; slot < (bucket + 1) * RETURN_WAYS; slot++) {
        if (!has_same_ends(&routes->slots[slot].key, key))
            continue;
        meanwhile = mac_of(routes, slot);
        if (memcmp(&routes->slots[slot].key, key, sizeof(*key)) == 0)
            return meanwhile;
    }

    unsigned slot = bucket * RETURN_WAYS + routes->next_way[bucket] % RETURN_WAYS;
    struct return_question question = {*key, (uint16_t)(routes->slots[slot].serial + 1), slot};
    if (rte_ring_sp_enqueue_elem(routes->questions, &question, sizeof(question)) == 0) {
        routes->slots[slot] = (struct return_slot){*key, meanwhile, question.serial};
        routes->next_way[bucket]++;
    }
    return meanwhile;
}

void return_routes_apply(struct return_routes *routes, const struct frame_view *reply)
{
    const uint8_t *udp = reply->data + reply->l4;
    struct return_key key = {.query = {frame_src(reply), frame_dst(reply), reply->tos, IPPROTO_UDP,
                                       get16(udp), get16(udp + 2)}};

    memcpy(&key.came_from, reply->data, sizeof(key.came_from));

    struct mac_address mac = look_up(routes, &key);
    if (mac_address_is_set(&mac))
        memcpy(reply->data, &mac, sizeof(mac));
}
