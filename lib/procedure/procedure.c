#include "procedure/procedure.h"

#include "procedure/calibrate/calibrate.h"
#include "procedure/selftest/selftest.h"
#include "procedure/trials/trial_series.h"
#include "result/json.h"
#include "result/report/doubts.h"
#include "result/trial_json.h"
#include "result/verdict/verdict.h"
#include "settings/advice.h"

json_t *procedure_run(struct tester *tester, const struct settings *settings,
                      struct progress_hooks *hooks, struct error *err)
{
    tester->clock_error = settings->clock_error;

    struct trial_result *result =
        settings->procedure == PROCEDURE_Y1564      ? y1564(tester, settings, hooks, err)
        : settings->procedure == PROCEDURE_RFC2544  ? rfc2544(tester, settings, hooks, err)
        : settings->procedure == PROCEDURE_SELFTEST ? selftest(tester, settings, hooks, err)
        : settings->sweep                           ? calibrate_sweep(tester, settings, hooks, err)
                                                    : measure(tester, settings, hooks, err);
    if (result)
        settings_warn(settings, &result->warnings);

    json_t *document = result ? report_add_doubts(trial_to_json(result, RESULT_WHOLE, err)) : NULL;

    trial_result_free(result);
    return document;
}

static bool calibration_concluded(const json_t *result)
{
    const json_t *stream;
    size_t index;

    json_array_foreach (json_at(result, "streams"), index, stream) {
        if (!json_at(stream, "calibration"))
            return false;
    }
    return true;
}

enum status procedure_status(const json_t *result)
{
    if (json_at(result, "failure"))
        return STATUS_CANNOT_MEASURE;
    if (!json_is_true(json_at(result, "complete")))
        return STATUS_INTERRUPTED;
    if (json_text_is(result, "procedure", "calibrate"))
        return calibration_concluded(result) ? STATUS_OK : STATUS_INCONCLUSIVE;
    return verdict_status(result);
}
