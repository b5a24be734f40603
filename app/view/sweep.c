#include "view/parts.h"

#include "result/result.h"

#define STEP_ROW "  %5s %5s %13s %-10s %8s %12s %12s %12s %12s"
#define LIMIT_ROW "  %5s %16s   %s\n"

static void view_step(FILE *out, const json_t *step)
{
    const json_t *streams = json_at(step, "streams");
    const json_t *stream;
    size_t index;

    json_array_foreach (streams, index, stream) {
        const json_t *calibration = json_at(stream, "calibration");
        const json_t *deviations = json_at(calibration, "random_error_ns");

        fprintf(out, STEP_ROW, format_value(json_at(step, "frame_size")).text,
                format_percent(json_at(step, "load_percent")).text,
                format_pps(json_at(stream, "schedule.achieved_pps")).text,
                json_at(stream, "round_trip") ? "round_trip" : "one_way",
                format_value(json_at(result_main_figures(stream), "lost")).text,
                format_time(json_at(calibration, "systematic_error_ns")).text,
                format_time(json_array_get(deviations, 0)).text,
                format_time(json_array_get(deviations, 1)).text,
                format_time(json_at(calibration, "e_ns")).text);
        if (json_array_size(streams) > 1)
            fprintf(out, " %s", format_value(json_at(stream, "name")).text);
        fputc('\n', out);
    }
}

static void view_limit(FILE *out, const json_t *limit)
{
    const json_t *drops = json_at(limit, "drops_at_pps");

    fprintf(out, LIMIT_ROW, format_value(json_at(limit, "frame_size")).text,
            format_pps(json_at(limit, "lossless_pps")).text,
            drops ? format_pps(drops).text : "no rate that it can send");
}

void view_sweep(FILE *out, const json_t *result)
{
    const json_t *entry;
    size_t index;

    json_array_foreach (json_at(result, "sweep"), index, entry) {
        if (index == 0)
            fprintf(out, "\nsweep, at shares of the lossless rate\n" STEP_ROW "\n", "bytes", "load",
                    "rate", "direction", "lost", "systematic", "2.5%", "97.5%", "e (95%)");
        view_step(out, entry);
    }
    json_array_foreach (json_at(result, "tester_limits"), index, entry) {
        if (index == 0)
            fprintf(out, "\nthe tester's own limits\n" LIMIT_ROW, "bytes", "lossless up to",
                    "drops at");
        view_limit(out, entry);
    }
}
