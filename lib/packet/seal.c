#include "packet/seal.h"

#include <openssl/evp.h>
#include <openssl/modes.h>
#include <stdlib.h>
#include <string.h>

EVP_CIPHER_CTX *cipher_create(const uint8_t *key, const uint8_t *iv, bool encrypt,
                              struct error *err)
{
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();

    if (cipher &&
        EVP_CipherInit_ex(cipher, iv ? EVP_aes_128_cbc() : EVP_aes_128_ecb(), NULL, key, iv,
                          encrypt) &&
        EVP_CIPHER_CTX_set_padding(cipher, 0))
        return cipher;
    EVP_CIPHER_CTX_free(cipher);
    error_set(err, STATUS_CANNOT_MEASURE,
              "OpenSSL does not provide AES-128; check the providers in its configuration");
    return NULL;
}

void cipher_run(EVP_CIPHER_CTX *cipher, uint8_t *data, size_t size)
{
    EVP_Cipher(cipher, data, data, (unsigned)size);
}

int cipher_once(const uint8_t *key, bool encrypt, uint8_t *data, size_t size, struct error *err)
{
    static const uint8_t zero_iv[CIPHER_BLOCK];
    EVP_CIPHER_CTX *cipher = cipher_create(key, zero_iv, encrypt, err);

    if (!cipher)
        return -1;
    cipher_run(cipher, data, size);
    EVP_CIPHER_CTX_free(cipher);
    return 0;
}

static struct seal *seal_create(enum hmac_hash hash, const uint8_t *key, size_t size,
                                struct error *err)
{
    struct seal *seal = calloc(1, sizeof(*seal));

    if (seal)
        hmac_key_init(&seal->hmac, hash, key, size);
    else
        error_no_memory(err);
    return seal;
}

struct seal *seal_for_stamp(const uint8_t *key, size_t size, struct error *err)
{
    return seal_create(HMAC_SHA256, key, size, err);
}

struct seal *seal_for_twamp(const struct session_keys *keys, const uint8_t *sid, struct error *err)
{
    /* RFC 4656 4.1.2: the test keys are the control keys, encrypted under the SID. */
    struct session_keys test = *keys;
    struct seal *seal = NULL;

    if (cipher_once(sid, true, test.aes, sizeof(test.aes), err) == 0 &&
        cipher_once(sid, true, test.hmac, sizeof(test.hmac), err) == 0)
        seal = seal_create(HMAC_SHA1, test.hmac, sizeof(test.hmac), err);
    if (seal && (!(seal->encrypt = cipher_create(test.aes, NULL, true, err)) ||
                 !(seal->decrypt = cipher_create(test.aes, NULL, false, err)))) {
        seal_destroy(seal);
        seal = NULL;
    }
    OPENSSL_cleanse(&test, sizeof(test));
    return seal;
}

void seal_destroy(struct seal *seal)
{
    if (!seal)
        return;
    EVP_CIPHER_CTX_free(seal->encrypt);
    EVP_CIPHER_CTX_free(seal->decrypt);
    OPENSSL_cleanse(seal, sizeof(*seal));
    free(seal);
}

unsigned seal_size(const struct dialect *dialect, enum packet_role role)
{
    if (!dialect_is_secured(dialect))
        return 0;
    return dialect->stamp || role == PACKET_REPLY ? SECURED_SIZE : SECURED_REQUEST_SIZE;
}

/* Authenticated TWAMP covers only the block with the sequence number. */
static unsigned covered_size(const struct dialect *dialect, enum packet_role role)
{
    if (!dialect->stamp && dialect->auth_mode == AUTH_AUTHENTICATED)
        return CIPHER_BLOCK;
    return seal_size(dialect, role) - HMAC_SIZE;
}

/* Every packet starts a new CBC chain. Restarting an EVP context costs more than the blocks do. */
static void run_block(const unsigned char in[CIPHER_BLOCK], unsigned char out[CIPHER_BLOCK],
                      const void *cipher)
{
    EVP_Cipher((EVP_CIPHER_CTX *)cipher, out, in, CIPHER_BLOCK);
}

void seal_apply(const struct seal *seal, const struct dialect *dialect, enum packet_role role,
                uint8_t *payload)
{
    unsigned covered = covered_size(dialect, role);
    uint8_t iv[CIPHER_BLOCK] = {0};

    hmac_sign(&seal->hmac, (struct hmac_text){.first = payload, .first_size = covered},
              payload + seal_size(dialect, role) - HMAC_SIZE);
    if (!dialect->stamp)
        CRYPTO_cbc128_encrypt(payload, payload, covered, seal->encrypt, iv, run_block);
}

bool seal_open(const struct seal *seal, const struct dialect *dialect, enum packet_role role,
               uint8_t *payload, unsigned size)
{
    unsigned covered = covered_size(dialect, role);
    uint8_t iv[CIPHER_BLOCK] = {0};

    if (size < seal_size(dialect, role))
        return false;
    if (!dialect->stamp)
        CRYPTO_cbc128_decrypt(payload, payload, covered, seal->decrypt, iv, run_block);
    return hmac_verify(&seal->hmac, (struct hmac_text){.first = payload, .first_size = covered},
                       payload + seal_size(dialect, role) - HMAC_SIZE);
}
