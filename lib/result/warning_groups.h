/* One cause gets one warning, however many streams or steps it touched. */
#pragma once

#include "result/trial_result.h"

/* Joins those of the trial's warnings that are of several streams and differ only in their numbers:
 * "stream a: 3 packets ...; likewise stream b (5), stream c (4)". */
void warnings_group(struct trial_result *trial);

/* Adds an effect, once, to the warning that holds the words `cause`. False if there is none. */
bool warnings_add_effect(struct warnings *warnings, const char *cause, const char *effect);

struct warning_kind {
    char text[1024];
};

/* What is left of a warning without its numbers, and without the streams that it is likewise of. */
struct warning_kind warning_kind_of(const char *warning);
