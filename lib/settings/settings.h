/* A test as the user defined it, checked and with defaults filled in. */
#pragma once

#include <jansson.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/address.h"
#include "base/quantity.h"
#include "metrics/meter.h"

#define SETTINGS_MAX_STREAMS 256
#define SETTINGS_MAX_VLANS 2
#define SETTINGS_MAX_LABELS 4
#define SETTINGS_MAX_SIZES 64
#define SETTINGS_MAX_BURST 32
#define SETTINGS_MAX_ALLOWED 64
#define SETTINGS_MAX_ADDRESSES 16
#define SETTINGS_TEXT_SIZE 512

enum peer { PEER_SELF, PEER_REFLECTOR, PEER_LOOPBACK };
enum procedure { PROCEDURE_MEASURE, PROCEDURE_CALIBRATE };
enum timestamps { TIMESTAMPS_AUTO, TIMESTAMPS_HARDWARE, TIMESTAMPS_SOFTWARE };
enum protocol { PROTOCOL_TWAMP, PROTOCOL_STAMP };
enum schedule_kind { SCHEDULE_POISSON, SCHEDULE_PERIODIC };
enum padding { PADDING_RANDOM, PADDING_ZERO };

struct stream_settings {
    char name[64];
    enum protocol protocol;

    /* What is unset here (none, or 0) is worked out when the port is open. */
    struct ip_address src;
    struct ip_address dst;
    struct ip_address gateway;
    struct mac_address dst_mac;
    uint16_t src_port;
    uint16_t dst_port;

    uint16_t vlans[SETTINGS_MAX_VLANS]; /* outermost first */
    unsigned vlan_count;
    uint16_t outer_tpid; /* of the first of two tags */
    uint32_t labels[SETTINGS_MAX_LABELS];
    unsigned label_count;
    uint8_t pcp;
    uint8_t dscp;
    uint8_t ecn;
    uint8_t ttl;

    /* Packets take these sizes in turn. Both lists are filled, whichever the user gave. */
    uint16_t frame_sizes[SETTINGS_MAX_SIZES];   /* tags and FCS included; at least 64 */
    uint16_t payload_sizes[SETTINGS_MAX_SIZES]; /* of the UDP payload */
    unsigned size_count;
    enum padding padding;

    enum schedule_kind schedule;
    struct rate rate;
    nanos_t trunc;        /* the longest Poisson gap, or NANOS_UNDEFINED */
    nanos_t start_window; /* RFC 3432 dT, or NANOS_UNDEFINED for one period */
    uint64_t seed;
    unsigned burst;
    uint32_t first_seq;

    nanos_t tmax;
    bool stateful;
};

/* For `reflect`. */
struct reflector_settings {
    struct ip_address addresses[SETTINGS_MAX_ADDRESSES]; /* its own; none takes the default */
    unsigned address_count;
    uint16_t udp_port;
    struct ip_prefix allowed[SETTINGS_MAX_ALLOWED]; /* none allows every unicast source */
    unsigned allowed_count;
    uint32_t max_sessions;
    nanos_t session_timeout;
    bool stateless;
    unsigned burst;
};

/* Text that was not given is empty, and a time that was not given is NANOS_UNDEFINED. */
struct settings {
    char port[SETTINGS_TEXT_SIZE];
    char rx_port[SETTINGS_TEXT_SIZE];
    enum peer peer;
    enum procedure procedure;
    enum timestamps timestamps;
    bool loopback; /* calibrate: internal loopback. reflect: only swap addresses */
    bool sweep;

    nanos_t duration;
    uint64_t count; /* packets in each stream, or 0 */
    nanos_t start;
    nanos_t end;
    nanos_t interval;
    struct statistics_wanted wanted;

    char calibration[PATH_MAX];
    nanos_t reference_delay;
    nanos_t clock_error;
    char singletons[PATH_MAX];

    unsigned workers; /* 0 leaves it to the program */
    char cpus[SETTINGS_TEXT_SIZE];
    char eal[SETTINGS_TEXT_SIZE];

    struct reflector_settings reflector;
    struct stream_settings *streams;
    unsigned stream_count;
};

/* The pipeline as it will run, every default and seed written out. Running it repeats the test. */
json_t *settings_to_json(const struct settings *settings);

void settings_free(struct settings *settings);
