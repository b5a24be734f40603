/* Holds each stream's figures against its limits. A run and an analysis of its singletons both come
 * here, so they cannot disagree. */
#pragma once

#include "result/trial_result.h"

/* Gives each stream that has limits its verdict, and the result the worst of them. */
void judge_trial(struct trial_result *result);

/* Fills in the one or two directions that sla_direction names, and returns how many. */
unsigned judged_directions(enum sla_direction asked, enum meter_kind kind,
                           enum direction *directions);
