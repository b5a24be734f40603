/* Holds the steps of `selftest` against each other, and says what to do about each fault. */
#include <stdarg.h>

#include "procedure/selftest/loop_step.h"
#include "result/calibration/conditions.h"
#include "result/json.h"
#include "result/verdict/check.h"

/* A loop of 100 m, with the slowest PHYs at its ends, is shorter. */
#define LONGEST_PATCH_CABLE (5 * MICROSECOND)

/* Of the line's rate. An I226 at 2.5 Gbps, with 3 bytes more between frames, reaches 96.5% with the
 * shortest. */
#define LEAST_SHARE_OF_SHORT_FRAMES 0.95
#define LEAST_SHARE_OF_LONG_FRAMES 0.99
#define LONG_FRAME 1518

/* The worst that one check has seen. Its outcome stays OUTCOME_NONE if no step is for it. */
struct loop_finding {
    enum outcome outcome;
    double nearness; /* to the limit, which chooses among findings of one outcome */
    enum cause doubt;
    const struct loop_step *doubted;
    char text[512];
    struct loop_figure figure; /* of a check of delays; else its value is NAN */
    double limit;
};

struct loop_judging {
    struct trial_series *series;
    const struct loop_step *first;
    const struct loop_step *end;
    unsigned subject; /* the check's enum loop_fault or enum loop_group */
    struct loop_finding worst;
};

__attribute__((format(printf, 3, 4))) static void
offer(struct loop_judging *judging, struct loop_finding finding, const char *format, ...)
{
    const struct loop_finding *worst = &judging->worst;
    va_list arguments;

    if (finding.outcome < worst->outcome ||
        (finding.outcome == worst->outcome && finding.nearness <= worst->nearness))
        return;
    va_start(arguments, format);
    vsnprintf(finding.text, sizeof(finding.text), format, arguments);
    va_end(arguments);
    judging->worst = finding;
}

static struct loop_finding plain(enum outcome outcome, enum cause doubt,
                                 const struct loop_step *step)
{
    return (struct loop_finding){outcome, .doubt = doubt, .doubted = step, .figure.value = NAN};
}

/* Returns whether it ran. If not, the check cannot pass. */
static bool require(struct loop_judging *judging, const struct loop_step *step)
{
    if (step->attempts == 0)
        offer(judging, plain(OUTCOME_INCONCLUSIVE, CAUSE_INCOMPLETE, step), "'%s' did not run%s%s",
              step->name, *step->refusal ? ": " : "", step->refusal);
    return step->attempts > 0;
}

static bool require_delays(struct loop_judging *judging, const struct loop_step *step)
{
    if (!require(judging, step))
        return false;
    if (isnan(step->sample.quartiles[LOOP_MEDIAN].value)) {
        offer(judging, plain(OUTCOME_INCONCLUSIVE, CAUSE_EMPTY_SAMPLE, step),
              "'%s' timed no packet", step->name);
        return false;
    }
    return true;
}

static bool is_delivery(const struct loop_step *step)
{
    return step->groups & (LOOP_TAGS | LOOP_DISCOVERY);
}

static void judge_faults(struct loop_judging *judging)
{
    static const char *const words[LOOP_FAULT_COUNT] = {
        "damaged frames, PAUSE frames or losses of link",
        "steps or stops of a stamp clock",
        "packets lost outside the drop counters",
        "packets dropped by the tester",
        "packets doubled or out of order",
        "packets without a send time",
        "arrivals without a usable stamp",
    };
    enum loop_fault fault = judging->subject;
    double limit = loop_fault_limit(fault);
    uint64_t faults = 0, sent = 0;

    for (const struct loop_step *step = judging->first; step < judging->end; step++) {
        const struct loop_sample *sample = &step->sample;

        /* Such a step's own check speaks for frames that never come back. */
        if ((is_delivery(step) && step->received == 0) || !require(judging, step))
            continue;
        faults += step->faults[fault];
        sent += step->sent;
        if ((double)step->faults[fault] > limit * (double)step->sent)
            offer(judging, plain(OUTCOME_FAIL, CAUSE_NONE, step),
                  "%s: %" PRIu64 " in '%s', which sent %" PRIu64, words[fault], step->faults[fault],
                  step->name, step->sent);
        else if (sample->by_stall[fault] &&
                 (double)sample->faults[fault] > limit * (double)sample->sent)
            offer(judging,
                  plain(OUTCOME_INCONCLUSIVE,
                        fault == LOOP_SENT_UNTIMED ? CAUSE_SENDER_STALLED : CAUSE_RECEIVER_STALLED,
                        step),
                  "%s: %" PRIu64 " in '%s', which sent %" PRIu64, words[fault],
                  sample->faults[fault], step->name, sample->sent);
    }
    offer(judging, plain(OUTCOME_PASS, CAUSE_NONE, NULL), "%s: %" PRIu64 ", with %" PRIu64 " sent",
          words[fault], faults, sent);
}

static void judge_delivery(struct loop_judging *judging)
{
    for (const struct loop_step *step = judging->first; step < judging->end; step++) {
        if (!(step->groups & judging->subject))
            continue;
        if (*step->refusal && !step->forbidden)
            offer(judging, plain(OUTCOME_FAIL, CAUSE_NONE, step), "%s: %s", step->name,
                  step->refusal);
        else if (!require(judging, step))
            continue;
        else if (step->received > 0)
            offer(judging, plain(OUTCOME_PASS, CAUSE_NONE, step), "the frames came back");
        else if (step->faults[LOOP_LOST] > 0)
            offer(judging, plain(OUTCOME_FAIL, CAUSE_NONE, step), "%s: no frame came back",
                  step->name);
        else
            offer(judging, plain(OUTCOME_INCONCLUSIVE, CAUSE_RECEIVER_STALLED, step),
                  "%s: no frame came back in time", step->name);
    }
}

/* Fails only if all of the range is above the limit, and passes only if none of it is. */
static struct loop_finding against_limit(struct loop_figure figure, double limit,
                                         const struct loop_step *a, const struct loop_step *b)
{
    struct loop_finding finding = {OUTCOME_PASS, figure.value / limit, .figure = figure,
                                   .limit = limit};

    if (figure.low > limit) {
        finding.outcome = OUTCOME_FAIL;
    } else if (a->sample.doubt || b->sample.doubt) {
        finding.outcome = OUTCOME_INCONCLUSIVE;
        finding.doubted = a->sample.doubt ? a : b;
        finding.doubt = finding.doubted->sample.doubt;
    } else if (figure.high > limit) {
        finding.outcome = OUTCOME_INCONCLUSIVE;
        finding.doubted = loop_sample_blur(&a->sample) > loop_sample_blur(&b->sample) ? a : b;
        finding.doubt =
            finding.doubted->sample.stall > LONGEST_TURN ? CAUSE_RECEIVER_STALLED : CAUSE_ERROR_BAR;
    }
    return finding;
}

static void compare(struct loop_judging *judging, const struct loop_step *a,
                    const struct loop_step *b)
{
    static const char *const names[] = {"lower quartile", "median", "upper quartile"};
    double limit =
        fmax(a->sample.allowance, b->sample.allowance) + a->sample.bound + b->sample.bound;

    for (enum loop_quartile i = 0; i < LOOP_QUARTILE_COUNT; i++) {
        struct loop_figure x = a->sample.quartiles[i], y = b->sample.quartiles[i];
        struct loop_figure difference = {
            fabs(x.value - y.value),
            fmax(0, fmax(x.low - y.high, y.low - x.high)),
            fmax(x.high - y.low, y.high - x.low),
        };

        offer(judging, against_limit(difference, limit, a, b),
              "the %s is %s in '%s', and %s in '%s'", names[i], unit_text(x.value, UNIT_NS).text,
              a->name, unit_text(y.value, UNIT_NS).text, b->name);
    }
}

static void judge_group(struct loop_judging *judging)
{
    const struct loop_step *members[LOOP_MAX_STEPS];
    unsigned planned = 0, count = 0;

    for (const struct loop_step *step = judging->first; step < judging->end; step++)
        planned += (step->groups & judging->subject) != 0;
    for (const struct loop_step *step = judging->first; planned > 1 && step < judging->end;
         step++) {
        if (!(step->groups & judging->subject) || !require_delays(judging, step))
            continue;
        for (unsigned i = 0; i < count; i++)
            compare(judging, members[i], step);
        members[count++] = step;
    }
}

static void judge_variation(struct loop_judging *judging)
{
    for (const struct loop_step *step = judging->first; step < judging->end; step++) {
        const struct loop_sample *sample = &step->sample;

        if (step->groups & LOOP_DIRECTION && require_delays(judging, step))
            offer(judging,
                  against_limit(sample->variation, loop_variation_limit(sample), step, step),
                  "the middle 90%% of the delays span %s in '%s'",
                  unit_text(sample->variation.value, UNIT_NS).text, step->name);
    }
}

/* Without reference_delay the cable may have any length, so only a negative delay is wrong. */
static void judge_cable(struct loop_judging *judging)
{
    const struct loop_step *step = judging->first;
    struct loop_figure median = step->sample.quartiles[LOOP_MEDIAN];
    nanos_t reference = judging->series->settings->reference_delay;
    double limit = step->sample.allowance + step->sample.bound;

    if (!require_delays(judging, step))
        return;
    if (reference != NANOS_UNDEFINED) {
        double cable = (double)reference;
        struct loop_figure error = {fabs(median.value - cable),
                                    fmax(0, fmax(median.low - cable, cable - median.high)),
                                    fmax(median.high - cable, cable - median.low)};

        offer(judging, against_limit(error, limit + LONGEST_PATCH_CABLE, step, step),
              "the median is %s, on a cable of %s", unit_text(median.value, UNIT_NS).text,
              nanos_text(reference).text);
        return;
    }

    struct loop_figure below_zero = {fmax(0, -median.value), fmax(0, -median.high),
                                     fmax(0, -median.low)};

    offer(judging, against_limit(below_zero, limit, step, step),
          "the median is %s, and no cable's is negative", unit_text(median.value, UNIT_NS).text);
    if (median.low > limit + LONGEST_PATCH_CABLE)
        series_warn(judging->series,
                    "the loop takes %s, which is more than a patch cable does. Unless it is that "
                    "long, every delay is too high; --reference-delay has it judged",
                    unit_text(median.value, UNIT_NS).text);
}

/* By what the port says of itself. The loads are shares of that, and so put it to the test. */
static void judge_line_rate(struct loop_judging *judging)
{
    const struct port_info *port = tester_port(judging->series->tester, 0);
    double wire = SETTINGS_MIN_FRAME + LINE_OVERHEAD;

    if (!port->has_wire || !port->speed_bps || !require_delays(judging, judging->first))
        return;

    double of_short = wire / (wire + port->extra_gap);
    double of_long =
        port_max_pps(port, LONG_FRAME) * 8 * (LONG_FRAME + LINE_OVERHEAD) / (double)port->speed_bps;
    bool enough = of_short >= LEAST_SHARE_OF_SHORT_FRAMES && of_long >= LEAST_SHARE_OF_LONG_FRAMES;

    offer(judging, plain(enough ? OUTCOME_PASS : OUTCOME_FAIL, CAUSE_NONE, NULL),
          "its gap leaves %.1f%% of the line to the shortest frames, and it can fill %.1f%% with "
          "%d bytes",
          100 * of_short, 100 * of_long, LONG_FRAME);
}

static const struct loop_check {
    const char *name;
    const char *title;
    void (*judge)(struct loop_judging *judging);
    unsigned subject;
    const char *cause;
    const char *cure;
} loop_checks[] = {
    {"link", "The link stays up and sound", judge_faults, LOOP_LINK_FAULT,
     "the cable or a transceiver is faulty, the ends disagree on FEC, or flow control is on",
     "reseat or replace the cable, and set --link-speed and --fec; on a kernel interface: ethtool "
     "-A INTERFACE rx off tx off"},
    {"loss", "Every packet comes back", judge_faults, LOOP_LOST,
     "the ports are not cabled to each other, the cable damages frames, or the NIC drops frames "
     "without counting them",
     "check the cable and both ports' MTU; if a counter of the NIC grows, add it to rx_drop_xstats "
     "in its profile"},
    {"drops", "The tester keeps up", judge_faults, LOOP_DROPPED,
     "the NIC, its PCIe slot or the worker cannot take this rate",
     "use a faster slot on the workers' NUMA node, or more --workers; or stay below this rate, and "
     "say so with --rate"},
    {"order", "Packets come once, and in order", judge_faults, LOOP_MISORDERED,
     "something other than a cable is in the loop, or the NIC spreads one flow over its queues",
     "cable the ports directly, outside any bridge or bond"},
    {"tags", "Tagged frames come back", judge_delivery, LOOP_TAGS,
     "a VLAN filter drops tags that the kernel does not know",
     "turn it off: ethtool -K INTERFACE rx-vlan-filter off rxvlan off; on a virtual function, have "
     "it trusted"},
    {"discovery", "A new address is found", judge_delivery, LOOP_DISCOVERY,
     "the receiving port filters broadcast or multicast frames",
     "let it take them: ip link set INTERFACE allmulticast on; on a virtual function, have it "
     "trusted"},
    {"clock", "The stamp clocks run evenly", judge_faults, LOOP_CLOCK_FAULT,
     "another program sets the NIC's clock, or the driver reads that clock wrongly",
     "stop ptp4l and phc2sys on this NIC, and follow ippmeter doctor on its firmware"},
    {"tx_stamps", "Packets have a send time", judge_faults, LOOP_SENT_UNTIMED,
     "frames queue inside the NIC, as its wire is slower than its stated speed, or it gives no "
     "stamps for them",
     "turn flow control off, and state the NIC's wide_gap in its profile; on a kernel interface, "
     "stop ptp4l"},
    {"rx_stamps", "Arrivals have a stamp", judge_faults, LOOP_ARRIVED_UNTIMED,
     "the NIC leaves stamps out, or they are on another clock than the one that the driver reads",
     "follow ippmeter doctor on its firmware, or use --timestamps software"},
    {"cable", "The delay is the cable's", judge_cable, 0,
     "the send and receive stamps are offset from each other, or the loop is not that cable",
     "check --reference-delay; ippmeter calibrate removes an offset that the other checks show "
     "to be constant"},
    {"variation", "The delay is steady", judge_variation, 0,
     "the stamps are noisy, or the NIC holds some arrivals back before their stamp",
     "turn interrupt moderation and power saving off, as ippmeter doctor says, or use a NIC with "
     "hardware stamps"},
    {"direction", "It is the same both ways", judge_group, LOOP_DIRECTION,
     "the two ports' clocks are offset, or one port stamps earlier than the other",
     "calibrate each direction on its own, or use two ports of one NIC"},
    {"rate", "It is the same at every rate", judge_group, LOOP_RATE,
     "the NIC reports arrivals in batches or on a timer, before they are stamped",
     "on a kernel interface: ethtool -C INTERFACE adaptive-rx off rx-usecs 0; else set "
     "rx_write_back to 1 in the NIC's profile, or use a NIC with hardware stamps"},
    {"frame_size", "It is the same for every size", judge_group, LOOP_SIZE,
     "the NIC stamps the other end of a frame than its profile says, or the link has another "
     "speed than it reports",
     "correct stamp_position in the NIC's profile, or set the speed on both ports"},
    {"line_rate", "The port can fill its line", judge_line_rate, 0,
     "the NIC leaves wide gaps between frames, or its ring is too short for timed sending",
     "raise tx_descriptors in the NIC's profile, try another --link-speed, or use another NIC"},
    {"load", "It is the same up to line rate", judge_group, LOOP_LOAD,
     "the wire is slower or faster than the tester reckons, so frames do not leave at their stamps",
     "turn flow control off, and state the NIC's wide_gap in its profile; or stay below this "
     "load, and say so with --rate"},
    {"time", "It is the same at the end", judge_group, LOOP_TIME,
     "the send and receive stamps are on clocks that drift apart",
     "stop whatever steers the NIC's clock, or use two ports of one NIC"},
};

/* Why an inconclusive check is so, and what would settle it. */
static void explain_doubt(const struct loop_finding *finding, char *cause, size_t size,
                          const char **cure)
{
    const struct loop_step *step = finding->doubted;
    struct short_text stall = unit_text((double)step->sample.stall, UNIT_NS);

    *cure = "run it on idle, isolated CPUs, as ippmeter doctor says, or give more --attempts";
    switch (finding->doubt) {
    case CAUSE_INCOMPLETE:
    case CAUSE_EMPTY_SAMPLE:
        snprintf(cause, size, "a step that it needs has no result");
        *cure = step->forbidden ? "ask the daemon's operator to allow it, or run selftest directly"
                                : "mend what else has failed, and let the test run to its end";
        break;
    case CAUSE_CLOCKS:
        snprintf(cause, size, "the stamp clocks are known only to within %s",
                 unit_text(step->sample.bound, UNIT_NS).text);
        break;
    case CAUSE_LOAD_NOT_OFFERED:
        snprintf(cause, size, "the tester sent %s of the %s of '%s', and its longest stall was %s",
                 unit_text(step->sample.achieved_pps, UNIT_PPS).text,
                 unit_text(step->pps, UNIT_PPS).text, step->name, stall.text);
        *cure = "run it on idle, isolated CPUs, as ippmeter doctor says; or stay below this "
                "load, and say so with --rate";
        break;
    case CAUSE_ERROR_BAR:
        snprintf(cause, size, "the figure is too near its limit to tell");
        break;
    default:
        snprintf(cause, size, "the host stalled for up to %s in '%s'", stall.text, step->name);
    }
}

static void conclude(struct trial_series *series, const struct loop_check *check,
                     const struct loop_finding *finding)
{
    bool failed = finding->outcome == OUTCOME_FAIL, timed = !isnan(finding->figure.value);
    const char *cause = failed ? check->cause : NULL, *cure = failed ? check->cure : NULL;
    struct verdict *verdict = &series->result->verdict;
    char doubt[256];

    if (finding->outcome == OUTCOME_INCONCLUSIVE) {
        explain_doubt(finding, doubt, sizeof(doubt), &cure);
        cause = doubt;
    }
    json_array_append_new(
        json_at(series->result->description, "checks"),
        json_pack("{ss ss ss ss? ss? ss? so so so so}", "name", check->name, "title", check->title,
                  "outcome", outcome_name(finding->outcome), "finding", finding->text, "cause",
                  cause, "cure", cure, "value_ns", json_rounded(finding->figure.value, 0), "low_ns",
                  json_rounded(timed ? finding->figure.low : NAN, 0), "high_ns",
                  json_rounded(timed ? finding->figure.high : NAN, 0), "limit_ns",
                  json_rounded(timed ? finding->limit : NAN, 0)));
    if (finding->outcome == OUTCOME_PASS)
        verdict->outcome = RTE_MAX(verdict->outcome, (enum outcome)OUTCOME_PASS);
    else
        verdict_note(verdict, finding->outcome, finding->doubt, "%s: %s", check->name,
                     failed ? finding->text : cause);
}

void loop_judge(struct trial_series *series, const struct loop_plan *plan)
{
    json_object_set_new(series->result->description, "checks", json_array());
    for (size_t i = 0; i < RTE_DIM(loop_checks); i++) {
        struct loop_judging judging = {series, plan->steps, plan->steps + plan->count,
                                       .subject = loop_checks[i].subject};

        loop_checks[i].judge(&judging);
        if (judging.worst.outcome != OUTCOME_NONE)
            conclude(series, &loop_checks[i], &judging.worst);
    }
}
