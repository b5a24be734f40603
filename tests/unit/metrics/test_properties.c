/* Seeded random paths: the meter against the oracle, and against itself played differently. */
#include <stdlib.h>
#include <string.h>

#include "base/random.h"
#include "oracle.h"

#define SEEDS 200
#define PACKETS 1500
#define TMAX (40 * MILLISECOND)
#define WRAP ((uint64_t)1 << 32)
/* Packets at either end that no fault touches, so that every loss has a knowable direction. */
#define CLEAN_EDGE 20

/* Chances in percent. */
struct fault_chances {
    unsigned loss, outage, duplicate, reorder, late;
    nanos_t jitter;
    unsigned down_for;
};

struct reflected_request {
    size_t index;
    nanos_t delay;
    nanos_t reached;
    size_t order;
    bool answered;
};

static const struct playing playings[] = {
    {.advance_every = 1},
    {.grouped = true, .without_claims = true},
    {.advance_every = 37, .grouped = true},
    {.advance_every = 211, .batched = true},
    {.grouped = true, .without_claims = true, .batched = true},
};
static struct random generator;
static struct oracle truths[DIRECTION_COUNT];
static struct reflected_request requests[TRACE_CAPACITY];
static size_t request_count;

static nanos_t below(nanos_t bound)
{
    return (nanos_t)random_below(&generator, (uint64_t)bound);
}

static bool chance(unsigned percent)
{
    return below(100) < percent;
}

static unsigned some_chance(void)
{
    static const unsigned choices[] = {0, 1, 5, 30};

    return choices[below(LENGTH(choices))];
}

static struct fault_chances random_path(void)
{
    struct fault_chances path = {0};

    path.loss = some_chance();
    path.outage = chance(30);
    path.duplicate = some_chance();
    path.reorder = some_chance();
    path.late = some_chance() / 3;
    path.jitter = chance(50) ? 1 : 20 * MICROSECOND;
    return path;
}

/* Gives the delays of the copies that get through. */
static unsigned cross(struct fault_chances *path, bool clean, nanos_t *delays)
{
    unsigned copies = 1;

    delays[0] = MILLISECOND;
    if (clean)
        return 1;
    if (path->down_for == 0 && chance(path->outage) && chance(30))
        path->down_for = (unsigned)below(300);
    if (path->down_for ? path->down_for-- : chance(path->loss))
        return 0;
    while (copies < 3 && chance(path->duplicate))
        copies++;
    for (unsigned i = 0; i < copies; i++) {
        delays[i] = MILLISECOND + below(path->jitter);
        if (chance(path->reorder))
            delays[i] += below(TMAX / 4);
        if (chance(path->late))
            delays[i] = TMAX + 2 * MILLISECOND + below(TMAX / 2);
    }
    return copies;
}

static struct trace *start(enum meter_kind kind, uint64_t seed)
{
    generator = random_seeded(seed, kind);
    memset(truths, 0, sizeof(truths));

    struct trace *trace = trace_start(kind, chance(50) ? 0 : WRAP - 700);
    bool bursts = chance(50);
    nanos_t time = 0;

    trace->config.tmax = TMAX;
    trace->config.late_window = 3 * TMAX;
    trace->config.interval = 50 * MILLISECOND;
    trace->config.stateful = true;
    trace->config.wanted.thresholds[0] = MILLISECOND + 5 * MICROSECOND;
    trace->config.wanted.threshold_count = 1;
    trace->config.wanted.loss_constraint = 3;
    for (size_t i = 0; i < PACKETS; i++) {
        if (i == CLEAN_EDGE || i == PACKETS - CLEAN_EDGE || (chance(1) && chance(10)))
            time += 3 * TMAX;
        else if (!bursts || chance(20))
            time += 50 * MICROSECOND + below(MILLISECOND);
        trace_send(trace, time);
    }
    return trace;
}

static bool is_edge(size_t index)
{
    return index < CLEAN_EDGE || index >= PACKETS - CLEAN_EDGE;
}

/* The truth about the packets from first to before end, read from the trace alone. */
static void follow_path(const struct trace *trace, struct oracle *truth, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++)
        truth->packets[truth->count++].sent = trace->sent[i].time;
    for (size_t i = 0; i < trace->arrival_count; i++) {
        const struct arrival_event *event = &trace->arrivals[i];
        size_t index = event->seq - trace->first_seq;
        nanos_t age = event->time - trace->sent[index].time;
        nanos_t delay = age - (event->reflector_tx - event->reflector_rx) -
                        trace->config.systematic_error[DIRECTION_ONE_WAY];

        if (event->untimed || trace->sent[index].untimed)
            delay = NANOS_UNDEFINED;
        if (index >= first && index < end)
            oracle_arrive(truth, index - first, event->untimed ? NANOS_UNDEFINED : event->time,
                          delay, age <= TMAX);
    }
}

static void check(const struct trace *trace, const struct meter *meter, enum direction direction,
                  void (*assert_same)(const struct figures *, const struct figures *))
{
    const struct oracle *truth = &truths[direction];
    const struct statistics_wanted *wanted = &trace->config.wanted;
    struct figures expected = oracle_figures(truth, wanted, 0, NANOS_NEVER);
    const struct direction_summary *summary = meter_summary(meter, direction);
    uint64_t sent = 0;
    uint64_t lost = 0;

    assert_same(&summary->figures, &expected);
    for (size_t i = 0; i < meter_interval_count(meter, direction); i++) {
        struct interval_summary interval = meter_interval(meter, direction, i);

        expected =
            oracle_figures(truth, wanted, interval.start, interval.start + trace->config.interval);
        assert_same(&interval.figures, &expected);
        sent += interval.figures.packets.sent;
        lost += interval.figures.packets.lost;
    }
    assert_int_equal(sent, summary->figures.packets.sent);
    assert_int_equal(lost, summary->figures.packets.lost);
    for (unsigned i = 0; i < summary->bin_count; i++) {
        uint64_t count = 0;

        for (size_t j = 0; j < truth->count; j++)
            count += truth->packets[j].received &&
                     truth->packets[j].delay >= summary->bins[i].low &&
                     truth->packets[j].delay <= summary->bins[i].high;
        assert_int_equal(summary->bins[i].count, count);
    }
}

static struct trace *random_one_way(uint64_t seed)
{
    struct trace *trace = start(METER_ONE_WAY, seed);
    struct fault_chances path = random_path();
    unsigned untimed = some_chance();
    nanos_t delays[3];

    trace->config.systematic_error[DIRECTION_ONE_WAY] = chance(50) ? 0 : MILLISECOND + 3000;
    for (size_t i = 0; i < PACKETS; i++) {
        trace->sent[i].untimed = chance(untimed);
        for (unsigned copy = cross(&path, false, delays); copy-- > 0;)
            trace_arrive(trace, i, trace->sent[i].time - T0 + delays[copy])->untimed =
                chance(untimed);
    }
    return trace;
}

static void one_way_equals_the_oracle(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct trace *trace = random_one_way(seed);
        struct meter *meter = trace_play(trace, playings[seed % LENGTH(playings)]);

        follow_path(trace, &truths[DIRECTION_ONE_WAY], 0, PACKETS);
        check(trace, meter, DIRECTION_ONE_WAY, assert_same_figures);
        meter_destroy(meter);
    }
}

static void a_range_has_the_figures_of_just_its_packets(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < SEEDS / 3; seed++) {
        struct trace *trace = random_one_way(seed);
        size_t first = 0;
        size_t end = 0;

        trace->config.restricted = true;
        trace->config.from = trace->sent[300].time;
        trace->config.to = trace->sent[1100].time;
        while (trace->sent[end].time <= trace->config.to)
            first += trace->sent[end++].time < trace->config.from;
        follow_path(trace, &truths[DIRECTION_ONE_WAY], first, end);

        struct meter *meter = trace_play(trace, playings[seed % LENGTH(playings)]);
        check(trace, meter, DIRECTION_ONE_WAY, assert_same_figures);
        meter_destroy(meter);
    }
}

static void check_singleton(void *arg, const struct singleton *singleton)
{
    struct trace *trace = arg;
    size_t index = singleton->seq - trace->first_seq;
    const struct true_packet *truth = &truths[DIRECTION_ONE_WAY].packets[index];
    enum singleton_fate fate = truth->late ? SINGLETON_LATE : SINGLETON_LOST;

    assert_int_equal(singleton->sent, truth->sent);
    truths[DIRECTION_REVERSE].count += singleton->fate != SINGLETON_LOST;
    if (singleton->fate == SINGLETON_DUPLICATE)
        return;
    if (truth->received)
        fate = truth->delay == NANOS_UNDEFINED ? SINGLETON_UNTIMED : SINGLETON_RECEIVED;
    assert_int_equal(singleton->fate, fate);
    assert_int_equal(singleton->delay, fate == SINGLETON_LOST ? NANOS_UNDEFINED : truth->delay);
    requests[index].order++;
}

static void each_packet_is_reported_once(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < SEEDS / 3; seed++) {
        struct trace *trace = random_one_way(seed);

        trace->config.systematic_error[DIRECTION_ONE_WAY] = 0;
        follow_path(trace, &truths[DIRECTION_ONE_WAY], 0, PACKETS);
        trace->config.systematic_error[DIRECTION_ONE_WAY] = 777;
        trace->config.on_singleton = check_singleton;
        trace->config.arg = trace;
        memset(requests, 0, sizeof(requests));
        meter_destroy(trace_play(trace, playings[seed % LENGTH(playings)]));
        for (size_t i = 0; i < PACKETS; i++)
            assert_int_equal(requests[i].order, 1);
        assert_int_equal(truths[DIRECTION_REVERSE].count, trace->arrival_count);
    }
}

static int by_arrival(const void *a, const void *b)
{
    const struct reflected_request *first = a;
    const struct reflected_request *second = b;

    if (first->reached != second->reached)
        return first->reached < second->reached ? -1 : 1;
    return first->order < second->order ? -1 : 1;
}

static void reflect(struct trace *trace, struct fault_chances *out, struct fault_chances *back,
                    nanos_t offset)
{
    uint32_t base = chance(50) ? 0 : UINT32_MAX - 500;
    nanos_t delays[3];

    request_count = 0;
    for (size_t i = 0; i < PACKETS; i++)
        for (unsigned copy = cross(out, is_edge(i), delays); copy-- > 0; request_count++)
            requests[request_count] = (struct reflected_request){
                i, delays[copy], trace->sent[i].time + delays[copy], request_count, false};
    qsort(requests, request_count, sizeof(*requests), by_arrival);
    for (size_t n = 0; n < request_count; n++) {
        struct reflected_request *request = &requests[n];

        for (unsigned copy = cross(back, is_edge(request->index), delays); copy-- > 0;) {
            trace_reply(trace, request->index, base + (uint32_t)n, request->delay, delays[copy],
                        offset);
            request->answered = true;
        }
    }
}

/* The truth as an observer at the reflector has it, less the delays of unanswered requests. */
static void follow_directions(const struct trace *trace, nanos_t offset)
{
    struct oracle *forward = &truths[DIRECTION_ONE_WAY];
    struct oracle *reverse = &truths[DIRECTION_REVERSE];

    for (size_t i = 0; i < PACKETS; i++)
        forward->packets[forward->count++].sent = trace->sent[i].time;
    for (size_t n = 0; n < request_count; n++) {
        const struct reflected_request *request = &requests[n];

        oracle_arrive(forward, request->index, request->reached,
                      request->answered ? request->delay + offset : NANOS_UNDEFINED,
                      request->delay <= TMAX || !request->answered);
        reverse->packets[reverse->count++].sent = trace->sent[request->index].time;
    }
    for (size_t i = 0; i < trace->arrival_count; i++) {
        const struct arrival_event *event = &trace->arrivals[i];
        nanos_t delay = event->time - event->reflector_tx;

        oracle_arrive(reverse, event->reflector_seq - trace->arrivals[0].reflector_seq, event->time,
                      delay, delay + offset <= TMAX);
    }
    follow_path(trace, &truths[DIRECTION_ROUND_TRIP], 0, PACKETS);
}

static struct meter *play_reflected(struct trace *trace, struct fault_chances *out,
                                    struct fault_chances *back, uint64_t seed)
{
    nanos_t offset = out->late || back->late ? 0 : (below(3) - 1) * 40 * 365 * 86400 * SECOND;

    reflect(trace, out, back, offset);
    follow_directions(trace, offset);

    struct meter *meter = trace_play(trace, playings[seed % LENGTH(playings)]);
    assert_int_equal(meter_reflector(meter).split, SPLIT_KNOWN);
    check(trace, meter, DIRECTION_ROUND_TRIP, assert_same_figures);
    return meter;
}

/* With one direction perfect, the replies determine everything about the other. */
static void faults_in_one_direction_equal_the_oracle(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct trace *trace = start(METER_REFLECTED, seed);
        struct fault_chances paths[2] = {{.jitter = 1}, {.jitter = 1}};

        paths[seed % 2] = random_path();

        struct meter *meter = play_reflected(trace, &paths[0], &paths[1], seed);
        check(trace, meter, DIRECTION_ONE_WAY, assert_same_figures);
        check(trace, meter, DIRECTION_REVERSE, assert_same_figures);
        meter_destroy(meter);
    }
}

static void assert_same_totals(const struct meter *meter, const struct trace *trace,
                               enum direction direction)
{
    const struct figures *got = &meter_summary(meter, direction)->figures;
    struct figures truth =
        oracle_figures(&truths[direction], &trace->config.wanted, 0, NANOS_NEVER);

    /* Under reordering, a request near the end may have been answered after the last reply that
     * came. Here every such request was lost on the way out. */
    uint64_t open = direction == DIRECTION_ONE_WAY ? got->packets.unattributed : 0;

    assert_true(got->packets.unattributed == 0 ||
                meter_summary(meter, DIRECTION_REVERSE)->figures.packets.lost > 0);
    assert_int_equal(got->packets.sent + open, truth.packets.sent);
    assert_int_equal(got->packets.lost + open, truth.packets.lost);
    assert_int_equal(got->packets.late, truth.packets.late);
    assert_int_equal(got->duplication.duplicates, truth.duplication.duplicates);
    assert_int_equal(got->duplication.replicated, truth.duplication.replicated);
}

/* Only a lost reply to a duplicated request cannot be told from something else. */
static void faults_in_both_directions_give_true_totals(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < (uint64_t)2 * SEEDS; seed++) {
        struct trace *trace = start(METER_REFLECTED, seed);
        struct fault_chances out = random_path();
        struct fault_chances back = random_path();

        if (seed % 4)
            out.duplicate = 0;
        else
            back.loss = back.outage = 0;

        struct meter *meter = play_reflected(trace, &out, &back, seed);
        assert_same_totals(meter, trace, DIRECTION_ONE_WAY);
        assert_same_totals(meter, trace, DIRECTION_REVERSE);
        if (out.duplicate == 0) {
            check(trace, meter, DIRECTION_ONE_WAY, assert_same_delays);
            check(trace, meter, DIRECTION_REVERSE, assert_same_delays);
        }
        meter_destroy(meter);
    }
}

static void assert_same_meters(const struct meter *a, const struct meter *b,
                               enum direction direction)
{
    assert_same_figures(&meter_summary(a, direction)->figures,
                        &meter_summary(b, direction)->figures);
    assert_int_equal(meter_interval_count(a, direction), meter_interval_count(b, direction));
    for (size_t i = 0; i < meter_interval_count(a, direction); i++) {
        struct interval_summary first = meter_interval(a, direction, i);
        struct interval_summary second = meter_interval(b, direction, i);

        assert_same_figures(&first.figures, &second.figures);
    }
}

/* Also where the replies leave the truth open, come after the late window, or are cut short. */
static void figures_do_not_depend_on_how_a_trace_is_played(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct trace *trace = start(METER_REFLECTED, seed);
        struct fault_chances out = random_path();
        struct fault_chances back = random_path();

        reflect(trace, &out, &back, 0);
        trace->config.late_window = chance(50) ? TMAX / 4 : TMAX;
        trace->end = chance(50) ? trace->sent[1000].time - T0 : 0;

        struct meter *first = trace_play(trace, playings[0]);
        struct meter *second = trace_play(trace, playings[1 + seed % (LENGTH(playings) - 1)]);
        for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++)
            assert_same_meters(first, second, direction);
        meter_destroy(first);
        meter_destroy(second);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_way_equals_the_oracle),
        cmocka_unit_test(a_range_has_the_figures_of_just_its_packets),
        cmocka_unit_test(each_packet_is_reported_once),
        cmocka_unit_test(faults_in_one_direction_equal_the_oracle),
        cmocka_unit_test(faults_in_both_directions_give_true_totals),
        cmocka_unit_test(figures_do_not_depend_on_how_a_trace_is_played),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
