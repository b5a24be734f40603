/* Tells the formats apart, and reads classic pcap. */
#include <inttypes.h>
#include <stdlib.h>

#include "passive/capture/capture_private.h"

#define PCAPNG_MAGIC 0x0a0d0d0a
#define FILE_HEADER 24

static const struct {
    uint32_t magic;
    nanos_t tick;
    unsigned record_header;
} pcap_variants[] = {
    {0xa1b2c3d4, MICROSECOND, 16},
    {0xa1b23c4d, 1, 16},
    {0xa1b2cd34, MICROSECOND, 24}, /* from the patched tcpdump of old Linux distributions */
};

static const struct {
    char magic[5];
    const char *cure;
} other_formats[] = {
    {"\x28\xb5\x2f\xfd", "it is zstd; use `zstdcat FILE | ippmeter observe -`"},
    {"\xfd\x37\x7a\x58", "it is xz; use `xzcat FILE | ippmeter observe -`"},
    {"\x04\x22\x4d\x18", "it is lz4; use `lz4cat FILE | ippmeter observe -`"},
    {"BZh", "it is bzip2; use `bzcat FILE | ippmeter observe -`"},
};

enum capture_step capture_ran_out(struct capture *capture, bool in_record, struct error *err)
{
    const struct source *source = &capture->source;

    if (source->state == SOURCE_STOPPED)
        return CAPTURE_STOPPED;
    if (source->state == SOURCE_FAILED) {
        *err = source->failure;
        error_prefix(err, "%s", capture->name);
        return CAPTURE_DAMAGED;
    }
    if (source->state == SOURCE_ENDED && !in_record && source->start == source->end)
        return CAPTURE_END;
    error_set(err, STATUS_BAD_INPUT, "%s is cut off after byte %" PRIu64, capture->name,
              source->position + (source->end - source->start));
    return CAPTURE_CUT;
}

enum capture_step capture_damaged(const struct capture *capture, const char *what, uint64_t value,
                                  struct error *err)
{
    error_set(err, STATUS_BAD_INPUT,
              "%s is damaged at byte %" PRIu64 ": %s %" PRIu64
              "; copy it again in binary mode, or repair it with pcapfix",
              capture->name, capture->source.position, what, value);
    return CAPTURE_DAMAGED;
}

static bool recognise_pcap(struct capture *capture, uint32_t magic)
{
    for (size_t i = 0; i < sizeof(pcap_variants) / sizeof(pcap_variants[0]); i++) {
        capture->swapped = __builtin_bswap32(magic) == pcap_variants[i].magic;
        if (capture->swapped || magic == pcap_variants[i].magic) {
            capture->resolution = capture->classic.tick = pcap_variants[i].tick;
            capture->record_header = pcap_variants[i].record_header;
            return true;
        }
    }
    return false;
}

static int refuse_format(const struct capture *capture, const uint8_t *start, struct error *err)
{
    const char *cure = "if it is another kind of capture, convert it with `editcap -F pcapng`";

    for (size_t i = 0; i < sizeof(other_formats) / sizeof(other_formats[0]); i++)
        if (memcmp(start, other_formats[i].magic, strlen(other_formats[i].magic)) == 0)
            cure = other_formats[i].cure;
    return error_set(err, STATUS_BAD_INPUT, "%s is not pcap or pcapng: %s", capture->name, cure);
}

static int read_file_header(struct capture *capture, struct error *err)
{
    const uint8_t *header = source_peek(&capture->source, FILE_HEADER);

    /* An interrupted wait for the header is an empty capture: capture_next() says so. */
    if (!header && capture->source.state == SOURCE_STOPPED) {
        capture->record_header = FILE_HEADER;
        return 0;
    }
    if (!header && capture_ran_out(capture, true, err) == CAPTURE_DAMAGED)
        return -1;
    if (!header)
        return error_set(err, STATUS_BAD_INPUT, "%s is not pcap or pcapng: it has only %zu bytes",
                         capture->name, capture->source.end);

    uint32_t magic = capture_u32(capture, header);

    capture->pcapng = magic == PCAPNG_MAGIC;
    if (capture->pcapng)
        return 0;
    if (!recognise_pcap(capture, magic))
        return refuse_format(capture, header, err);
    /* The upper half describes the FCS, which lengths from the IP header make harmless. */
    capture->classic.link_type = (uint16_t)capture_u32(capture, header + 20);
    source_take(&capture->source, FILE_HEADER);
    return 0;
}

bool capture_has_magic(const uint8_t start[4])
{
    struct capture probe = {0};
    uint32_t magic = capture_u32(&probe, start);

    return magic == PCAPNG_MAGIC || recognise_pcap(&probe, magic);
}

struct capture *capture_from_source(struct source *source, const char *name, struct error *err)
{
    struct capture *capture = calloc(1, sizeof(*capture));

    if (!capture) {
        source_close(source);
        error_no_memory(err);
        return NULL;
    }
    capture->source = *source;
    *source = (struct source){.fd = -1};
    capture->name = strdup(name);
    if (capture->name ? read_file_header(capture, err) : error_no_memory(err)) {
        capture_close(capture);
        return NULL;
    }
    return capture;
}

struct capture *capture_open(const char *path, bool (*stop)(void), struct error *err)
{
    const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
    struct source source;

    if (source_open(&source, path, stop, err) < 0) {
        error_prefix(err, "%s", name);
        return NULL;
    }
    return capture_from_source(&source, name, err);
}

void capture_close(struct capture *capture)
{
    source_close(&capture->source);
    free(capture->interfaces);
    free(capture->name);
    free(capture);
}

enum capture_step capture_next(struct capture *capture, struct link_frame *frame, struct error *err)
{
    if (capture->pcapng)
        return pcapng_next(capture, frame, err);

    const uint8_t *record = source_peek(&capture->source, capture->record_header);

    if (!record)
        return capture_ran_out(capture, false, err);

    uint32_t captured = capture_u32(capture, record + 8);

    if (captured > CAPTURE_MAX_FRAME)
        return capture_damaged(capture, "a packet of length", captured, err);
    record = source_peek(&capture->source, capture->record_header + captured);
    if (!record)
        return capture_ran_out(capture, true, err);
    *frame = (struct link_frame){
        .time = capture_u32(capture, record) * SECOND +
                capture_u32(capture, record + 4) * capture->classic.tick,
        .bytes = record + capture->record_header,
        .captured = captured,
        .length = capture_u32(capture, record + 12),
        .link_type = capture->classic.link_type,
    };
    source_take(&capture->source, capture->record_header + captured);
    return CAPTURE_FRAME;
}

nanos_t capture_resolution(const struct capture *capture)
{
    return capture->resolution ? capture->resolution : NANOS_UNDEFINED;
}

bool capture_dropped(const struct capture *capture, uint64_t *dropped)
{
    *dropped = capture->dropped;
    return capture->knows_drops;
}
