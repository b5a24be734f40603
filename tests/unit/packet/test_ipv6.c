/* The walk over IPv6 extension headers, on random chains that are cut at every length. */
#include <stdlib.h>

#include "../unit.h"
#include "base/random.h"
#include "packet/ipv6.h"

/* Writes a chain of headers that ends in UDP, and returns where UDP starts. */
static uint32_t write_chain(uint8_t *ip, struct random *random)
{
    static const uint8_t types[] = {IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_DSTOPTS, IPPROTO_AH,
                                    IPPROTO_FRAGMENT};
    uint8_t *next = ip + 6;
    uint32_t end = IPV6_SIZE;

    for (uint64_t left = random_below(random, 6); left > 0; left--) {
        *next = types[random_below(random, sizeof(types))];

        uint32_t size = *next == IPPROTO_FRAGMENT ? 8 : 8 + 8 * (uint32_t)random_below(random, 4);

        ip[end + 1] = (uint8_t)(*next == IPPROTO_AH ? size / 4 - 2 : size / 8 - 1);
        next = ip + end;
        end += size;
    }
    *next = IPPROTO_UDP;
    return end;
}

TEST(a_chain_is_passed_or_known_to_be_cut)
{
    struct random random = {1};

    for (unsigned round = 0; round < 200; round++) {
        uint8_t ip[256] = {0};
        uint32_t udp = write_chain(ip, &random);
        struct ipv6_walk walk = ipv6_walk(ip, udp);

        assert_false(walk.cut);
        assert_int_equal(walk.end, udp);
        assert_int_equal(walk.protocol, IPPROTO_UDP);
        for (size_t captured = IPV6_SIZE; captured < udp; captured++) {
            uint8_t *exact = malloc(captured); /* so that a sanitizer sees a read past it */

            assert_non_null(exact);
            assert_true(ipv6_walk(memcpy(exact, ip, captured), captured).cut);
            free(exact);
        }
    }
}

TEST(only_a_first_fragment_holds_further_headers)
{
    uint8_t ip[64] = {
        [6] = IPPROTO_FRAGMENT, [40] = IPPROTO_DSTOPTS, [43] = 1, [47] = 9, [48] = IPPROTO_TCP};
    struct ipv6_walk walk = ipv6_walk(ip, sizeof(ip));

    assert_true(walk.first_fragment && !walk.last_fragment);
    assert_int_equal(walk.fragment_id, 9);
    assert_int_equal(walk.end, 56);
    assert_int_equal(walk.protocol, IPPROTO_TCP);

    put16(ip + 42, 1232);
    walk = ipv6_walk(ip, sizeof(ip));
    assert_true(walk.last_fragment && !walk.first_fragment);
    assert_int_equal(walk.fragment_offset, 1232);
    assert_int_equal(walk.end, 48);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_chain_is_passed_or_known_to_be_cut),
        cmocka_unit_test(only_a_first_fragment_holds_further_headers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
