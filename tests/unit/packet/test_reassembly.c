/* Fragments in any order, twice, missing, or of several datagrams at once. */
#include <stdlib.h>

#include "../unit.h"
#include "base/random.h"
#include "packet/reassembly.h"

#define PIECE 64
#define PIECES 20
#define SIZE (PIECE * PIECES - 13)

static uint8_t byte_of(unsigned id, unsigned at)
{
    return (uint8_t)(id * 31 + at * 7 + at / 256);
}

/* Gives the table one piece, and checks the datagram if that completes it. */
static bool add(struct reassembly *table, unsigned version, uint16_t id, unsigned piece,
                nanos_t now)
{
    const struct frame_route route = {.src = {{1}, version}, .dst = {{2}, version}};
    bool more = piece + 1 < PIECES;
    unsigned offset = piece * PIECE;
    unsigned length = more ? PIECE : SIZE - offset;
    unsigned extension = version == 6 ? 8 : 0;
    uint8_t frame[256] = {0};
    struct frame_view whole;
    struct frame_view view = frame_write_headers(
        frame, &route, version == 6 ? IPPROTO_FRAGMENT : IPPROTO_UDP, extension + length);

    if (version == 6) {
        frame[view.l4] = IPPROTO_UDP;
        put16(frame + view.l4 + 2, offset | more);
        put32(frame + view.l4 + 4, id);
    } else {
        put16(frame + view.l3 + 4, id);
        put16(frame + view.l3 + 6, offset / 8 | (more ? 0x2000 : 0));
        put16(frame + view.l3 + 10, 0);
        put_raw16(frame + view.l3 + 10, ~sum_fold(sum_bytes(0, frame + view.l3, IPV4_SIZE)));
    }
    for (unsigned i = 0; i < length; i++)
        frame[view.l4 + extension + i] = byte_of(id, offset + i);
    assert_int_equal(frame_parse(frame, view.length, &view), FRAME_FRAGMENT);
    if (!reassembly_add(table, &view, now, &whole))
        return false;
    assert_int_equal(whole.l4_length, SIZE);
    assert_int_equal(frame_src(&whole).bytes[0], 1);
    for (unsigned at = 0; at < SIZE; at++)
        assert_int_equal(whole.data[whole.l4 + at], byte_of(id, at));
    return true;
}

TEST(a_datagram_is_whole_when_its_last_missing_piece_comes)
{
    struct reassembly *table = calloc(1, sizeof(*table));
    struct random random = random_seeded(1, 0);
    uint32_t seen[8] = {0};
    unsigned completed = 0;

    for (unsigned i = 0; i < 20000; i++) {
        unsigned which = random_below(&random, 8);
        unsigned piece = random_below(&random, PIECES);

        seen[which] |= 1U << piece;

        bool whole = seen[which] == (1U << PIECES) - 1;
        assert_int_equal(add(table, which % 2 ? 6 : 4, which / 2, piece, i), whole);
        seen[which] = whole ? 0 : seen[which];
        completed += whole;
    }
    assert_true(completed > 100);
    free(table);
}

TEST(old_pieces_complete_no_new_datagram)
{
    struct reassembly *table = calloc(1, sizeof(*table));

    for (unsigned piece = 0; piece < PIECES; piece++)
        assert_false(add(table, 4, 1, piece, piece == 0 ? 0 : 11 * SECOND));
    assert_true(add(table, 4, 1, 0, 11 * SECOND));
    free(table);
}

TEST(a_full_table_gives_up_its_oldest)
{
    struct reassembly *table = calloc(1, sizeof(*table));

    for (uint16_t id = 0; id <= REASSEMBLY_SLOTS; id++)
        for (unsigned piece = 1; piece < PIECES; piece++)
            assert_false(add(table, 6, id, piece, id));
    for (int id = REASSEMBLY_SLOTS; id >= 0; id--)
        assert_int_equal(add(table, 6, id, 0, SECOND), id > 0);
    free(table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_datagram_is_whole_when_its_last_missing_piece_comes),
        cmocka_unit_test(old_pieces_complete_no_new_datagram),
        cmocka_unit_test(a_full_table_gives_up_its_oldest),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
