/* HMAC (RFC 2104) cut to 16 bytes, for workers: it takes no lock and no memory from the heap. */
#pragma once

#include <openssl/sha.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HMAC_SIZE 16

enum hmac_hash { HMAC_SHA1, HMAC_SHA256 };

union hash_state {
    SHA_CTX sha1;
    SHA256_CTX sha256;
};

/* The hash's state after each of the key's two pads. Any number of threads may use one. */
struct hmac_key {
    enum hmac_hash hash;
    union hash_state inner;
    union hash_state outer;
};

/* A text in two pieces, of which either may be empty. */
struct hmac_text {
    const uint8_t *first;
    size_t first_size;
    const uint8_t *second;
    size_t second_size;
};

void hmac_key_init(struct hmac_key *key, enum hmac_hash hash, const uint8_t *bytes, size_t size);
void hmac_sign(const struct hmac_key *key, struct hmac_text text, uint8_t *hmac);
/* Takes the same time wherever the difference lies. */
bool hmac_verify(const struct hmac_key *key, struct hmac_text text, const uint8_t *hmac);
