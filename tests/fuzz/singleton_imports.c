/* The output of ping, irtt, owping or twping, or a capture: the seeds lead to their readers. */
#include "analysis.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_analysis(data, size);
    return 0;
}
