/* The part of the result that is about the observer: its input, its counters and its warnings. */
#include <inttypes.h>

#include "base/text.h"
#include "observe/observe_run.h"
#include "result/json.h"
#include "result/result.h"

/* Warns "<before><count> <after>" unless the count is 0. */
static void warn_count(struct observe_run *run, const char *before, uint64_t count,
                       const char *after)
{
    if (count)
        warnings_add(&run->warnings, "%s%" PRIu64 " %s", before, count, after);
}

static void warn_share(struct observe_run *run, uint64_t count, const char *after)
{
    if (count)
        warnings_add(&run->warnings, "%" PRIu64 " of %" PRIu64 " connections %s", count,
                     run->totals.connections, after);
}

static void add_warnings(struct observe_run *run)
{
    const struct decoder_counters *decoded = &run->decoded;
    const struct observer_counters *totals = &run->totals;

    warn_count(
        run, "the observer itself dropped ", run->rx_dropped + run->ring_dropped,
        "frames, so loss counts may be too low or too high; capture less, or mirror less traffic");
    if (decoded->unsupported)
        warnings_add(&run->warnings,
                     "%" PRIu64 " frames were skipped: link type %s is not supported",
                     decoded->unsupported, link_type_text(decoded->unsupported_link_type).text);
    warn_count(run, "", decoded->cut_short,
               "frames were skipped because their headers were cut off; capture at least 128 bytes "
               "of each");
    warn_count(run, "", decoded->malformed,
               "frames were skipped because their lengths are impossible");
    warn_count(run, "", decoded->unstamped, "segments were skipped because they have no time");

    if (totals->connections == 0)
        warnings_add(&run->warnings, "no TCP connection was seen%s, in %s",
                     decoded->filtered ? " that passes the filter" : "",
                     census_text(&decoded->census).text);
    else
        census_warn(&decoded->census, &run->warnings);
    warn_share(run, totals->one_direction,
               "were seen in one direction only, and have no round trip; observe both directions, "
               "with --rx-port for a tap");
    warn_share(run, totals->may_include_idle,
               "have data one way only and no timed handshake, so their delays may include the "
               "sender's pauses and are upper bounds; begin to observe before they open");
    warn_count(run, "the table was full, so ", totals->evicted,
               "connections were closed early and may appear in parts; raise --max-connections");
    warn_count(run, "memory ran out, and ", totals->no_memory, "segments were skipped");
    warn_count(run, "", totals->unseen_bytes,
               "bytes were acknowledged but never seen: the observer missed segments, which are "
               "not counted as lost");
    warn_count(run, "", totals->copies,
               "segments were seen twice, as a mirror of two ports shows them, and counted once");
    warn_count(run, "", totals->negative_delays,
               "answers have an earlier time than their questions, and were left out; stamp both "
               "directions with one clock");
}

static json_t *tester_json(const struct observe_run *run)
{
    const struct {
        const char *name;
        uint64_t count;
    } counters[] = {
        {"ring_dropped", run->ring_dropped},
        {"frames", run->decoded.frames},
        {"segments", run->totals.segments},
        {"tunnelled", run->decoded.frames - run->decoded.census.tunnelled[TUNNEL_NONE]},
        {"not_tcp", run->decoded.not_tcp},
        {"filtered", run->decoded.filtered},
        {"cut_short", run->decoded.cut_short},
        {"malformed", run->decoded.malformed},
        {"unstamped", run->decoded.unstamped},
        {"unsupported_link", run->decoded.unsupported},
        {"fragments", run->totals.fragments},
        {"capture_copies", run->totals.copies},
        {"lone_resets", run->totals.lone_resets},
        {"no_memory", run->totals.no_memory},
        {"evicted", run->totals.evicted},
        {"most_open", run->totals.most_open},
    };
    json_t *tester =
        json_pack("{so}", "rx_dropped",
                  run->knows_drops ? json_integer((json_int_t)run->rx_dropped) : json_null());

    for (size_t i = 0; i < sizeof(counters) / sizeof(counters[0]); i++)
        json_object_set_new(tester, counters[i].name, json_integer((json_int_t)counters[i].count));
    return tester;
}

json_t *observe_summary(struct observe_run *run)
{
    const char *capture = run->capture;
    json_t *summary = json_pack(
        "{ss ss sb sb so so so ss? s{ss so so} so s[] sn}", "format", RESULT_FORMAT, "procedure",
        "observe", "complete", run->complete, "simulated", run->simulated, "t0",
        json_instant(run->t0), "tf", json_instant(run->tf), "settings",
        settings_to_json(run->settings), "capture",
        !capture || text_is_printable(capture) ? capture : "?", "timestamps", "rx", run->stamps,
        "resolution_ns", json_nanos(run->resolution), "longest_stall_ns",
        json_nanos(run->longest_stall), "tester", tester_json(run), "warnings", "verdict");

    add_warnings(run);
    result_add_warnings(summary, &run->warnings);
    return summary;
}
