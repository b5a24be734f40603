/* The IANA Performance Metrics Registry: the 26 entries of RFC 8912, in one table. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"

#define REGISTRY_SIZE 26
#define REGISTRY_MAX_FIXED 10
#define REGISTRY_MAX_RAW_ROWS 500000 /* a result holds them in memory */
#define REGISTRY_URI "https://www.iana.org/assignments/performance-metrics/"

/* What an entry says about its sample. */
enum registry_output {
    OUTPUT_P95,
    OUTPUT_PDV_P95,
    OUTPUT_MEAN,
    OUTPUT_MIN,
    OUTPUT_MAX,
    OUTPUT_STDDEV,
    OUTPUT_LOSS_RATIO,
    OUTPUT_RAW,
    OUTPUT_HANDSHAKE,
    OUTPUT_LOSS_COUNT,
};

enum registry_sample { SAMPLE_ONE_WAY, SAMPLE_ROUND_TRIP, SAMPLE_PASSIVE };

/* A fixed parameter that is also a setting. */
struct registry_fixed {
    const char *setting;
    const char *value;       /* as a user would type it */
    const char *alternative; /* another value that keeps the entry, or NULL */
};

/* Entries that share their fixed parameters, and so come from one stream or one connection. */
struct registry_family {
    unsigned section; /* of RFC 8912 */
    const char *pipeline;
    enum registry_sample sample;
    const char *sent_name; /* the RFC's name for the number of packets sent, if not TotalPkts */
    struct registry_fixed fixed[REGISTRY_MAX_FIXED]; /* up to the first without a setting */
    const char *always;                              /* in words: those that no setting changes */
    const char *run_time;                            /* in words */
    const char *example;                             /* flags for a typical run */
};

struct registry_entry {
    unsigned id;
    const struct registry_family *family;
    enum registry_output output;
    const char *name;
    const char *description;
    const char *draft_name; /* where the draft differs by more than its section, or NULL */
};

/* In the order of their IDs, from 1. */
extern const struct registry_entry registry[REGISTRY_SIZE];

/* By ID, name, URI or draft name, in any letter case. */
const struct registry_entry *registry_find(const char *text, struct error *err);

/* A list that describes every entry, or only the one given. */
json_t *registry_to_json(const struct registry_entry *only);

/* NULL if the family leaves that setting free. */
const char *registry_fixed_value(const struct registry_family *family, const char *setting);

/* Whether its entries list singletons, not statistics. */
bool registry_is_raw(const struct registry_family *family);

/* "Seconds", "Percent", "Logical" or "Packet", as the entry's name has it. */
const char *registry_units(const struct registry_entry *entry);
