/* Reads pcapng: any number of sections, each with its own byte order and interfaces. */
#include <stdlib.h>

#include "passive/capture/capture_private.h"

enum pcapng_block_type {
    BLOCK_INTERFACE = 1,
    BLOCK_OLD_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_STATISTICS = 5,
    BLOCK_PACKET = 6,
    BLOCK_SECTION = 0x0a0d0d0a,
};

enum option_code {
    OPTION_END = 0,
    ISB_IFDROP = 5,
    ISB_OSDROP = 7,
    IF_TSRESOL = 9,
    IF_TSOFFSET = 14
};

#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define BLOCK_OVERHEAD 12 /* the type, and the length before and after the body */
#define MAX_SKIPPED_BLOCK (128U << 20)
#define MAX_INTERFACES 65536

struct span {
    const uint8_t *bytes;
    uint32_t size;
};

static uint64_t read_u64(const struct capture *capture, const uint8_t *bytes)
{
    uint64_t value;

    memcpy(&value, bytes, sizeof(value));
    return capture->swapped ? __builtin_bswap64(value) : value;
}

/* The value of the option with this code and size, among those that start at offset. */
static const uint8_t *find_option(const struct capture *capture, struct span body, uint32_t offset,
                                  enum option_code code, uint16_t size)
{
    while (offset + 4 <= body.size) {
        uint16_t found = capture_u16(capture, body.bytes + offset);
        uint16_t length = capture_u16(capture, body.bytes + offset + 2);

        offset += 4;
        if (found == OPTION_END || length > body.size - offset)
            break;
        if (found == code && length == size)
            return body.bytes + offset;
        offset += (length + 3U) & ~3U;
    }
    return NULL;
}

/* if_tsresol is a negative power of ten, or of two if its top bit is set. 0 if out of range. */
static uint64_t ticks_per_second(uint8_t resolution)
{
    uint64_t base = resolution & 0x80 ? 2 : 10;
    uint64_t ticks = 1;

    for (unsigned i = 0; i < (resolution & 0x7fU); i++)
        if (__builtin_mul_overflow(ticks, base, &ticks))
            return 0;
    return ticks;
}

static enum capture_step add_interface(struct capture *capture, struct span body, struct error *err)
{
    const uint8_t *resolution = find_option(capture, body, 8, IF_TSRESOL, 1);
    const uint8_t *offset = find_option(capture, body, 8, IF_TSOFFSET, 8);
    uint8_t exponent = resolution ? *resolution : 6;
    uint64_t ticks = ticks_per_second(exponent);

    if (ticks == 0)
        return capture_damaged(capture, "a time resolution of", exponent, err);
    if (capture->interface_count == MAX_INTERFACES)
        return capture_damaged(capture, "more interfaces than", MAX_INTERFACES, err);

    struct capture_interface *grown =
        reallocarray(capture->interfaces, capture->interface_count + 1, sizeof(*grown));

    if (!grown) {
        error_no_memory(err);
        return CAPTURE_DAMAGED;
    }
    capture->interfaces = grown;
    if ((SECOND - 1) / ticks + 1 > (uint64_t)capture->resolution)
        capture->resolution = (nanos_t)((SECOND - 1) / ticks + 1);
    grown[capture->interface_count++] = (struct capture_interface){
        .link_type = capture_u16(capture, body.bytes),
        .ticks_per_second = ticks,
        .tick = SECOND % ticks == 0 ? (nanos_t)(SECOND / ticks) : 0,
        .offset_s = offset ? (int64_t)read_u64(capture, offset) : 0,
    };
    return CAPTURE_END;
}

/* An interface's statistics are totals, and may be written more than once. */
static void add_statistics(struct capture *capture, struct span body)
{
    uint32_t index = capture_u32(capture, body.bytes);
    const uint8_t *by_interface = find_option(capture, body, 12, ISB_IFDROP, 8);
    const uint8_t *by_system = find_option(capture, body, 12, ISB_OSDROP, 8);

    if (index >= capture->interface_count || (!by_interface && !by_system))
        return;

    uint64_t total = (by_interface ? read_u64(capture, by_interface) : 0) +
                     (by_system ? read_u64(capture, by_system) : 0);

    capture->dropped += total - capture->interfaces[index].dropped;
    capture->interfaces[index].dropped = total;
    capture->knows_drops = true;
}

/* A writer whose clock was before 1970 leaves a negative number of ticks. Only ticks below a
 * nanosecond have a use for the top bit. */
static nanos_t time_of(const struct capture_interface *interface, uint64_t ticks)
{
    __int128 time = interface->tick ? (__int128)(int64_t)ticks * interface->tick
                                    : (__int128)ticks * SECOND / interface->ticks_per_second;

    time += (__int128)interface->offset_s * SECOND;
    return time > -LINK_TIME_LIMIT && time < LINK_TIME_LIMIT ? (nanos_t)time : NANOS_UNDEFINED;
}

static enum capture_step read_packet(const struct capture *capture, enum pcapng_block_type type,
                                     struct span body, struct link_frame *frame, struct error *err)
{
    uint32_t index = 0;

    if (type == BLOCK_PACKET)
        index = capture_u32(capture, body.bytes);
    else if (type == BLOCK_OLD_PACKET)
        index = capture_u16(capture, body.bytes);
    if (index >= capture->interface_count)
        return capture_damaged(capture, "a packet from undescribed interface", index, err);

    const struct capture_interface *interface = &capture->interfaces[index];

    *frame = (struct link_frame){.link_type = interface->link_type, .interface = index};
    if (type == BLOCK_SIMPLE_PACKET) {
        frame->time = NANOS_UNDEFINED;
        frame->bytes = body.bytes + 4;
        frame->length = capture_u32(capture, body.bytes);
        frame->captured = frame->length < body.size - 4 ? frame->length : body.size - 4;
        return CAPTURE_FRAME;
    }
    frame->time = time_of(interface, (uint64_t)capture_u32(capture, body.bytes + 4) << 32 |
                                         capture_u32(capture, body.bytes + 8));
    frame->bytes = body.bytes + 20;
    frame->captured = capture_u32(capture, body.bytes + 12);
    frame->length = capture_u32(capture, body.bytes + 16);
    if (frame->captured > body.size - 20)
        return capture_damaged(capture, "a packet of length", frame->captured, err);
    return CAPTURE_FRAME;
}

/* The size of the fixed fields of a block that is read; 0 for one that is skipped. */
static uint32_t least_body(uint32_t type)
{
    switch (type) {
    case BLOCK_PACKET:
    case BLOCK_OLD_PACKET:
        return 20;
    case BLOCK_SECTION:
        return 16;
    case BLOCK_STATISTICS:
        return 12;
    case BLOCK_INTERFACE:
        return 8;
    case BLOCK_SIMPLE_PACKET:
        return 4;
    default:
        return 0;
    }
}

/* CAPTURE_END stands for a sound block that holds no frame. */
static enum capture_step read_body(struct capture *capture, enum pcapng_block_type type,
                                   struct span body, struct link_frame *frame, struct error *err)
{
    switch (type) {
    case BLOCK_SECTION:
        capture->interface_count = 0;
        if (capture_u16(capture, body.bytes + 4) != 1)
            return capture_damaged(capture, "a section of version",
                                   capture_u16(capture, body.bytes + 4), err);
        return CAPTURE_END;
    case BLOCK_INTERFACE:
        return add_interface(capture, body, err);
    case BLOCK_STATISTICS:
        add_statistics(capture, body);
        return CAPTURE_END;
    default:
        return read_packet(capture, type, body, frame, err);
    }
}

static enum capture_step skip_block(struct capture *capture, uint32_t length, struct error *err)
{
    struct source *source = &capture->source;
    const uint8_t *trailer = source_skip(source, length - 4) ? source_peek(source, 4) : NULL;

    if (!trailer)
        return capture_ran_out(capture, true, err);
    if (capture_u32(capture, trailer) != length)
        return capture_damaged(capture, "no end to a block of length", length, err);
    source_take(source, 4);
    return CAPTURE_END;
}

static enum capture_step read_block(struct capture *capture, const uint8_t *block,
                                    struct link_frame *frame, struct error *err)
{
    uint32_t type = capture_u32(capture, block);

    if (type == BLOCK_SECTION && capture_u32(capture, block + 8) != BYTE_ORDER_MAGIC) {
        capture->swapped = !capture->swapped;
        if (capture_u32(capture, block + 8) != BYTE_ORDER_MAGIC)
            return capture_damaged(capture, "a byte order mark of", capture_u32(capture, block + 8),
                                   err);
    }

    uint32_t length = capture_u32(capture, block + 4);
    uint32_t least = least_body(type);

    if (length % 4 != 0 || length < BLOCK_OVERHEAD + least ||
        length > (least ? SOURCE_MAX_PEEK : MAX_SKIPPED_BLOCK))
        return capture_damaged(capture, "a block of length", length, err);
    if (least == 0)
        return skip_block(capture, length, err);
    block = source_peek(&capture->source, length);
    if (!block)
        return capture_ran_out(capture, true, err);
    if (capture_u32(capture, block + length - 4) != length)
        return capture_damaged(capture, "no end to a block of length", length, err);

    struct span body = {block + 8, length - BLOCK_OVERHEAD};
    enum capture_step step = read_body(capture, type, body, frame, err);

    source_take(&capture->source, length);
    return step;
}

enum capture_step pcapng_next(struct capture *capture, struct link_frame *frame, struct error *err)
{
    enum capture_step step = CAPTURE_END;

    while (step == CAPTURE_END) {
        const uint8_t *block = source_peek(&capture->source, BLOCK_OVERHEAD);

        if (!block)
            return capture_ran_out(capture, false, err);
        step = read_block(capture, block, frame, err);
    }
    return step;
}
