/* The part of the result that is about the observer: its input, its counters and its warnings. */
#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "observe/observe_run.h"
#include "result/json.h"
#include "result/result.h"

static void warn_of_frames(struct observe_run *run)
{
    const struct decoder_counters *decoded = &run->decoded;
    struct warnings *warnings = &run->warnings;

    if (run->rx_dropped + run->ring_dropped > 0)
        warnings_add(warnings,
                     "the observer itself dropped %" PRIu64 " frames, so loss counts may be too "
                     "low or too high; capture less, or mirror less traffic",
                     run->rx_dropped + run->ring_dropped);
    if (decoded->unsupported)
        warnings_add(warnings, "%" PRIu64 " frames were skipped: link type %s is not supported",
                     decoded->unsupported, link_type_text(decoded->unsupported_link_type).text);
    if (decoded->cut_short)
        warnings_add(warnings,
                     "%" PRIu64 " frames were skipped because their headers were cut off; capture "
                     "at least 128 bytes of each",
                     decoded->cut_short);
    if (decoded->malformed)
        warnings_add(warnings,
                     "%" PRIu64 " frames were skipped because their lengths are impossible",
                     decoded->malformed);
    if (decoded->unstamped)
        warnings_add(warnings, "%" PRIu64 " segments were skipped because they have no time",
                     decoded->unstamped);
}

static void warn_of_connections(struct observe_run *run)
{
    const struct observer_counters *totals = &run->totals;
    struct warnings *warnings = &run->warnings;

    if (totals->connections == 0)
        warnings_add(warnings, "no TCP connection was seen%s",
                     run->decoded.filtered ? " that passes the filter" : "");
    if (totals->one_direction)
        warnings_add(warnings,
                     "%" PRIu64 " of %" PRIu64 " connections were seen in one direction only, and "
                     "have no round trip; observe both directions, with --rx-port for a tap",
                     totals->one_direction, totals->connections);
    if (totals->may_include_idle)
        warnings_add(warnings,
                     "%" PRIu64 " of %" PRIu64 " connections have data one way only and no timed "
                     "handshake, so their delays may include the sender's pauses and are upper "
                     "bounds; begin to observe before they open",
                     totals->may_include_idle, totals->connections);
    if (totals->evicted)
        warnings_add(warnings,
                     "the table was full, so %" PRIu64 " connections were closed early and may "
                     "appear in parts; raise --max-connections",
                     totals->evicted);
    if (totals->no_memory)
        warnings_add(warnings, "memory ran out, and %" PRIu64 " segments were skipped",
                     totals->no_memory);
    if (totals->unseen_bytes)
        warnings_add(warnings,
                     "%" PRIu64 " bytes were acknowledged but never seen: the observer missed "
                     "segments, which are not counted as lost",
                     totals->unseen_bytes);
    if (totals->copies)
        warnings_add(warnings,
                     "%" PRIu64 " segments were seen twice, as a mirror of two ports shows them, "
                     "and counted once",
                     totals->copies);
    if (totals->negative_delays)
        warnings_add(warnings,
                     "%" PRIu64 " answers have an earlier time than their questions, and were left "
                     "out; stamp both directions with one clock",
                     totals->negative_delays);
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

    warn_of_frames(run);
    warn_of_connections(run);
    result_add_warnings(summary, &run->warnings);
    return summary;
}
