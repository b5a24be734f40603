/* What the targets for pipelines and for flags both ask of settings. */
#pragma once

#include "fuzz.h"
#include "settings/settings.h"

/* A request is refused as bad input, or gives settings whose JSON gives the same settings. */
static inline void require_repeatable(const struct settings_request *request)
{
    static struct settings first, second;
    struct error err = {0};

    if (settings_build(request, &first, &err) < 0) {
        REQUIRE(err.status == STATUS_BAD_INPUT && *err.message);
        return;
    }

    json_t *written = settings_to_json(&first);
    struct settings_request again = {.group = request->group, .pipeline = written};

    /* An end that was still to come may have passed since. */
    if (first.end == NANOS_UNDEFINED || first.start != NANOS_UNDEFINED) {
        if (settings_build(&again, &second, &err) < 0)
            fuzz_fail(err.message, __FILE__, __LINE__);

        json_t *rewritten = settings_to_json(&second);
        REQUIRE(json_equal(written, rewritten));
        json_decref(rewritten);
        settings_free(&second);
    }
    json_decref(written);
    settings_free(&first);
}
