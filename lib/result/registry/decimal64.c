#include "result/registry/decimal64.h"

#include <inttypes.h>

#define PARAMETER_STEP (100 * MICROSECOND)

json_t *decimal64_result(int64_t billionths)
{
    if (billionths == NANOS_UNDEFINED)
        return json_null();

    int64_t size = imaxabs(billionths);

    return json_sprintf("%s%" PRId64 ".%09" PRId64, billionths < 0 ? "-" : "", size / SECOND,
                        size % SECOND);
}

json_t *decimal64_parameter(nanos_t span)
{
    if (span < 0 || span % PARAMETER_STEP != 0)
        return decimal64_result(span);
    return json_sprintf("%" PRId64 ".%04" PRId64, span / SECOND, span % SECOND / PARAMETER_STEP);
}
