/* A saved result, from its bytes to each form of report. */
#include "result/report/report.h"

#include <stdlib.h>
#include <string.h>

#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    json_t *result = json_loadb((const char *)data, size, 0, NULL);

    for (enum report_format format = REPORT_HTML; result && format <= REPORT_CSV; format++) {
        struct error err = {0};
        char *text = NULL;
        size_t length = 0;
        FILE *out = open_memstream(&text, &length);
        int status = report_write(out, result, format, &err);

        fclose(out);
        if (status < 0)
            REQUIRE(err.status == STATUS_BAD_INPUT && length == 0);
        else if (format != REPORT_CSV)
            REQUIRE(!strstr(text, "<script"));
        free(text);
    }
    json_decref(result);
    return 0;
}
