#include "passive/capture/filter.h"

#include <pcap/pcap.h>
#include <stdlib.h>
#include <string.h>

#define SNAP_LENGTH 262144
#define LINK_TYPES (LINK_LINUX_SLL2 + 1)

struct filter {
    char *expression;
    struct bpf_program for_ip; /* empty if the expression needs the link layer */
    struct bpf_program for_link[LINK_TYPES];
};

static int compile(const char *expression, int datalink, struct bpf_program *program,
                   struct error *err)
{
    pcap_t *compiler = pcap_open_dead(datalink, SNAP_LENGTH);

    if (!compiler)
        return error_no_memory(err);

    int outcome = pcap_compile(compiler, program, expression, 1, PCAP_NETMASK_UNKNOWN);

    if (outcome < 0)
        error_set(err, STATUS_BAD_INPUT,
                  "filter \"%s\": %s; write it as for tcpdump, such as \"tcp port 443\"",
                  expression, pcap_geterr(compiler));
    pcap_close(compiler);
    return outcome < 0 ? -1 : 0;
}

/* libpcap compiles some of these for raw IP too, and would then read the wrong bytes. */
static bool names_link_layer(const char *expression)
{
    static const char *const words[] = {"ether", "link", "ppp", "pppoes", "mpls", "vlan"};
    static const char word_characters[] = "abcdefghijklmnopqrstuvwxyz0123456789.-";

    for (const char *at = expression; *at;) {
        size_t length = strspn(at, word_characters);

        for (size_t i = 0; i < sizeof(words) / sizeof(words[0]); i++)
            if (length == strlen(words[i]) && strncmp(at, words[i], length) == 0)
                return true;
        at += length ? length : 1;
    }
    return false;
}

struct filter *filter_create(const char *expression, struct error *err)
{
    struct filter *filter = calloc(1, sizeof(*filter));

    if (filter)
        filter->expression = strdup(expression);
    if (!filter || !filter->expression) {
        free(filter);
        error_no_memory(err);
        return NULL;
    }
    if (!names_link_layer(expression) && compile(expression, DLT_RAW, &filter->for_ip, err) == 0)
        return filter;
    /* What is valid for neither of these is reported now, and not at the first frame. */
    if (filter_prepare(filter, LINK_LINUX_SLL2, err) == 0 ||
        filter_prepare(filter, LINK_ETHERNET, err) == 0)
        return filter;
    filter_free(filter);
    return NULL;
}

void filter_free(struct filter *filter)
{
    if (!filter)
        return;
    pcap_freecode(&filter->for_ip);
    for (size_t i = 0; i < LINK_TYPES; i++)
        pcap_freecode(&filter->for_link[i]);
    free(filter->expression);
    free(filter);
}

int filter_prepare(struct filter *filter, uint16_t link_type, struct error *err)
{
    const struct link_frame empty = {.bytes = (const uint8_t *)"", .link_type = link_type};
    uint32_t offset;

    if (filter->for_ip.bf_insns || link_find_ip(&empty, &offset) == LINK_UNSUPPORTED ||
        filter->for_link[link_type].bf_insns)
        return 0;

    bool raw = link_type == LINK_RAW || link_type == LINK_OLD_OPENBSD_RAW;

    return compile(filter->expression, raw ? DLT_RAW : link_type, &filter->for_link[link_type],
                   err);
}

bool filter_passes(const struct filter *filter, const struct link_frame *frame,
                   const struct inner_packet *inner)
{
    const struct bpf_insn *program = filter->for_ip.bf_insns;
    uint32_t offset = program ? inner->offset : 0;

    if (program)
        frame = &inner->frame;
    else
        program = filter->for_link[frame->link_type].bf_insns;

    uint32_t length = frame->length > frame->captured ? frame->length : frame->captured;
    return bpf_filter(program, frame->bytes + offset, length - offset, frame->captured - offset);
}
