#include <openssl/hmac.h>

#include "../unit.h"
#include "twamp/keys.h"

TEST(key_files_are_read_as_people_write_them)
{
    static const struct {
        const char *text, *id, *key;
    } cases[] = {
        {"alice \"two words\"\n", "alice", "two words"},
        {"# perfSONAR's form\r\n\r\nbob\t616263\r\nalice 00ff\r\n", "bob", "abc"},
        {"  alice   open sesame  ", "", "open sesame"},
        {"alice \"616263\"", "alice", "616263"},
        {"alice 61626", "alice", "61626"},
        {"616263\n", "anyone", "616263"},
        {"\"two words\"", "anyone", "two words"},
    };

    FOR_EACH (file, cases) {
        struct keys keys;
        struct error err;

        assert_accepted(keys_parse(file->text, &keys, &err), &err);

        const struct secret *secret = keys_find(&keys, file->id);
        assert_non_null(secret);
        assert_int_equal(secret->size, strlen(file->key));
        assert_memory_equal(secret->bytes, file->key, secret->size);
        keys_free(&keys);
    }
}

TEST(bad_files_are_refused_without_a_word_of_them)
{
    static const struct {
        const char *text, *cause;
    } cases[] = {
        {"# hush\n", "must hold 1 to"},
        {"hush\nhushed\n", "line 2: a file with several keys"},
        {"hush one\n\nhush two\n", "line 3: an earlier line"},
        {"hush \"\"", "a key must have 1 to"},
    };

    FOR_EACH (file, cases) {
        struct keys keys;
        struct error err;

        assert_refused(keys_parse(file->text, &keys, &err), &err, file->cause);
        assert_null(strstr(err.message, "hush"));
    }
}

TEST(keys_of_any_length_give_the_hmac_of_openssl)
{
    uint8_t bytes[200], ours[HMAC_SIZE], theirs[EVP_MAX_MD_SIZE];

    for (size_t i = 0; i < sizeof(bytes); i++)
        bytes[i] = (uint8_t)(i * 37);
    for (enum hmac_hash hash = HMAC_SHA1; hash <= HMAC_SHA256; hash++) {
        for (size_t size = 1; size < sizeof(bytes); size++) {
            struct hmac_key key;

            hmac_key_init(&key, hash, bytes, size);
            hmac_sign(&key, (struct hmac_text){bytes, size, bytes + size, sizeof(bytes) - size},
                      ours);
            HMAC(hash == HMAC_SHA1 ? EVP_sha1() : EVP_sha256(), bytes, (int)size, bytes,
                 sizeof(bytes), theirs, NULL);
            assert_memory_equal(ours, theirs, HMAC_SIZE);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(key_files_are_read_as_people_write_them),
        cmocka_unit_test(bad_files_are_refused_without_a_word_of_them),
        cmocka_unit_test(keys_of_any_length_give_the_hmac_of_openssl),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
