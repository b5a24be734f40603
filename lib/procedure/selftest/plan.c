/* Which steps `selftest` runs on these ports, and the trial that each of them is. */
#include <stdarg.h>

#include "procedure/selftest/loop_step.h"
#include "result/verdict/check.h"
#include "settings/types.h"

#define BASE_PPS 1000.0
#define LOWEST_PPS 10
#define HIGHEST_PPS 1000000
/* Unless the user names a rate: a kernel interface makes a system call for each frame. */
#define HIGHEST_KERNEL_PPS 1e5

/* A step that only asks whether frames come back. */
#define DELIVERY_FRAME 128
#define OUTER_VLAN 100

struct planner {
    struct trial_series *series;
    struct loop_plan *plan;
    const struct stream_settings *stream;
    const struct port_info *port;
    unsigned smallest;
    unsigned largest;
};

/* INFINITY without a wire. */
static double line_pps(const struct planner *planner, unsigned frame_size)
{
    const struct port_info *port = planner->port;

    return port->has_wire && port->speed_bps ? port_max_pps(port, frame_size) : INFINITY;
}

/* The most that a step of this frame size may send. */
static double most_pps(const struct planner *planner, unsigned frame_size)
{
    struct stream_settings sized = {.frame_sizes = {(uint16_t)frame_size}, .size_count = 1};
    struct rate rate = planner->stream->rate;
    double line = line_pps(planner, frame_size);
    bool by_kernel = planner->port->kind == PORT_KERNEL || planner->port->kind == PORT_XDP;

    if (rate.unit != RATE_PERCENT || rate.value < 100)
        return fmin(line, stream_pps(rate, &sized, stream_line_pps(planner->port, &sized)));
    return fmin(line, by_kernel ? HIGHEST_KERNEL_PPS : isinf(line) ? HIGHEST_PPS : line);
}

/* So low that no frame waits for the one before it. */
static double light_pps(const struct planner *planner, unsigned frame_size)
{
    return fmin(BASE_PPS, fmin(most_pps(planner, frame_size), line_pps(planner, frame_size) / 4));
}

__attribute__((format(printf, 5, 6))) static struct loop_step *
add_step(struct planner *planner, unsigned groups, unsigned frame_size, double pps,
         const char *format, ...)
{
    struct loop_step *step = &planner->plan->steps[planner->plan->count++];
    nanos_t least = llround(LOOP_LEAST_PACKETS * SECOND / pps);
    va_list arguments;

    *step = (struct loop_step){
        .groups = groups,
        .frame_size = frame_size,
        .pps = pps,
        .duration = RTE_MAX(planner->series->settings->duration, least),
    };
    va_start(arguments, format);
    vsnprintf(step->name, sizeof(step->name), format, arguments);
    va_end(arguments);
    return step;
}

static void plan_rates(struct planner *planner)
{
    unsigned size = planner->smallest;
    double most = fmin(most_pps(planner, size), line_pps(planner, size) / 2);
    double seconds = (double)planner->series->settings->duration / SECOND;

    for (unsigned pps = LOWEST_PPS; pps <= HIGHEST_PPS && pps <= most; pps *= 10) {
        struct short_text rate = unit_text(pps, UNIT_PPS);

        if (pps * seconds < LOOP_LEAST_PACKETS)
            series_note(planner->series, "%s was left out, as it needs a duration of %s", rate.text,
                        nanos_text(LOOP_LEAST_PACKETS * SECOND / pps).text);
        else if (pps != planner->plan->steps[0].pps)
            add_step(planner, LOOP_RATE, size, pps, "%s", rate.text);
    }
}

static void plan_sizes(struct planner *planner)
{
    for (unsigned i = 0; i < planner->stream->size_count; i++) {
        unsigned size = planner->stream->frame_sizes[i];

        if (size != planner->smallest)
            add_step(planner, LOOP_SIZE, size, light_pps(planner, size), "%u bytes", size);
    }
}

static void add_load(struct planner *planner, unsigned size, double percent)
{
    add_step(planner, LOOP_LOAD, size, line_pps(planner, size) * (percent / 100),
             "%g%% of %u bytes", percent, size)
        ->under_load = true;
}

static void plan_loads(struct planner *planner)
{
    static const double percents[] = {90, 99, 99.7, 99.9, 100};
    unsigned size = planner->largest;
    double line = line_pps(planner, size), most = most_pps(planner, size);

    /* Loads are held against the same frames at a low rate. */
    for (unsigned i = 0; i < planner->plan->count; i++)
        if (planner->plan->steps[i].groups & LOOP_SIZE &&
            planner->plan->steps[i].frame_size == size)
            planner->plan->steps[i].groups |= LOOP_LOAD;
    for (size_t i = 0; i < RTE_DIM(percents) && line * (percents[i] / 100) <= most; i++)
        add_load(planner, size, percents[i]);
    if (isinf(line)) {
        series_note(planner->series, "the port has no wire to fill, so load was not checked");
        return;
    }
    if (most < line) {
        series_note(planner->series, "the line was not filled: no step went above %s of %u bytes",
                    unit_text(most, UNIT_PPS).text, size);
        return;
    }

    /* A gap that is too wide weighs most with the shortest frames that the host can keep up. */
    unsigned shortest = planner->smallest;

    while (line_pps(planner, shortest) > fmin(HIGHEST_PPS, most_pps(planner, shortest)) &&
           shortest < size)
        shortest++;
    if (shortest < size)
        add_load(planner, shortest, 100);
}

static struct loop_step *add_delivery(struct planner *planner, unsigned group, const char *name)
{
    double pps = light_pps(planner, DELIVERY_FRAME);
    struct loop_step *step = add_step(planner, group, DELIVERY_FRAME, pps, "%s", name);

    step->duration = llround(LOOP_LEAST_PACKETS * SECOND / pps);
    return step;
}

static void plan_deliveries(struct planner *planner)
{
    add_delivery(planner, LOOP_TAGS, "one tag")->tags = 1;
    add_delivery(planner, LOOP_TAGS, "two tags")->tags = 2;
    if (tester_is_simulated(planner->series->tester)) {
        series_note(planner->series, "the simulated link has no neighbours to discover");
        return;
    }
    add_delivery(planner, LOOP_DISCOVERY, "ARP")->ip_version = 4;
    add_delivery(planner, LOOP_DISCOVERY, "IPv6 discovery")->ip_version = 6;
}

int loop_plan_make(struct trial_series *series, struct loop_plan *plan, struct error *err)
{
    const struct stream_settings *stream = series->settings->streams;
    struct planner planner = {series, plan, stream, tester_port(series->tester, 0), UINT16_MAX, 0};
    double ignored;

    if ((stream->rate.unit != RATE_PERCENT || stream->rate.value < 100) &&
        series_pps(series, stream, "rate", stream->rate, &ignored, err))
        return -1;
    for (unsigned i = 0; i < stream->size_count; i++) {
        planner.smallest = RTE_MIN(planner.smallest, (unsigned)stream->frame_sizes[i]);
        planner.largest = RTE_MAX(planner.largest, (unsigned)stream->frame_sizes[i]);
    }
    if (most_pps(&planner, planner.largest) < LOWEST_PPS)
        return error_set(err, STATUS_BAD_INPUT,
                         "rate %s is the most that selftest may send, and that is under %dpps; "
                         "raise it",
                         rate_text(stream->rate).text, LOWEST_PPS);

    double pps = light_pps(&planner, planner.smallest);

    add_step(&planner, LOOP_RATE | LOOP_SIZE | LOOP_DIRECTION | LOOP_TIME, planner.smallest, pps,
             "%s of %u bytes", unit_text(pps, UNIT_PPS).text, planner.smallest);
    if (series->tester->port_count > 1)
        add_step(&planner, LOOP_DIRECTION, planner.smallest, pps, "the other way")->reverse = true;
    plan_deliveries(&planner);
    plan_rates(&planner);
    plan_sizes(&planner);
    plan_loads(&planner);
    add_step(&planner, LOOP_TIME, planner.smallest, pps, "the first step again");
    return 0;
}

/* With dst as its gateway, a stream asks for the receiving port's MAC, and that port answers. The
 * address is one that no interface is likely to have, since the kernel would join its group. */
static void ask_for_neighbour(struct stream_settings *stream, unsigned version)
{
    if (!stream->dst.version || stream->ip_version != version) {
        stream->src = (struct ip_address){0};
        stream->dst = benchmark_address(version, true);
        stream->dst.bytes[version == 4 ? 2 : 14] = 0x5e;
    }
    stream->gateway = stream->dst;
}

int loop_step_prepare(struct trial_series *series, const struct loop_step *step, struct error *err)
{
    struct stream_settings stream = series->settings->streams[0];

    series_plan(series, step->duration);
    series->trial.procedure = PROCEDURE_MEASURE;
    series->trial.series.bidirectional = false;
    series->trial.interval = step->duration;
    series_announce(series, "%s", step->name);
    if (step->reverse) {
        stream.reverse = true;
        stream.src = series->settings->streams[0].dst;
        stream.dst = series->settings->streams[0].src;
    }
    for (; stream.vlan_count < step->tags; stream.vlan_count++)
        stream.vlans[stream.vlan_count] = (uint16_t)(OUTER_VLAN + stream.vlan_count);
    if (step->ip_version)
        ask_for_neighbour(&stream, step->ip_version);
    /* A packet that is later than half a gap has left the step's pattern of arrivals. */
    stream.service.stall_tolerance = RTE_MAX(llround(SECOND / step->pps / 2), 50 * MICROSECOND);
    if (settings_vary_stream(&series->trial, &stream, step->frame_size,
                             (struct rate){RATE_PPS, step->pps}, err))
        return -1;
    series_add(series, &stream, step->pps);
    return 0;
}
