#include "command.h"
#include "result/analyze/analysis.h"
#include "result/result.h"
#include "result/verdict/verdict.h"
#include "settings/advice.h"
#include "view/table.h"

static int analyze(struct invocation *invocation, struct error *err)
{
    const struct settings *settings = &invocation->settings;
    struct calibration_file *calibration = NULL;

    if (*settings->calibration &&
        !(calibration = calibration_file_load(settings->calibration, err)))
        return -1;

    struct analysis_request request = {
        .path = invocation->operand,
        .settings = settings->analysis,
        .interval = settings_given(settings, "interval") ? settings->interval : NANOS_UNDEFINED,
        .wanted = settings->wanted,
        .percentiles_given = settings_given(settings, "percentiles"),
        .calibration = calibration,
        .limits_from = settings,
    };

    json_t *result = analysis_run(&request, err);
    struct warnings advice = {0};

    settings_warn(settings, &advice);
    if (result)
        result_add_warnings(result, &advice);
    warnings_free(&advice);

    int status = !result || command_emit(invocation, result, view_table, err)
                     ? -1
                     : (int)verdict_status(result);

    json_decref(result);
    calibration_file_free(calibration);
    return status;
}

COMMAND(analyze, .order = 50, .summary = "work out statistics from stored singletons",
        .usage = "FILE [settings]",
        .details = "FILE is one of these, plain or gzip; '-' reads standard input:\n"
                   "  what 'run --singletons' stored\n"
                   "  a CSV table with a column named delay_ns, delay_us, delay_ms or delay_s\n"
                   "  the output of ping, 'owping -R' or 'twping -R', or irtt's JSON\n"
                   "  a capture of unauthenticated TWAMP or STAMP traffic\n",
        .examples = "ippmeter run --duration 2s --singletons run.bin\n"
                    "ippmeter analyze run.bin --tmax 50ms --percentiles 90,99.99\n"
                    "ippmeter analyze run.bin --from 500ms --to 1s --json\n"
                    "ippmeter analyze run.bin --max-delay 5ms --max-loss 1%\n",
        .settings = SETTINGS_ANALYZE, .operand = "FILE", .operand_required = true, .run = analyze)
