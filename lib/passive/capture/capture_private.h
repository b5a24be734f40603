/* What the readers of the two formats share. */
#pragma once

#include <string.h>

#include "passive/capture/capture.h"

/* Twice the largest packet that Linux's segmentation offload makes. */
#define CAPTURE_MAX_FRAME (1U << 20)

struct capture_interface {
    uint16_t link_type;
    uint64_t ticks_per_second;
    nanos_t tick;     /* 0 if a tick is not a whole number of nanoseconds */
    int64_t offset_s; /* if_tsoffset */
    uint64_t dropped;
};

struct capture {
    struct source source;
    char *name;
    bool pcapng;
    bool swapped;
    nanos_t resolution;

    struct capture_interface classic; /* pcap */
    unsigned record_header;

    struct capture_interface *interfaces; /* pcapng: those of this section */
    uint32_t interface_count;
    bool knows_drops;
    uint64_t dropped;
};

static inline uint16_t capture_u16(const struct capture *capture, const uint8_t *bytes)
{
    uint16_t value;

    memcpy(&value, bytes, sizeof(value));
    return capture->swapped ? __builtin_bswap16(value) : value;
}

static inline uint32_t capture_u32(const struct capture *capture, const uint8_t *bytes)
{
    uint32_t value;

    memcpy(&value, bytes, sizeof(value));
    return capture->swapped ? __builtin_bswap32(value) : value;
}

/* What it means that the source gave too few bytes. */
enum capture_step capture_ran_out(struct capture *capture, bool in_record, struct error *err);
enum capture_step capture_damaged(const struct capture *capture, const char *what, uint64_t value,
                                  struct error *err);

enum capture_step pcapng_next(struct capture *capture, struct link_frame *frame, struct error *err);
