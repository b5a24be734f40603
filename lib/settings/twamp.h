/* The settings for TWAMP-Control, security and STAMP's extensions. */
#pragma once

#include <limits.h>

#include "base/address.h"
#include "packet/twamp/packet_format.h"

#define SETTINGS_KEY_ID_SIZE 81
#define SETTINGS_MAX_CONTROL_CONNECTIONS 256

enum timestamp_format { FORMAT_NTP, FORMAT_PTP };

/* TLVs as a list names them, which is in the order of their types. */
enum tlv_choice {
    CHOOSE_LOCATION,
    CHOOSE_TIMESTAMP_INFO,
    CHOOSE_CLASS_OF_SERVICE,
    CHOOSE_DIRECT_MEASUREMENT,
    CHOOSE_FOLLOW_UP,
    CHOOSE_HMAC,
    CHOOSE_ALL, /* but for the HMAC, which needs a key */
    TLV_CHOICE_COUNT,
};

/* What a stream and a reflector have in common. */
struct twamp_settings {
    bool control;
    struct ip_address control_address; /* none for in band */
    uint16_t control_port;
    nanos_t control_timeout;

    char key_id[SETTINGS_KEY_ID_SIZE];
    char key_file[PATH_MAX];

    bool dscp_monitoring;
    enum timestamp_format timestamp_format;
    uint16_t ssid;
    enum tlv_choice tlvs[TLV_CHOICE_COUNT];
    unsigned tlv_count;
};

struct twamp_sender_settings {
    struct twamp_settings common;
    enum auth_mode auth_mode;
    bool symmetrical;
    bool nat;           /* ask for the session with zero addresses */
    uint8_t reply_dscp; /* above 63 unless given */
    uint8_t control_dscp;
    uint32_t max_key_rounds;

    struct packet_format format; /* worked out from the others, but for tai_less_utc */
};

struct twamp_reflector_settings {
    struct twamp_settings common;
    enum auth_mode auth_modes[AUTH_MIXED + 1];
    unsigned auth_mode_count;
    nanos_t control_idle_timeout;
    uint32_t max_control_connections;
    uint32_t max_control_sessions;

    /* Worked out from the others. */
    unsigned modes;              /* a bit for each enum auth_mode on offer */
    struct packet_format format; /* of packets outside sessions, but for `stamp` and tai_less_utc */
};
