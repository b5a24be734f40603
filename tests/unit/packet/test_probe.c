/* Requests and replies against a plain RFC 1071 checksum, and the time formats. */
#include <math.h>
#include <stdlib.h>

#include "../unit.h"
#include "base/vector.h"
#include "packet/header_cache.h"
#include "packet/probe.h"
#include "packet/twamp/reflect_plain.h"

/* 2036-02-07T06:28:16Z, when NTP's seconds wrap. */
#define ERA_END (2085978496 * SECOND)

static uint32_t add_words(uint32_t sum, const uint8_t *data, size_t length)
{
    for (size_t i = 0; i < length; i++)
        sum += i % 2 ? data[i] : (uint32_t)data[i] << 8;
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return sum;
}

static void assert_checksums(const struct frame_view *view)
{
    uint32_t pseudo =
        add_words(17U + view->l4_length, frame_addresses(view), view->version == 4 ? 8 : 32);

    assert_int_equal(add_words(pseudo, view->data + view->l4, view->l4_length), 0xffff);
    assert_int_not_equal(raw16(view->data + view->l4 + UDP_CHECKSUM), 0);
    if (view->version == 4)
        assert_int_equal(add_words(0, view->data + view->l3, IPV4_SIZE), 0xffff);
}

static struct probe_spec spec_for(unsigned variant)
{
    uint8_t version = variant & 1 ? 6 : 4;

    return (struct probe_spec){
        .route = {.src = {{198, 18, 0, 1}, version},
                  .dst = {{198, 19, 0, 1}, version},
                  .vlan_count = variant / 2 % 3,
                  .label_count = variant / 6 % 5,
                  .outer_tpid = TYPE_QINQ,
                  .labels = {16, 17, 18, 19},
                  .ttl = 250},
        .src_port = 50000,
        .dst_port = 862,
    };
}

/* A flipped bit must fail either the match of the headers or the checksum. */
static void assert_every_bit_is_checked(const struct frame_view *view, struct random *random)
{
    struct header_cache known;
    uint8_t *udp = view->data + view->l4;

    assert_true(header_cache_learn(&known, view));
    assert_true(header_cache_match(&known, view->data, view->length) &&
                header_cache_checksum_ok(&known, header_cache_is_tiny(&known), udp));
    for (unsigned at = 0; at < view->l4 + view->l4_length; at++) {
        uint8_t bit = (uint8_t)(1U << random_below(random, 8));

        view->data[at] ^= bit;
        assert_false(header_cache_match(&known, view->data, view->length) &&
                     header_cache_checksum_ok(&known, header_cache_is_tiny(&known), udp));
        view->data[at] ^= bit;
    }
}

TEST(every_width_of_vector_gives_the_plain_result)
{
    enum vector_width widest = vector_width;
    uint8_t plain[8 * 300], bytes[8 * 300 + 9];

    for (enum vector_width width = VECTOR_PLAIN; width <= widest; width++) {
        for (size_t words = 0; words < 300; words++) {
            uint64_t key = random_next(&(struct random){words});

            vector_width = VECTOR_PLAIN;
            payload_pad(plain, words, key);
            vector_width = width;
            memset(bytes, 0, sizeof(bytes));

            uint64_t sum = payload_pad(bytes + 1, words, key);
            assert_memory_equal(bytes + 1, plain, 8 * words);
            assert_int_equal(raw64(bytes + 1 + 8 * words), 0);
            assert_int_equal(sum_fold(sum), sum_fold(sum_bytes(0, bytes + 1, 8 * words)));

            uint64_t halves = 0;
            for (size_t i = 0; i < 2 * words; i++)
                halves += raw32(bytes + 1 + 4 * i);
            assert_int_equal(payload_sum(bytes + 1, words), halves);
            assert_int_equal(sum_fold(halves), sum_fold(sum));
        }
    }
}

static int compare_words(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

/* RFC 7679 3.6: a link that compresses must gain nothing, within a packet or between packets. */
TEST(long_padding_is_even_and_never_repeats)
{
    enum { PACKETS = 2000, WORDS = 180, ALL = PACKETS * WORDS, CELLS = 1 << 16 };
    static uint64_t words[ALL];
    static unsigned pairs[CELLS];
    const uint8_t *bytes = (const uint8_t *)words;
    const double expected = 8.0 * (ALL - 1) / CELLS;
    struct random random = {5};
    double chi_square = 0;

    for (size_t i = 0; i < ALL; i += WORDS)
        payload_pad((uint8_t *)&words[i], WORDS, random_quick(&random));
    /* Each byte, with the one in its place in the hash's next output. */
    for (size_t i = 0; i < sizeof(words) - 8; i++)
        pairs[bytes[i] << 8 | bytes[i + 4]]++;
    for (size_t i = 0; i < CELLS; i++)
        chi_square += pow(pairs[i] - expected, 2) / expected;
    assert_true(fabs(chi_square - CELLS) < 5 * sqrt(2.0 * CELLS));
    qsort(words, ALL, sizeof(*words), compare_words);
    for (size_t i = 1; i < ALL; i++)
        assert_int_not_equal(words[i], words[i - 1]);
}

TEST(a_short_reply_is_the_same_in_whole_words)
{
    struct random random = {3};

    for (unsigned round = 0; round < 4000; round++) {
        unsigned size =
            TWAMP_REQUEST_SIZE + round / 2 % (REFLECT_SHORT_SIZE - TWAMP_REQUEST_SIZE + 1);
        unsigned reply = size < TWAMP_REPLY_SIZE ? TWAMP_REPLY_SIZE : size;
        uint8_t bytes[64], words[64];
        uint64_t field = random_next(&random);

        payload_pad(bytes, sizeof(bytes) / 8, field);
        if (round % 2 && size >= STAMP_SIZE)
            memset(bytes + STAMP_SSID, 0, STAMP_SIZE - STAMP_SSID);
        memcpy(words, bytes, sizeof(words));
        reflect_payload(bytes, size, (uint32_t)field, ~field, (uint16_t)round, (uint8_t)size);

        uint64_t sum = reflect_short_payload(words, size, (uint32_t)field, ~field, (uint16_t)round,
                                             (uint8_t)size);
        assert_memory_equal(words, bytes, reply);
        assert_int_equal(sum_fold(sum), sum_fold(sum_bytes(0, bytes, reply)));
    }
}

TEST(every_size_has_right_checksums_there_and_back)
{
    struct random random = {1};
    uint8_t frame[1024];

    for (unsigned variant = 0; variant < 30; variant++) {
        for (uint16_t size = TWAMP_REQUEST_SIZE; size < 400; size++) {
            struct probe_spec spec = spec_for(variant);
            struct probe_template template;
            struct frame_view view;

            probe_template_init(&template, &spec, size);
            probe_template_set_estimate(&template, size);
            probe_template_set_estimate(&template, 0xffff);

            uint64_t sum = probe_build(&template, probe_shape_of(&template), frame,
                                       UINT32_MAX - size, &random);
            reflect_stamp(frame + template.l4, sum, random_next(&random));
            assert_int_equal(frame_parse(frame, template.length, &view), FRAME_IP);
            assert_int_equal(view.l4_length, UDP_SIZE + size);
            assert_int_equal(get16(frame + view.l4 + UDP_SIZE + TWAMP_ERROR), 0xffff);
            assert_checksums(&view);
            assert_every_bit_is_checked(&view, &random);

            sum = reflect_prepare(&view, size, ERA_END, 1);
            reflect_stamp(frame + view.l4, sum, random_next(&random));
            assert_int_equal(frame_parse(frame, view.length, &view), FRAME_IP);
            assert_int_equal(view.l4_length, UDP_SIZE + (size < 41 ? 41 : size));
            assert_int_equal(get32(frame + view.l4 + UDP_SIZE + 24), UINT32_MAX - size);
            assert_int_equal(frame[view.l4 + UDP_SIZE + 40], 250);
            assert_checksums(&view);
        }
    }
}

/* One of any 65536 stamps in a row brings the sum to zero. */
TEST(a_checksum_of_zero_is_sent_as_ones)
{
    struct probe_spec spec = spec_for(0);
    struct probe_template template;
    struct random random = {1};
    uint8_t frame[256];
    unsigned ones = 0;

    probe_template_init(&template, &spec, 18);
    uint64_t sum = probe_build(&template, PROBE_ANY, frame, 0, &random);
    for (uint64_t stamp = 1; stamp <= 0xffff; stamp++) {
        reflect_stamp(frame + template.l4, sum, stamp);
        assert_int_not_equal(raw16(frame + template.l4 + UDP_CHECKSUM), 0);
        ones += raw16(frame + template.l4 + UDP_CHECKSUM) == 0xffff;
    }
    assert_int_equal(ones, 1);
}

TEST(ntp_stamps_keep_every_nanosecond_across_2036)
{
    struct random random = {2};

    struct ntp_second second = {0};

    for (nanos_t time = ERA_END - 2 * SECOND; time < ERA_END + 2 * SECOND; time += 997)
        assert_int_equal(ntp_in_second(&second, time), ntp_from_nanos(time));
    assert_int_equal(ntp_from_nanos(SECOND / 2), (uint64_t)2208988800 << 32 | 0x80000000);
    assert_int_equal(ntp_from_nanos(ERA_END + SECOND / 4), 0x40000000);
    for (unsigned i = 0; i < 100000; i++) {
        nanos_t sent = ERA_END - (nanos_t)random_below(&random, 2 * SECOND);
        nanos_t arrived = ERA_END + (nanos_t)random_below(&random, 2 * SECOND);

        assert_int_equal(ntp_to_nanos(ntp_from_nanos(sent), arrived), sent);
        assert_int_equal(ntp_to_nanos(ntp_from_nanos(arrived), sent), arrived);
    }
}

TEST(ptp_stamps_count_tai)
{
    uint64_t stamp = (uint64_t)1700000037 << 32 | 123456789;

    assert_int_equal(
        twamp_stamp_to_nanos(stamp, ESTIMATE_PTP | 1, 1700000001 * SECOND, 37 * SECOND),
        1700000000 * SECOND + 123456789);
}

TEST(an_error_estimate_is_never_too_small)
{
    assert_int_equal(estimate_error(0x2001), SECOND);
    assert_int_equal(estimate_error(0x8000), NANOS_UNDEFINED);
    for (nanos_t error = 1; error < 100 * SECOND; error += error / 7 + 1) {
        uint16_t estimate = estimate_encode(error, true);
        double claimed = (estimate & 0xff) * pow(2, (estimate >> 8 & 0x3f) - 32) * 1e9;

        assert_int_equal(estimate >> 14, 2);
        assert_true(claimed >= (double)error && claimed < 1.01 * (double)error + 1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_width_of_vector_gives_the_plain_result),
        cmocka_unit_test(long_padding_is_even_and_never_repeats),
        cmocka_unit_test(a_short_reply_is_the_same_in_whole_words),
        cmocka_unit_test(every_size_has_right_checksums_there_and_back),
        cmocka_unit_test(a_checksum_of_zero_is_sent_as_ones),
        cmocka_unit_test(ntp_stamps_keep_every_nanosecond_across_2036),
        cmocka_unit_test(ptp_stamps_count_tai),
        cmocka_unit_test(an_error_estimate_is_never_too_small),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
