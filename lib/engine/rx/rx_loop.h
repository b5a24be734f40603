/* The parts from which a protocol makes its protocol_ops.receive_burst. */
#pragma once

#include "engine/worker.h"

PER_PACKET bool rx_checksum_ok(const struct header_cache *cache, bool tiny, unsigned version,
                               const struct rte_mbuf *frame, const uint8_t *udp)
{
    return header_cache_checksum_ok(cache, tiny, udp) || frame_checksum_is_unfinished(frame) ||
           (version == 4 && raw16(udp + UDP_CHECKSUM) == 0);
}

/* Gives record() the UDP payload of each frame from `at` on, while the frames have the cached
 * headers, and returns the index of the first that has not. record() is inlined. */
PER_PACKET unsigned rx_loop(struct queue_ctx *ctx, const struct burst *burst, unsigned at,
                            void (*record)(struct recorder *recorder, const struct match *match,
                                           uint8_t *payload, nanos_t time, bool untimed))
{
    const struct header_cache *cache = &ctx->receiver.cache;
    const struct match *match = &ctx->receiver.last;
    struct recorder *recorder = &ctx->worker->recorder;

    for (; at < burst->count; at++) {
        const struct rte_mbuf *frame = burst->frames[at];
        uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
        uint8_t *udp = data + cache->l4;
        bool untimed = burst->stamps[at] == NANOS_UNDEFINED;

        if (unlikely(!header_cache_match(cache, data, frame->data_len)))
            break;
        if (unlikely(!rx_checksum_ok(cache, false, match->version, frame, udp)))
            counter_add_shared(&match->flow->corrupt);
        else
            record(recorder, match, udp + UDP_SIZE, untimed ? burst->now : burst->stamps[at],
                   untimed);
    }
    return at;
}
