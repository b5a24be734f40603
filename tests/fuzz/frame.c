/* An Ethernet frame, through all that a receiver does with one. */
#include "fuzz.h"
#include "packet/icmp.h"
#include "packet/neighbour.h"
#include "packet/twamp/reflect_plain.h"

#define LONGEST_FRAME 9216
#define NOW (1767607200 * SECOND)

static void require_well_formed(uint8_t *data, uint16_t length)
{
    struct frame_view view;

    REQUIRE(frame_parse(data, length, &view) == FRAME_IP);
    REQUIRE(frame_l4_is_whole(&view) && frame_l4_checksum_ok(&view));
}

static void answer_neighbour(enum frame_kind kind, const struct frame_view *view)
{
    const struct mac_address mac = {{2, 0, 0, 0, 0, 1}};
    struct neighbour_message question;
    uint8_t answer[NEIGHBOUR_MAX_LENGTH];

    if (neighbour_parse(kind, view, &question) && question.is_question)
        REQUIRE(neighbour_write_answer(answer, view, &question, &mac) <= sizeof(answer));
}

static void read_error(const struct frame_view *view)
{
    struct icmp_error error;

    if (!icmp_parse_error(view, &error))
        return;
    REQUIRE(error.quoted.data + error.quoted.l4 + UDP_SIZE <= view->data + view->length);
    REQUIRE(*icmp_error_reason(view->version, error.type, error.code));
}

/* Replies are made in place, in a buffer that has only the room that they are promised. */
static void reply(struct frame_view view)
{
    size_t size = view.length + REFLECT_GROWTH;

    size = size < MIN_FRAME_LENGTH ? MIN_FRAME_LENGTH : size;
    view.data = fuzz_copy(view.data, view.length, size - view.length);
    if (reflect_is_request(&view)) {
        const uint8_t *payload = view.data + view.l4 + UDP_SIZE;
        uint16_t estimate = get16(payload + TWAMP_ERROR);

        twamp_stamp_to_nanos(get64(payload + TWAMP_STAMP), estimate, NOW, 37 * SECOND);
        estimate_error(estimate);
        reflect_loopback(&view);

        uint64_t sum = reflect_prepare(&view, 1, NOW, 1);
        reflect_stamp(view.data + view.l4, sum, ntp_from_nanos(NOW));
        require_well_formed(view.data, view.length);
    } else if (icmp_answer_echo(&view)) {
        require_well_formed(view.data, view.length);
    }
    free(view.data);
}

/* Mutation would hardly ever get past the checksums. */
static void mend_checksums(enum frame_kind kind, struct frame_view view)
{
    if (kind == FRAME_DAMAGED && view.length >= MIN_FRAME_LENGTH &&
        view.l4 + view.l4_length >= MIN_FRAME_LENGTH)
        frame_update_ip(&view);
    if (frame_parse(view.data, view.length, &view) == FRAME_IP && frame_l4_is_whole(&view))
        frame_set_l4_checksum(&view);
}

static enum frame_kind receive(uint8_t *data, uint16_t length, struct frame_view *view)
{
    enum frame_kind kind = frame_parse(data, length, view);

    answer_neighbour(kind, view);
    if (kind != FRAME_ARP && kind != FRAME_OTHER)
        REQUIRE(view->l4 + view->l4_length <= length);
    if (kind == FRAME_IP) {
        read_error(view);
        reply(*view);
    }
    return kind;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > LONGEST_FRAME)
        return 0;

    uint8_t *frame = fuzz_copy(data, size, 0);
    struct frame_view view;
    enum frame_kind kind = receive(frame, (uint16_t)size, &view);

    if (kind == FRAME_IP || kind == FRAME_DAMAGED) {
        mend_checksums(kind, view);
        receive(frame, (uint16_t)size, &view);
    }
    free(frame);
    return 0;
}
