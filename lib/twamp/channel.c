#include "twamp/channel.h"

#include <openssl/evp.h>
#include <openssl/rand.h>

#include "packet/wire.h"

int token_cipher(const struct secret *secret, const uint8_t *greeting, bool encrypt,
                 struct control_token *token, struct error *err)
{
    uint8_t key[CIPHER_BLOCK];

    if (!PKCS5_PBKDF2_HMAC_SHA1((const char *)secret->bytes, (int)secret->size,
                                greeting + GREETING_SALT, CIPHER_BLOCK,
                                (int)get32(greeting + GREETING_COUNT), sizeof(key), key))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "OpenSSL does not provide PBKDF2 with SHA-1, which TWAMP needs; check "
                         "the providers in its configuration");

    int failed = cipher_once(key, encrypt, (uint8_t *)token, sizeof(*token), err);
    OPENSSL_cleanse(key, sizeof(key));
    return failed;
}

int random_bytes(void *bytes, size_t size, struct error *err)
{
    if (RAND_bytes(bytes, (int)size) != 1)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "OpenSSL has no random numbers; check the providers in its configuration");
    return 0;
}

int channel_init(struct channel *channel, const struct session_keys *keys, const uint8_t *iv,
                 bool sending, struct error *err)
{
    *channel = (struct channel){.cipher = cipher_create(keys->aes, iv, sending, err)};
    hmac_key_init(&channel->hmac, HMAC_SHA1, keys->hmac, sizeof(keys->hmac));
    return channel->cipher ? 0 : -1;
}

void channel_free(struct channel *channel)
{
    EVP_CIPHER_CTX_free(channel->cipher);
    OPENSSL_cleanse(channel, sizeof(*channel));
}

void channel_pass_server_start(struct channel *channel, uint8_t *message, bool sending)
{
    if (!channel->cipher)
        return;
    if (sending)
        memcpy(channel->server_start, message, SERVER_START_SIZE);
    cipher_run(channel->cipher, message + SERVER_START_TIME, CIPHER_BLOCK);
    if (!sending)
        memcpy(channel->server_start, message, SERVER_START_SIZE);
    channel->covers_server_start = true;
}

/* The text of an HMAC: Server-Start from this offset on, if it is still to be covered, then the
 * message. */
static struct hmac_text text_of(const struct channel *channel, unsigned from,
                                const uint8_t *message, size_t size)
{
    return (struct hmac_text){channel->server_start + from,
                              channel->covers_server_start ? SERVER_START_SIZE - from : 0, message,
                              size - HMAC_SIZE};
}

void channel_protect(struct channel *channel, uint8_t *message, size_t size)
{
    if (!channel->cipher)
        return;
    hmac_sign(&channel->hmac, text_of(channel, SERVER_START_TIME, message, size),
              message + size - HMAC_SIZE);
    channel->covers_server_start = false;
    cipher_run(channel->cipher, message, size);
}

void channel_decrypt(struct channel *channel, uint8_t *blocks, size_t size)
{
    if (channel->cipher)
        cipher_run(channel->cipher, blocks, size);
}

bool channel_verify(struct channel *channel, const uint8_t *message, size_t size)
{
    const uint8_t *hmac = message + size - HMAC_SIZE;

    if (!channel->cipher)
        return true;

    /* RFC 5357 3.2 can be read as all of Server-Start. perfSONAR covers its encrypted block. */
    bool right =
        hmac_verify(&channel->hmac, text_of(channel, SERVER_START_TIME, message, size), hmac) ||
        hmac_verify(&channel->hmac, text_of(channel, 0, message, size), hmac);
    channel->covers_server_start = false;
    return right;
}
