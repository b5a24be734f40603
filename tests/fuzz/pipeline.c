/* A pipeline file, from its bytes to checked settings. */
#include "settings/pipeline.h"
#include "settings_check.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error err = {0};
    json_t *pipeline = pipeline_parse((const char *)data, size, "input", &err);

    if (pipeline)
        require_repeatable(&(struct settings_request){.group = SETTINGS_RUN, .pipeline = pipeline});
    else
        REQUIRE(err.status == STATUS_BAD_INPUT && strncmp(err.message, "input", 5) == 0);
    json_decref(pipeline);
    return 0;
}
