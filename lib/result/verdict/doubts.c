#include "result/verdict/doubts.h"

#include <math.h>
#include <string.h>

#include "result/json.h"
#include "result/result.h"

/* A sender is too slow once it ends behind by both this share of the run and this long. */
#define RATE_SHORTFALL 0.01
#define LEAST_LAG_S 0.01

/* Standard deviations by which a Poisson stream's rate may fall short by chance. */
#define POISSON_DEVIATIONS 4

double doubt_tester_drops(const json_t *result)
{
    return json_number_value(json_at(result, "tester.rx_dropped")) +
           json_number_value(json_at(result, "tester.tx_dropped")) +
           json_number_value(json_at(result, "tester.answers_dropped"));
}

double doubt_sent_late(const json_t *stream)
{
    return json_number_value(json_at(stream, "schedule.sent_late"));
}

static bool rate_fell_short(const json_t *stream)
{
    const char *kind = json_text_at(stream, "schedule.kind", "");
    double asked = json_number_at(stream, "schedule.requested_pps");
    double sent = fmax(1, json_number_at(result_main_figures(stream), "sent"));
    /* A trial that ends late has given a policer more time, and can be repeated. */
    double lag = json_at(stream, "schedule.sent_late") ? 0 : LEAST_LAG_S;
    /* A run holds a whole number of packets. */
    double allowance = fmax(RATE_SHORTFALL, asked * lag / sent) + 1 / sent;

    if (strcmp(kind, "poisson") == 0)
        allowance += POISSON_DEVIATIONS / sqrt(sent);
    else if (strcmp(kind, "periodic") != 0)
        return false;
    return json_number_at(stream, "schedule.achieved_pps") < asked * (1 - allowance);
}

bool doubt_load_was_offered(const json_t *stream)
{
    return !(json_number_at(stream, "schedule.not_sent") > 0) && !rate_fell_short(stream);
}

void doubt_load(struct check *check, const json_t *stream)
{
    if (!doubt_load_was_offered(stream))
        check_void(check, "load_not_offered",
                   "the load was not offered: the tester sent %s of the %s asked for, and left "
                   "%.0f packets unsent",
                   unit_text(json_number_at(stream, "schedule.achieved_pps"), UNIT_PPS).text,
                   unit_text(json_number_at(stream, "schedule.requested_pps"), UNIT_PPS).text,
                   json_number_value(json_at(stream, "schedule.not_sent")));
}

bool doubt_two_clocks(const json_t *stream, const char *direction)
{
    return json_at(stream, "round_trip") && strcmp(direction, "round_trip") != 0;
}

double doubt_calibration_error(const json_t *stream, const char *direction)
{
    return json_number_at(json_at(json_at(stream, "calibration.directions"), direction), "e_ns");
}
