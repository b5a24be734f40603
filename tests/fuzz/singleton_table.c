/* A singleton table. */
#include "analysis.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_analysis(data, size);
    return 0;
}
