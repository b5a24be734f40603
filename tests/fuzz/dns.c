/* What a DNS stream receives. Each frame of the input follows its length, of one byte, and goes
 * through reassembly, the check of a reply and the simulated server. The whole input also serves as
 * a name to ask for. */
#include "packet/query/dns.h"

#include "fuzz.h"
#include "packet/reassembly.h"

static void ask_for(const char *name)
{
    struct dns_question question;
    struct dns_header header;
    struct error err;
    uint8_t message[DNS_HEADER_SIZE + sizeof(question.bytes)];

    if (dns_question_make(name, DNS_TYPE_A, &question, &err) < 0)
        return;
    dns_write_query(message, 7, &question);
    REQUIRE(dns_read(message, DNS_HEADER_SIZE + question.size, &question, &header));
    REQUIRE(header.id == 7 && !header.is_reply);
    REQUIRE(!dns_read(message, DNS_HEADER_SIZE + question.size - 1U, &question, &header));
}

static void read_reply(const struct frame_view *view, const struct dns_question *question)
{
    if (view->protocol != IPPROTO_UDP || !frame_l4_is_whole(view))
        return;

    size_t size = view->l4_length - UDP_SIZE;
    uint8_t *message = fuzz_copy(view->data + view->l4 + UDP_SIZE, size, 0);
    struct dns_header header;

    frame_l4_checksum_ok(view);
    if (dns_read(message, size, question, &header))
        REQUIRE(header.id == get16(message) && header.rcode < DNS_RCODES);
    free(message);
}

static void serve(struct frame_view view)
{
    view.data = fuzz_copy(view.data, view.length,
                          view.length < MIN_FRAME_LENGTH ? MIN_FRAME_LENGTH - view.length : 0);
    if (dns_answer(&view))
        REQUIRE(frame_parse(view.data, view.length, &view) == FRAME_IP &&
                frame_l4_checksum_ok(&view));
    free(view.data);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct reassembly table;
    char *name = fuzz_copy(data, size, 1);
    struct dns_question question;
    struct error err;

    ask_for(name);
    free(name);
    REQUIRE(dns_question_make("a.test", DNS_TYPE_A, &question, &err) == 0);
    for (unsigned i = 0; i < REASSEMBLY_SLOTS; i++)
        table.slots[i].in_use = false;
    for (size_t at = 0; at < size && data[at] < size - at; at += 1U + data[at]) {
        uint8_t *frame = fuzz_copy(data + at + 1, data[at], 0);
        struct frame_view view;
        struct frame_view whole;
        enum frame_kind kind = frame_parse(frame, data[at], &view);

        if (kind == FRAME_IP) {
            read_reply(&view, &question);
            serve(view);
        } else if (kind == FRAME_FRAGMENT &&
                   reassembly_add(&table, &view, (nanos_t)at * MILLISECOND, &whole)) {
            REQUIRE(whole.l4_length <= size);
            read_reply(&whole, &question);
        }
        free(frame);
    }
    return 0;
}
