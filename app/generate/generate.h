/* Documents that are made from the commands and the table of settings, and so cannot go stale. */
#pragma once

#include "../help.h"

void generate_manual(FILE *out);
void generate_completion(FILE *out);
void generate_reference(FILE *out);

/* A list of settings in some markup. */
struct settings_markup {
    /* commands is such as "run, calibrate". */
    void (*heading)(FILE *out, const char *commands, bool per_stream);
    /* only_for names the procedures that take the setting, or is empty for all. */
    void (*setting)(FILE *out, const struct setting *row, const char *only_for);
};

/* Lists every setting, under the commands that take it. */
void generate_settings(FILE *out, const struct settings_markup *markup);
