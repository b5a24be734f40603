/* OpenSSL 3.0's own HMAC allocates for every message. The hash calls of its 1.1 interface work on
 * a plain structure, which can be copied. */
#define OPENSSL_API_COMPAT 10101

#include "packet/twamp/hmac.h"

#include <openssl/crypto.h>
#include <string.h>

#define HASH_BLOCK 64
#define INNER_PAD 0x36
#define OUTER_PAD 0x5c

static void hash_start(enum hmac_hash hash, union hash_state *state)
{
    if (hash == HMAC_SHA1)
        SHA1_Init(&state->sha1);
    else
        SHA256_Init(&state->sha256);
}

static void hash_add(enum hmac_hash hash, union hash_state *state, const uint8_t *data, size_t size)
{
    if (hash == HMAC_SHA1)
        SHA1_Update(&state->sha1, data, size);
    else
        SHA256_Update(&state->sha256, data, size);
}

/* Returns the digest's size. */
static size_t hash_end(enum hmac_hash hash, union hash_state *state, uint8_t *digest)
{
    if (hash == HMAC_SHA1) {
        SHA1_Final(digest, &state->sha1);
        return SHA_DIGEST_LENGTH;
    }
    SHA256_Final(digest, &state->sha256);
    return SHA256_DIGEST_LENGTH;
}

static void absorb_pad(enum hmac_hash hash, union hash_state *state, uint8_t *block, uint8_t pad)
{
    for (unsigned i = 0; i < HASH_BLOCK; i++)
        block[i] ^= pad;
    hash_start(hash, state);
    hash_add(hash, state, block, HASH_BLOCK);
}

void hmac_key_init(struct hmac_key *key, enum hmac_hash hash, const uint8_t *bytes, size_t size)
{
    uint8_t block[HASH_BLOCK] = {0};

    key->hash = hash;
    if (size > HASH_BLOCK) {
        hash_start(hash, &key->inner);
        hash_add(hash, &key->inner, bytes, size);
        hash_end(hash, &key->inner, block);
    } else {
        memcpy(block, bytes, size);
    }
    absorb_pad(hash, &key->inner, block, INNER_PAD);
    absorb_pad(hash, &key->outer, block, INNER_PAD ^ OUTER_PAD);
    OPENSSL_cleanse(block, sizeof(block));
}

void hmac_sign(const struct hmac_key *key, struct hmac_text text, uint8_t *hmac)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    union hash_state state = key->inner;

    hash_add(key->hash, &state, text.first, text.first_size);
    hash_add(key->hash, &state, text.second, text.second_size);

    size_t size = hash_end(key->hash, &state, digest);
    state = key->outer;
    hash_add(key->hash, &state, digest, size);
    hash_end(key->hash, &state, digest);
    memcpy(hmac, digest, HMAC_SIZE);
}

bool hmac_verify(const struct hmac_key *key, struct hmac_text text, const uint8_t *hmac)
{
    uint8_t right[HMAC_SIZE];

    hmac_sign(key, text, right);
    return CRYPTO_memcmp(right, hmac, HMAC_SIZE) == 0;
}
