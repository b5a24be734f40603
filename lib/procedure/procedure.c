#include "procedure/procedure.h"

#include "procedure/calibrate.h"
#include "procedure/campaign/campaign.h"
#include "result/json.h"
#include "result/verdict.h"

json_t *procedure_run(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                      struct error *err)
{
    rig->clock_error = settings->clock_error;
    if (settings->procedure == PROCEDURE_CALIBRATE)
        return settings->sweep ? calibrate_sweep(rig, settings, watcher, err)
                               : calibrate(rig, settings, watcher, err);
    if (settings->procedure == PROCEDURE_Y1564)
        return y1564(rig, settings, watcher, err);
    if (settings->procedure == PROCEDURE_RFC2544)
        return rfc2544(rig, settings, watcher, err);
    return measure(rig, settings, watcher, err);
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
