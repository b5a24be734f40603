/* The text of a key file. */
#include "fuzz.h"
#include "twamp/keys.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = fuzz_copy(data, size, 1);
    struct keys keys;
    struct error err;

    if (keys_parse(text, &keys, &err) == 0) {
        for (const struct secret *secret = keys.secrets; secret < keys.secrets + keys.count;
             secret++)
            REQUIRE(secret->size > 0 && secret->size <= SECRET_MAX_SIZE &&
                    keys_find(&keys, secret->id) == secret);
        keys_free(&keys);
    }
    free(text);
    return 0;
}
