/* Warns of whatever, in the tester or on the path, bears on how far a result can be trusted. */
#pragma once

#include "procedure/measure/measurement.h"

/* For a measurement that has ended. */
void run_warnings_add(const struct measurement *measurement, struct warnings *warnings);
