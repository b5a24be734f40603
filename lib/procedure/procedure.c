#include "procedure/procedure.h"

#include "procedure/calibrate/calibrate.h"
#include "procedure/trials/trial_series.h"
#include "result/json.h"
#include "result/verdict/verdict.h"

json_t *procedure_run(struct tester *tester, const struct settings *settings,
                      struct progress_hooks *hooks, struct error *err)
{
    tester->clock_error = settings->clock_error;
    if (settings->procedure == PROCEDURE_CALIBRATE)
        return settings->sweep ? calibrate_sweep(tester, settings, hooks, err)
                               : calibrate(tester, settings, hooks, err);
    if (settings->procedure == PROCEDURE_Y1564)
        return y1564(tester, settings, hooks, err);
    if (settings->procedure == PROCEDURE_RFC2544)
        return rfc2544(tester, settings, hooks, err);
    return measure(tester, settings, hooks, err);
}

enum status procedure_status(const json_t *result)
{
    if (json_at(result, "failure"))
        return STATUS_CANNOT_MEASURE;
    if (!json_is_true(json_at(result, "complete")))
        return STATUS_INTERRUPTED;
    if (strcmp(json_text_at(result, "procedure", ""), "calibrate") == 0)
        return calibrate_concluded(result) ? STATUS_OK : STATUS_INCONCLUSIVE;
    return verdict_status(result);
}
