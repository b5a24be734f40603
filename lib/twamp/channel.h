/* The security of a TWAMP-Control connection (RFC 4656 3.1, 3.2 and 3.4). */
#pragma once

#include "twamp/keys.h"

/* What the client sends under the key that comes from the passphrase. */
struct control_token {
    uint8_t challenge[CIPHER_BLOCK];
    struct session_keys keys;
};

_Static_assert(sizeof(struct control_token) == SETUP_IV - SETUP_TOKEN, "a token is sent as it is");

/* Encrypts or decrypts a token in place. The work grows with the greeting's Count. */
int token_cipher(const struct secret *secret, const uint8_t *greeting, bool encrypt,
                 struct control_token *token, struct error *err);

int random_bytes(void *bytes, size_t size, struct error *err);

/* One direction: a single CBC stream. All zeros is open mode, where the calls change nothing. */
struct channel {
    EVP_CIPHER_CTX *cipher;
    struct hmac_key hmac;
    uint8_t server_start[SERVER_START_SIZE];
    bool covers_server_start; /* the next HMAC covers server_start too */
};

int channel_init(struct channel *channel, const struct session_keys *keys, const uint8_t *iv,
                 bool sending, struct error *err);
void channel_free(struct channel *channel);

/* Encrypts or decrypts the end of Server-Start, which has no HMAC of its own. */
void channel_pass_server_start(struct channel *channel, uint8_t *message, bool sending);

/* Fills in a message's HMAC and encrypts it. */
void channel_protect(struct channel *channel, uint8_t *message, size_t size);

/* Decrypts the next whole blocks. */
void channel_decrypt(struct channel *channel, uint8_t *blocks, size_t size);

/* Checks the HMAC of a decrypted message. */
bool channel_verify(struct channel *channel, const uint8_t *message, size_t size);
