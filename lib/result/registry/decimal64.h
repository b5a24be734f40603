/* The registry's number format: decimal64 (RFC 6020 9.3), as a string so that no digit is lost. */
#pragma once

#include <jansson.h>

#include "base/nanos.h"

/* With nine fraction digits, as results have: "0.000101250". Null for NANOS_UNDEFINED. */
json_t *decimal64_result(int64_t billionths);

/* Seconds with four fraction digits, as parameters have: "0.0200". A span that those cannot hold
 * gets all nine. Null for NANOS_UNDEFINED. */
json_t *decimal64_parameter(nanos_t span);
