/* A test as the user defined it, checked and with defaults filled in. */
#pragma once

#include <jansson.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/address.h"
#include "base/quantity.h"
#include "metrics/meter.h"
#include "settings/sla.h"
#include "settings/twamp.h"

#define SETTINGS_MAX_STREAMS 256
#define SETTINGS_MAX_VLANS 2
#define SETTINGS_MAX_LABELS 4
#define SETTINGS_MAX_SIZES 64
#define SETTINGS_MAX_BURST 32
#define SETTINGS_MAX_SPREAD 64
#define SETTINGS_MAX_STATS_LCORES 16
#define SETTINGS_MAX_ALLOWED 64
#define SETTINGS_MAX_ADDRESSES 16
#define SETTINGS_TEXT_SIZE 512
#define SETTINGS_NAME_SIZE 256 /* of a host */
#define SETTINGS_MIN_FRAME 64
#define SETTINGS_MAX_FRAME 9216
#define SETTINGS_MAX_INTERVALS 1000000
#define SETTINGS_LONGEST_RUN (SECOND * 86400 * 366)
#define SETTINGS_MAX_ROWS 256 /* in the table of settings */

/* Which settings a command takes. */
enum settings_group {
    SETTINGS_NONE = 0,
    SETTINGS_RUN = 1 << 0,
    SETTINGS_REFLECT = 1 << 1,
    SETTINGS_ANALYZE = 1 << 2,
    SETTINGS_OBSERVE = 1 << 3,
    SETTINGS_HOST = 1 << 4, /* port, rx_port, cpus and eal, none with a default */
    SETTINGS_SERVE = 1 << 5,
};

enum peer { PEER_SELF, PEER_REFLECTOR, PEER_LOOPBACK };
enum procedure {
    PROCEDURE_MEASURE,
    PROCEDURE_CALIBRATE,
    PROCEDURE_Y1564,
    PROCEDURE_RFC2544,
    PROCEDURE_SELFTEST
};
enum timestamps { TIMESTAMPS_AUTO, TIMESTAMPS_HARDWARE, TIMESTAMPS_SOFTWARE };
enum fec { FEC_AUTO, FEC_OFF, FEC_BASER, FEC_RS }; /* forward error correction on the link */
enum protocol { PROTOCOL_TWAMP, PROTOCOL_STAMP, PROTOCOL_ICMP, PROTOCOL_DNS };
enum schedule_kind { SCHEDULE_POISSON, SCHEDULE_PERIODIC, SCHEDULE_SEND_ON_RECEIVE };
enum padding { PADDING_RANDOM, PADDING_ZERO };

/* Whether an ordinary host answers it, and not a reflector. */
static inline bool protocol_is_query(enum protocol protocol)
{
    return protocol == PROTOCOL_ICMP || protocol == PROTOCOL_DNS;
}

/* `dst` as it was given. */
struct destination {
    struct ip_address address;     /* once settings_build() has looked the name up */
    char name[SETTINGS_NAME_SIZE]; /* or empty */
    char scope[16];                /* the interface of a link-local address, or empty */
};

struct stream_settings {
    char name[64];
    uint8_t metric; /* the ID of a registry entry, or 0 */
    enum protocol protocol;
    char qname[256];
    uint16_t qtype;
    unsigned asked_ip_version; /* 0 unless given */
    unsigned ip_version;       /* dst's, else the one asked for, else src's, else 4 */

    /* What is unset here (none, or 0) is worked out when the port is open. */
    struct ip_address src;
    union {
        struct ip_address dst;
        struct destination destination;
    };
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
    unsigned spread; /* how many subflows it is sent as */
    uint32_t first_seq;

    nanos_t tmax;
    bool stateful;
    struct twamp_sender_settings twamp;

    bool reverse;                 /* it leaves by rx_port and arrives at port */
    struct ip_address rx_gateway; /* the rx_* are for its twin in a bidirectional test */
    struct mac_address rx_dst_mac;
    struct sla_limits sla;
    struct service_settings service;

    bool given[SETTINGS_MAX_ROWS]; /* read through settings_stream_given() */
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
    struct twamp_reflector_settings twamp;
};

/* For `serve`, which also takes port, rx_port, the placement and some of `reflect`'s. */
struct serve_settings {
    char state_dir[PATH_MAX];
    uint32_t keep_runs;
    uint32_t keep_megabytes;

    char socket[PATH_MAX];
    char listen[SETTINGS_TEXT_SIZE];
    char token_file[PATH_MAX];
    char tls_cert[PATH_MAX];
    char tls_key[PATH_MAX];
    bool plain_http;

    struct rate max_rate;                                /* RATE_MAX is no cap */
    struct ip_prefix destinations[SETTINGS_MAX_ALLOWED]; /* none allows every address */
    unsigned destination_count;
    uint16_t vlans[SETTINGS_MAX_ALLOWED];
    unsigned vlan_count;

    char key_file[PATH_MAX];
    char reflect_port[SETTINGS_TEXT_SIZE];
};

/* An instant, or a span counted from T0. */
struct moment {
    nanos_t time; /* NANOS_UNDEFINED if not given */
    bool from_t0;
};

/* For `analyze`, which also takes interval, wanted and calibration. */
struct analysis_settings {
    nanos_t tmax; /* NANOS_UNDEFINED unless given */
    bool stateful;
    struct moment from;
    struct moment to;
    struct sla_limits sla;
};

/* Text that was not given is empty, and a time that was not given is NANOS_UNDEFINED. */
struct settings {
    enum settings_group group;
    char description[SETTINGS_TEXT_SIZE];

    char port[SETTINGS_TEXT_SIZE];
    char rx_port[SETTINGS_TEXT_SIZE];
    enum peer peer;
    enum procedure procedure;
    enum timestamps timestamps;
    struct rate link_speed; /* its value is NAN unless it is to be forced */
    enum fec fec;
    bool loopback; /* calibrate: internal loopback. reflect: only swap addresses */
    bool sweep;

    nanos_t duration; /* a run has exactly one of duration, count and end */
    uint64_t count;   /* packets in each stream, or 0 */
    nanos_t start;
    nanos_t end;
    nanos_t interval;
    struct statistics_wanted wanted;

    char calibration[PATH_MAX];
    nanos_t reference_delay;
    nanos_t clock_error;
    char singletons[PATH_MAX];
    char series_file[PATH_MAX];
    char user[SETTINGS_TEXT_SIZE]; /* for `serve` and `reflect` */

    unsigned workers; /* 0 leaves it to the program */
    unsigned stats_lcores;
    char cpus[SETTINGS_TEXT_SIZE];
    char eal[SETTINGS_TEXT_SIZE];

    /* Filter, max_connections and idle_timeout are for `observe`. */
    char filter[SETTINGS_TEXT_SIZE];
    uint32_t max_connections;
    nanos_t idle_timeout;

    struct series_settings series;
    struct analysis_settings analysis;
    struct reflector_settings reflector;
    struct serve_settings serve;
    struct stream_settings *streams; /* only SETTINGS_RUN has any */
    unsigned stream_count;

    bool given[SETTINGS_MAX_ROWS]; /* read through settings_given() */
    char advice[1024];             /* a line for each warning: see advice.h */
};

/* What a user asked for. Both objects are keyed by the settings' names, and either may be NULL. */
struct settings_request {
    enum settings_group group;
    const char *procedure;  /* the one that the command stands for, or NULL */
    const json_t *pipeline; /* may hold "streams" */
    const char *origin;     /* names the pipeline in messages, or NULL */
    const json_t *lines;    /* where its settings stand in their file, or NULL */
    const json_t *flags;    /* these override the pipeline, also inside its streams */
    bool may_wait;          /* for the address of a host name: see host_names.h */
};

/* Parses, checks and fills in defaults. After a failure there is nothing to free. */
int settings_build(const struct settings_request *request, struct settings *settings,
                   struct error *err);

/* Whether the user gave this setting, for the run or for any stream, rather than a default. */
bool settings_given(const struct settings *settings, const char *name);
bool settings_stream_given(const struct stream_settings *stream, const char *name);

/* The pipeline as it will run, every default and seed written out. Running it repeats the test. */
json_t *settings_to_json(const struct settings *settings);
json_t *settings_stream_to_json(const struct settings *settings,
                                const struct stream_settings *stream);

/* Gives a copy of one of the settings' streams another size and rate, if it allows them. */
int settings_vary_stream(const struct settings *settings, struct stream_settings *stream,
                         unsigned frame_size, struct rate rate, struct error *err);

void settings_free(struct settings *settings);
