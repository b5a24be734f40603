/* Exchanges between perfSONAR's twping and twampd, against what twping printed at the time. */
#include <jansson.h>
#include <math.h>
#include <pcap.h>
#include <stdlib.h>

#include "../unit.h"
#include "fake_server.h"
#include "packet/frame.h"
#include "packet/twamp/request.h"

#define CAPTURES "../shared/captures/"
#define PACKETS 10

struct recorded_bytes {
    uint8_t data[512];
    unsigned size;
};

struct recording {
    json_t *index;
    const char *printed;
    char key_file[128];
    struct recorded_bytes client;
    struct recorded_bytes server;
    struct recorded_bytes packets[2 * PACKETS]; /* each request, then its reply */
    unsigned packet_count;
    uint16_t ports[2]; /* of the requests */
};

static void append(struct recorded_bytes *bytes, const uint8_t *data, unsigned size)
{
    assert_true(bytes->size + size <= sizeof(bytes->data));
    memcpy(bytes->data + bytes->size, data, size);
    bytes->size += size;
}

static void take_frame(struct recording *recording, uint8_t *data, uint16_t length)
{
    struct frame_view view;

    assert_int_equal(frame_parse(data, length, &view), FRAME_IP);

    const uint8_t *l4 = data + view.l4;
    if (view.protocol == IPPROTO_TCP) {
        unsigned header = 4 * (l4[12] >> 4);

        append(get16(l4) == TWAMP_CONTROL_PORT ? &recording->server : &recording->client,
               l4 + header, view.l4_length - header);
        return;
    }
    for (size_t i = 0; recording->packet_count == 0 && i < 2; i++)
        recording->ports[i] = get16(l4 + 2 * i);
    assert_true(recording->packet_count < 2 * PACKETS);
    append(&recording->packets[recording->packet_count++], l4 + UDP_SIZE,
           view.l4_length - UDP_SIZE);
}

static void load(struct recording *recording, enum auth_mode mode)
{
    char path[128], problem[PCAP_ERRBUF_SIZE];
    struct pcap_pkthdr header;
    json_t *entry;
    size_t i;

    *recording = (struct recording){.index = json_load_file(CAPTURES "index.json", 0, NULL)};
    if (!recording->index) {
        print_message("skipped: " CAPTURES " is absent\n");
        skip();
    }
    snprintf(path, sizeof(path), CAPTURES "interop-twping-%s.pcap", auth_mode_name(mode));
    json_array_foreach (json_object_get(recording->index, "files"), i, entry) {
        const char *id = "none", *passphrase = "none";

        if (strcmp(json_string_value(json_object_get(entry, "file")), path + strlen(CAPTURES)) != 0)
            continue;
        json_unpack(entry, "{s{ss}}", "interop", "tool_output", &recording->printed);
        if (mode != AUTH_OPEN)
            json_unpack(entry, "{s{ss ss}}", "interop", "key_id", &id, "passphrase", &passphrase);
        snprintf(recording->key_file, sizeof(recording->key_file), "%s \"%s\"", id, passphrase);
    }

    pcap_t *capture = pcap_open_offline(path, problem);
    assert_non_null(capture);
    for (const uint8_t *data; (data = pcap_next(capture, &header));)
        take_frame(recording, (uint8_t *)data, (uint16_t)header.caplen);
    pcap_close(capture);
    assert_int_equal(recording->packet_count, 2 * PACKETS);
}

/* Our server, given twampd's challenge, takes all that twping said. */
static void replay_client(const struct recording *recording, struct fake_server *server)
{
    fake_server_open(server, recording->key_file, 0);
    memcpy(server->fsm.greeting, recording->server.data, GREETING_SIZE);
    assert_int_equal(recording->client.size, SETUP_SIZE + REQUEST_SIZE + 2 * SHORT_MESSAGE_SIZE);
    assert_false(
        fake_server_receive(server, recording->client.data, recording->client.size, 0).over);

    const struct test_session *session = server->service.sessions.first;
    assert_non_null(session);
    assert_int_equal(session->state, SESSION_STOPPED);
    assert_int_equal(session->request.sender_port, recording->ports[0]);
    assert_string_equal(ip_address_text(&session->request.sender).text, "127.0.0.1");
    assert_int_equal(session->request.timeout, SECOND);
    assert_int_equal(packet_format_request_size(&session->format) + session->request.padding,
                     recording->packets[0].size);
}

/* Decrypts twampd's messages as our client does, and returns the SID. */
static const uint8_t *replay_server(struct recording *recording, const struct server_fsm *ours)
{
    uint8_t *start = recording->server.data + GREETING_SIZE;
    uint8_t *accept = start + SERVER_START_SIZE, *ack = accept + ACCEPT_SESSION_SIZE;
    const char *sid = strstr(recording->printed, "SID:\t") + strlen("SID:\t");
    struct channel in = {0};
    struct error err;

    if (ours->format.auth_mode != AUTH_OPEN)
        assert_accepted(channel_init(&in, &ours->keys, start + SERVER_START_IV, false, &err), &err);
    channel_pass_server_start(&in, start, false);
    channel_decrypt(&in, accept, ACCEPT_SESSION_SIZE + SHORT_MESSAGE_SIZE);
    assert_true(channel_verify(&in, accept, ACCEPT_SESSION_SIZE));
    assert_true(channel_verify(&in, ack, SHORT_MESSAGE_SIZE));
    channel_free(&in);
    assert_int_equal(start[SERVER_START_ACCEPT] | accept[0] | ack[0], ACCEPT_OK);
    assert_int_equal(get16(accept + ACCEPT_SESSION_PORT), recording->ports[1]);
    for (size_t i = 0; i < SID_SIZE; i++)
        assert_int_equal(accept[ACCEPT_SESSION_SID + i],
                         strtol((char[]){sid[2 * i], sid[2 * i + 1], 0}, NULL, 16));
    return accept + ACCEPT_SESSION_SID;
}

/* Protecting it again gives the very bytes, and no protected bit can change unnoticed. */
static void check_packet_auth(const struct packet_auth *auth, const struct packet_format *format,
                              enum packet_role role, const struct recorded_bytes *packet)
{
    struct recorded_bytes copy = *packet;
    unsigned hmac = packet_auth_size(format, role) - HMAC_SIZE;

    assert_true(packet_auth_open(auth, format, role, copy.data, copy.size));
    memset(copy.data + hmac, 0, HMAC_SIZE);
    packet_auth_apply(auth, format, role, copy.data);
    assert_memory_equal(copy.data, packet->data, packet->size);
    for (unsigned at = 0; at < hmac + HMAC_SIZE; at++) {
        copy = *packet;
        copy.data[at] ^= 1;
        assert_int_equal(packet_auth_open(auth, format, role, copy.data, copy.size),
                         format->auth_mode == AUTH_AUTHENTICATED && at >= CIPHER_BLOCK &&
                             at < hmac);
    }
}

/* twping prints three digits of each span, in microseconds, and may be off by one microsecond. */
static void assert_printed(const char **printed, const char *name, uint64_t from, uint64_t to)
{
    double span = ldexp((double)(int64_t)(to - from), -32) * 1e6;

    *printed = strstr(*printed, name);
    assert_non_null(*printed);
    assert_true(fabs(strtod(*printed + strlen(name), NULL) - span) <= 0.005 * span + 1);
}

static void verify(enum auth_mode mode)
{
    struct recording recording;
    struct fake_server server;
    struct error err;

    load(&recording, mode);
    replay_client(&recording, &server);

    const struct packet_format *format = &server.fsm.format;
    struct packet_auth *auth =
        packet_auth_for_twamp(&server.fsm.keys, replay_server(&recording, &server.fsm), &err);

    assert_int_equal(format->auth_mode, mode);
    for (size_t i = 0; i < PACKETS; i++) {
        struct recorded_bytes *request = &recording.packets[2 * i], *reply = request + 1;
        struct reply_fields fields;

        if (packet_format_is_secured(format)) {
            check_packet_auth(auth, format, PACKET_REQUEST, request);
            check_packet_auth(auth, format, PACKET_REPLY, reply);
        }
        assert_int_equal(reply_read(format, auth, reply->data, reply->size, &fields), REPLY_GOOD);
        assert_true(fields.seq == i && fields.sender_seq == i && fields.sender_ttl == 255);
        assert_printed(&recording.printed, "fwd_delay=", fields.sender_stamp, fields.received);
        assert_printed(&recording.printed, "proc_delay=", fields.received, fields.sent);
    }
    packet_auth_destroy(auth);
    fake_server_close(&server);
    json_decref(recording.index);
}

TEST(all_four_modes_decode_and_verify)
{
    for (enum auth_mode mode = AUTH_OPEN; mode <= AUTH_MIXED; mode++)
        verify(mode);
}

TEST(a_recorded_connection_cannot_be_replayed)
{
    struct recording recording;
    struct fake_server server;

    load(&recording, AUTH_ENCRYPTED);
    fake_server_open(&server, recording.key_file, 0);
    memcpy(server.fsm.greeting + GREETING_SALT, recording.server.data + GREETING_SALT,
           GREETING_SIZE - GREETING_SALT);

    struct fsm_outcome outcome = fake_server_receive(&server, recording.client.data, SETUP_SIZE, 0);
    assert_true(outcome.over);
    assert_int_equal(outcome.answer[SERVER_START_ACCEPT], ACCEPT_FAILURE);
    fake_server_close(&server);
    json_decref(recording.index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_four_modes_decode_and_verify),
        cmocka_unit_test(a_recorded_connection_cannot_be_replayed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
