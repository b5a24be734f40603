#include "metrics/confidence/batches.h"

#include <math.h>

static uint64_t batch_size(const struct batches *batches)
{
    return (uint64_t)1 << batches->shift;
}

static void add_at(struct batches *batches, unsigned index, struct batch_total total)
{
    while (batches->count <= index)
        batches->totals[batches->count++] = (struct batch_total){0, 0};
    batches->totals[index].packets += total.packets;
    batches->totals[index].sum += total.sum;
}

void batches_fold(struct batches *batches)
{
    unsigned count = batches->count;

    batches->count = 0;
    batches->shift++;
    for (unsigned i = 0; i < count; i++)
        add_at(batches, i / 2, batches->totals[i]);
}

static struct batch_total open_total(const struct delay_batches *batches)
{
    uint64_t packets = batch_size(&batches->full) - batches->open_room;

    return (struct batch_total){(double)packets,
                                (double)(batches->open_sum - (__int128)batches->base * packets)};
}

void delay_batches_fill(struct delay_batches *batches, nanos_t delay, uint64_t count)
{
    struct batches *full = &batches->full;

    if (batches->open_room == 0) {
        batches->base = delay;
        batches->open_room = 1;
    }
    while (!delay_batches_take(batches, (__int128)delay * count, count)) {
        count -= batches->open_room;
        batches->open_sum += (__int128)delay * batches->open_room;
        batches->open_room = 0;
        add_at(full, full->count, open_total(batches));
        if (full->count == BATCHES_MOST)
            batches_fold(full);
        batches->open_sum = 0;
        batches->open_room = batch_size(full);
    }
}

struct batches delay_batches_all(const struct delay_batches *batches)
{
    struct batches all = batches->full;

    if (batches->open_room > 0 && batches->open_room < batch_size(&all))
        add_at(&all, all.count, open_total(batches));
    return all;
}

void delay_batches_merge(struct delay_batches *into, const struct delay_batches *strand)
{
    struct batches part = delay_batches_all(strand);

    if (into->full.count == 0)
        into->base = strand->base;
    while (into->full.shift < part.shift)
        batches_fold(&into->full);
    while (part.shift < into->full.shift)
        batches_fold(&part);
    for (unsigned i = 0; i < part.count; i++) {
        part.totals[i].sum += part.totals[i].packets * (double)(strand->base - into->base);
        add_at(&into->full, i, part.totals[i]);
    }
}

/* The batch of the packet that comes `place` packets after the first loss. */
static unsigned make_room(struct batches *batches, uint64_t place)
{
    while (place >> batches->shift >= BATCHES_MOST)
        batches_fold(batches);
    return (unsigned)(place >> batches->shift);
}

void loss_batches_add(struct loss_batches *batches, uint64_t seq, uint64_t count)
{
    struct batches *lost = &batches->lost;

    if (lost->count == 0)
        batches->first_seq = batches->end_seq = seq;

    uint64_t place = (seq > batches->end_seq ? seq : batches->end_seq) - batches->first_seq;

    batches->end_seq = batches->first_seq + place + count;
    while (count > 0) {
        unsigned index = make_room(lost, place);
        uint64_t room = batch_size(lost) - place % batch_size(lost);
        uint64_t taken = count < room ? count : room;

        add_at(lost, index, (struct batch_total){0, (double)taken});
        place += taken;
        count -= taken;
    }
}

struct batches loss_batches_all(const struct loss_batches *batches, uint64_t sent)
{
    struct batches all = batches->lost;
    uint64_t strands = batches->strands ? batches->strands : 1;
    uint64_t length = (sent + strands - 1) / strands;

    if (length < batches->end_seq - batches->first_seq)
        length = batches->end_seq - batches->first_seq;
    if (length > 0)
        add_at(&all, make_room(&all, length - 1), (struct batch_total){0, 0});
    for (unsigned i = 0; i < all.count; i++) {
        double places = fmin((double)batch_size(&all), (double)length - ldexp(i, (int)all.shift));

        all.totals[i].packets = fmax(places * (double)strands, all.totals[i].sum);
    }
    return all;
}

/* Each batch goes whole to the one that holds its middle. */
static void add_losses(struct loss_batches *into, const struct loss_batches *from)
{
    for (unsigned i = 0; i < from->lost.count; i++) {
        uint64_t middle = ((2 * (uint64_t)i + 1) << from->lost.shift) / 2;

        add_at(&into->lost, make_room(&into->lost, from->first_seq - into->first_seq + middle),
               from->lost.totals[i]);
    }
}

void loss_batches_merge(struct loss_batches *into, const struct loss_batches *strand)
{
    const struct loss_batches before = *into;

    into->strands++;
    if (strand->lost.count == 0)
        return;
    if (before.lost.count == 0 || strand->first_seq < before.first_seq)
        into->first_seq = strand->first_seq;
    if (strand->end_seq > before.end_seq)
        into->end_seq = strand->end_seq;
    if (strand->lost.shift > before.lost.shift)
        into->lost.shift = strand->lost.shift;
    into->lost.count = 0;
    add_losses(into, &before);
    add_losses(into, strand);
}
