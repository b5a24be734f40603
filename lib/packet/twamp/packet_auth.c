#include "packet/twamp/packet_auth.h"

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

static struct packet_auth *packet_auth_create(enum hmac_hash hash, const uint8_t *key, size_t size,
                                              struct error *err)
{
    struct packet_auth *auth = calloc(1, sizeof(*auth));

    if (auth)
        hmac_key_init(&auth->hmac, hash, key, size);
    else
        error_no_memory(err);
    return auth;
}

struct packet_auth *packet_auth_for_stamp(const uint8_t *key, size_t size, struct error *err)
{
    return packet_auth_create(HMAC_SHA256, key, size, err);
}

struct packet_auth *packet_auth_for_twamp(const struct session_keys *keys, const uint8_t *sid,
                                          struct error *err)
{
    /* RFC 4656 4.1.2: the test keys are the control keys, encrypted under the SID. */
    struct session_keys test = *keys;
    struct packet_auth *auth = NULL;

    if (cipher_once(sid, true, test.aes, sizeof(test.aes), err) == 0 &&
        cipher_once(sid, true, test.hmac, sizeof(test.hmac), err) == 0)
        auth = packet_auth_create(HMAC_SHA1, test.hmac, sizeof(test.hmac), err);
    if (auth && (!(auth->encrypt = cipher_create(test.aes, NULL, true, err)) ||
                 !(auth->decrypt = cipher_create(test.aes, NULL, false, err)))) {
        packet_auth_destroy(auth);
        auth = NULL;
    }
    OPENSSL_cleanse(&test, sizeof(test));
    return auth;
}

void packet_auth_destroy(struct packet_auth *auth)
{
    if (!auth)
        return;
    EVP_CIPHER_CTX_free(auth->encrypt);
    EVP_CIPHER_CTX_free(auth->decrypt);
    OPENSSL_cleanse(auth, sizeof(*auth));
    free(auth);
}

unsigned packet_auth_size(const struct packet_format *format, enum packet_role role)
{
    if (!packet_format_is_secured(format))
        return 0;
    return format->stamp || role == PACKET_REPLY ? SECURED_SIZE : SECURED_REQUEST_SIZE;
}

/* Authenticated TWAMP covers only the block with the sequence number. */
static unsigned covered_size(const struct packet_format *format, enum packet_role role)
{
    if (!format->stamp && format->auth_mode == AUTH_AUTHENTICATED)
        return CIPHER_BLOCK;
    return packet_auth_size(format, role) - HMAC_SIZE;
}

/* Every packet starts a new CBC chain. Restarting an EVP context costs more than the blocks do. */
static void run_block(const unsigned char in[CIPHER_BLOCK], unsigned char out[CIPHER_BLOCK],
                      const void *cipher)
{
    EVP_Cipher((EVP_CIPHER_CTX *)cipher, out, in, CIPHER_BLOCK);
}

void packet_auth_apply(const struct packet_auth *auth, const struct packet_format *format,
                       enum packet_role role, uint8_t *payload)
{
    unsigned covered = covered_size(format, role);
    uint8_t iv[CIPHER_BLOCK] = {0};

    hmac_sign(&auth->hmac, (struct hmac_text){.first = payload, .first_size = covered},
              payload + packet_auth_size(format, role) - HMAC_SIZE);
    if (!format->stamp)
        CRYPTO_cbc128_encrypt(payload, payload, covered, auth->encrypt, iv, run_block);
}

bool packet_auth_open(const struct packet_auth *auth, const struct packet_format *format,
                      enum packet_role role, uint8_t *payload, unsigned size)
{
    unsigned covered = covered_size(format, role);
    uint8_t iv[CIPHER_BLOCK] = {0};

    if (size < packet_auth_size(format, role))
        return false;
    if (!format->stamp)
        CRYPTO_cbc128_decrypt(payload, payload, covered, auth->decrypt, iv, run_block);
    return hmac_verify(&auth->hmac, (struct hmac_text){.first = payload, .first_size = covered},
                       payload + packet_auth_size(format, role) - HMAC_SIZE);
}
