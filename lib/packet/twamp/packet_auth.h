/* Authenticates and encrypts test packets (RFC 4656 4.1.2, RFC 5357 4.2.1, RFC 8762 4.4).
 *
 * Once made, a packet_auth takes no lock and no memory from the heap. One thread at a time applies
 * it, and one opens it. */
#pragma once

#include <openssl/types.h>

#include "base/error.h"
#include "packet/twamp/hmac.h"
#include "packet/twamp/packet_format.h"

#define CIPHER_BLOCK 16
#define SID_SIZE 16

/* What a client chooses for a TWAMP-Control connection. */
struct session_keys {
    uint8_t aes[CIPHER_BLOCK];
    uint8_t hmac[32];
};

struct packet_auth {
    struct hmac_key hmac;
    EVP_CIPHER_CTX *encrypt; /* both ciphers are NULL for STAMP, where any thread may use the key */
    EVP_CIPHER_CTX *decrypt;
};

enum packet_role { PACKET_REQUEST, PACKET_REPLY };

/* For one TWAMP-Test session. */
struct packet_auth *packet_auth_for_twamp(const struct session_keys *keys, const uint8_t *sid,
                                          struct error *err);
struct packet_auth *packet_auth_for_stamp(const uint8_t *key, size_t size, struct error *err);
/* Wipes the keys. Takes NULL too. */
void packet_auth_destroy(struct packet_auth *auth);

/* How much of a payload is read or written here: 0 unless the format is secured. */
unsigned packet_auth_size(const struct packet_format *format, enum packet_role role);

/* Turns a plaintext payload of a secured format into what goes on the wire. */
void packet_auth_apply(const struct packet_auth *auth, const struct packet_format *format,
                       enum packet_role role, uint8_t *payload);

/* Undoes packet_auth_apply(). False if the payload is too short or not authentic, and it is then of
 * no use. */
bool packet_auth_open(const struct packet_auth *auth, const struct packet_format *format,
                      enum packet_role role, uint8_t *payload, unsigned size);

/* AES-128-CBC over whole blocks, in place, from a zero IV. It uses the heap. */
int cipher_once(const uint8_t *key, bool encrypt, uint8_t *data, size_t size, struct error *err);

/* AES-128 without padding: CBC, or ECB if iv is NULL. */
EVP_CIPHER_CTX *cipher_create(const uint8_t *key, const uint8_t *iv, bool encrypt,
                              struct error *err);
/* Whole blocks, in place. */
void cipher_run(EVP_CIPHER_CTX *cipher, uint8_t *data, size_t size);
