#include <math.h>

#include "result/figures.h"
#include "result/json.h"
#include "result/range/range.h"

static json_t *time_json(struct stream_direction of, const char *metric, const char *statistic)
{
    struct check check = {metric, statistic, .unit = UNIT_NS, .limit = NAN};

    range_of_time(of, &check);
    return check_range_to_json(&check);
}

json_t *ranges_to_json(struct stream_direction of)
{
    static const char *const statistics[] = {"min", "median", "mean", "max"};
    const struct statistics_wanted *wanted = &of.stream->config.wanted;
    uint64_t reordered = stream_figures(of.stream, of.direction)->reordering.reordered;
    struct check loss = {"loss", .unit = UNIT_PERCENT, .limit = NAN};
    json_t *delays = json_object(), *variations = json_object();
    struct loss_evidence evidence = loss_evidence_of(of);

    range_of_loss(of, &loss);
    for (size_t i = 0; i < sizeof(statistics) / sizeof(*statistics); i++)
        json_object_set_new(delays, statistics[i], time_json(of, "delay", statistics[i]));
    for (unsigned i = 0; i < wanted->percentile_count; i++) {
        struct short_text key = figures_percentile_key(wanted->percentiles[i]);

        json_object_set_new(delays, key.text, time_json(of, "delay", key.text));
        json_object_set_new(variations, key.text, time_json(of, "pdv", key.text));
    }
    json_object_set_new(variations, "max", time_json(of, "pdv", "max"));

    /* A packet whose arrival was not seen may have overtaken any number of others. */
    double unstamped = (double)meter_unseen(of.stream->meter, of.direction)->unstamped.count;
    bool order_known = range_untimed(of) <= unstamped && evidence.unsure_received == 0;
    if (of.stream->lacks_time)
        reordered = COUNT_UNKNOWN;
    return json_pack(
        "{so so so s[oo] so}", "loss_percent", check_range_to_json(&loss), "delay_ns", delays,
        "pdv_ns", variations, "reordered",
        json_count(evidence.unsure_received > 0 && reordered != COUNT_UNKNOWN ? 0 : reordered),
        json_count(order_known ? reordered : COUNT_UNKNOWN), "not_timed",
        json_count((uint64_t)range_untimed(of)));
}
