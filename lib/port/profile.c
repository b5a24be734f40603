#include "port/profile.h"

#include <dirent.h>
#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <rte_version.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/datadir.h"
#include "base/quantity.h"

#define EXTENSION ".json"

enum field_type {
    FIELD_TEXT,
    FIELD_NAMES,
    FIELD_COUNT,
    FIELD_TIME,
    FIELD_BOOL,
    FIELD_CHOICE, /* the index of one word */
    FIELD_FLAGS,  /* a bit for each word of a list */
};

struct field {
    const char *key;
    enum field_type type;
    size_t offset;
    size_t size;
    const char *words[16];
};

#define AT(member) offsetof(struct nic_profile, member), sizeof(((struct nic_profile *)0)->member)

static const struct field fields[] = {
    {"description", FIELD_TEXT, AT(description), {0}},
    {"dpdk_drivers", FIELD_NAMES, AT(dpdk_drivers), {0}},
    {"kernel_drivers", FIELD_NAMES, AT(kernel_drivers), {0}},
    {"devargs", FIELD_TEXT, AT(devargs), {0}},
    {"offloads", FIELD_FLAGS, AT(offloads), {"udp_checksum", "rss", "long_frames"}},
    {"quirks",
     FIELD_FLAGS,
     AT(quirks),
     {"bifurcated", "stamps_wrap_32", "latch_needs_scalar", "ignores_mtu", "waits_for_peer",
      "no_promiscuous", "two_clocks", "stamps_before_frame", "schedules_if_offered",
      "scheduler_is_shared", "drops_wrap_32", "counts_declined"}},
    {"rx_descriptors", FIELD_COUNT, AT(rx_descriptors), {0}},
    {"tx_descriptors", FIELD_COUNT, AT(tx_descriptors), {0}},
    {"loopback_mode", FIELD_COUNT, AT(loopback_mode), {0}},
    {"rx_drop_xstats", FIELD_NAMES, AT(rx_drop_xstats), {0}},
    {"rx_error_xstats", FIELD_NAMES, AT(rx_error_xstats), {0}},

    {"firmware_file", FIELD_TEXT, AT(firmware_file), {0}},
    {"firmware_package", FIELD_TEXT, AT(firmware_package), {0}},
    {"rx_write_back", FIELD_COUNT, AT(rx_write_back), {0}},
    {"rx_hold", FIELD_TIME, AT(rx_hold), {0}},
    {"wide_gap", FIELD_COUNT, AT(wide_gap), {0}},
    {"wide_gap_mbps", FIELD_COUNT, AT(wide_gap_mbps), {0}},
    {"tx_status", FIELD_CHOICE, AT(tx_status), {"none", "ring", "count"}},
    {"rx_stamps", FIELD_BOOL, AT(rx_stamps), {0}},
    {"tx_stamps", FIELD_CHOICE, AT(tx_stamps), {"none", "scheduled", "latch"}},
    {"clock", FIELD_CHOICE, AT(clock), {"none", "read_clock", "timesync", "parent"}},
    {"stamp_unit", FIELD_CHOICE, AT(unit), {"ns", "ticks"}},
    {"stamp_position", FIELD_CHOICE, AT(rx_position), {"start", "end"}},
    {"stamp_resolution", FIELD_TIME, AT(resolution), {0}},
    {"stamps_from_dpdk", FIELD_TEXT, AT(stamps_from_dpdk), {0}},
    {"clock_lost_xstats", FIELD_NAMES, AT(clock_lost_xstats), {0}},
    {"schedule_devargs", FIELD_TEXT, AT(schedule_devargs), {0}},
    {"schedule_step", FIELD_TIME, AT(schedule_step), {0}},
    {"schedule_margin", FIELD_TIME, AT(schedule_margin), {0}},
    {"schedule_horizon", FIELD_TIME, AT(schedule_horizon), {0}},
    {"schedule_max_frame", FIELD_COUNT, AT(schedule_max_frame), {0}},
    {"schedule_missed_xstats", FIELD_NAMES, AT(schedule_missed_xstats), {0}},
};

#define FIELD_TOTAL (sizeof fields / sizeof fields[0])
#define MAX_COUNT 16384

static void list_word(char *list, size_t size, const char *word)
{
    size_t used = strlen(list);

    snprintf(list + used, size - used, "%s%s", used ? ", " : "", word);
}

static int read_text(const json_t *value, char *text, size_t size, struct error *err)
{
    if (!json_is_string(value) || json_string_length(value) >= size)
        return error_set(err, STATUS_BAD_INPUT, "give a string of at most %zu bytes", size - 1);
    snprintf(text, size, "%s", json_string_value(value));
    return 0;
}

static int read_names(const json_t *value, struct profile_names *list, struct error *err)
{
    if (!json_is_array(value) || json_array_size(value) > PROFILE_MAX_NAMES)
        return error_set(err, STATUS_BAD_INPUT, "give a list of at most %d names",
                         PROFILE_MAX_NAMES);
    for (list->count = 0; list->count < json_array_size(value); list->count++)
        if (read_text(json_array_get(value, list->count), list->names[list->count],
                      sizeof list->names[0], err))
            return -1;
    return 0;
}

static int read_word(const json_t *value, const struct field *field, unsigned *index,
                     struct error *err)
{
    char valid[256] = "";

    for (*index = 0; field->words[*index]; ++*index) {
        if (json_is_string(value) && strcmp(json_string_value(value), field->words[*index]) == 0)
            return 0;
        list_word(valid, sizeof valid, field->words[*index]);
    }
    return error_set(err, STATUS_BAD_INPUT, "choose from %s", valid);
}

static int read_flags(const json_t *value, const struct field *field, unsigned *flags,
                      struct error *err)
{
    if (!json_is_array(value))
        return error_set(err, STATUS_BAD_INPUT, "give a list");
    for (size_t i = 0; i < json_array_size(value); i++) {
        unsigned bit;

        if (read_word(json_array_get(value, i), field, &bit, err))
            return -1;
        *flags |= 1U << bit;
    }
    return 0;
}

static int read_time(const json_t *value, nanos_t *span, struct error *err)
{
    if (!json_is_string(value) || quantity_parse_time(json_string_value(value), span, err) ||
        *span <= 0 || *span > SECOND)
        return error_set(err, STATUS_BAD_INPUT, "give a time from \"1ns\" to \"1s\"");
    return 0;
}

static int read_field(const json_t *value, const struct field *field, struct nic_profile *profile,
                      struct error *err)
{
    void *member = (char *)profile + field->offset;

    switch (field->type) {
    case FIELD_TEXT:
        return read_text(value, member, field->size, err);
    case FIELD_NAMES:
        return read_names(value, member, err);
    case FIELD_TIME:
        return read_time(value, member, err);
    case FIELD_CHOICE:
        return read_word(value, field, member, err);
    case FIELD_FLAGS:
        return read_flags(value, field, member, err);
    case FIELD_BOOL:
        *(bool *)member = json_is_true(value);
        return json_is_boolean(value) ? 0 : error_set(err, STATUS_BAD_INPUT, "give true or false");
    case FIELD_COUNT:
        break;
    }
    if (!json_is_integer(value) || json_integer_value(value) < 1 ||
        json_integer_value(value) > MAX_COUNT)
        return error_set(err, STATUS_BAD_INPUT, "give a whole number from 1 to %d", MAX_COUNT);
    *(unsigned *)member = (unsigned)json_integer_value(value);
    return 0;
}

static int read_member(const char *key, const json_t *value, struct nic_profile *profile,
                       struct error *err)
{
    char valid[768] = "";

    for (size_t i = 0; i < FIELD_TOTAL; i++) {
        if (strcmp(key, fields[i].key) == 0)
            return read_field(value, &fields[i], profile, err) ? error_prefix(err, "%s", key) : 0;
        list_word(valid, sizeof valid, fields[i].key);
    }
    return error_set(err, STATUS_BAD_INPUT, "unknown key \"%s\"; the keys are %s", key, valid);
}

static int read_document(json_t *document, struct nic_profile *profile, struct error *err)
{
    const char *key;
    json_t *value;

    if (!json_is_object(document))
        return error_set(err, STATUS_BAD_INPUT, "a profile is a JSON object");
    json_object_foreach (document, key, value)
        if (read_member(key, value, profile, err))
            return -1;
    if (profile->tx_stamps != PROFILE_TX_NONE && profile->clock == PROFILE_CLOCK_NONE)
        return error_set(err, STATUS_BAD_INPUT, "tx_stamps needs a clock; name one");
    if (profile->clock != PROFILE_CLOCK_NONE && profile->resolution == NANOS_UNDEFINED)
        return error_set(err, STATUS_BAD_INPUT, "a clock needs a stamp_resolution; give one");
    if (profile->wide_gap && (profile->wide_gap < STANDARD_FRAME_GAP || !profile->wide_gap_mbps))
        return error_set(err, STATUS_BAD_INPUT,
                         "wide_gap needs %d bytes or more, and wide_gap_mbps", STANDARD_FRAME_GAP);
    if (profile->schedule_margin >= profile->schedule_horizon)
        return error_set(err, STATUS_BAD_INPUT, "schedule_margin must be below schedule_horizon");
    return 0;
}

int profile_load(const char *path, struct nic_profile *profile, struct error *err)
{
    const char *file = basename(path);
    json_error_t fault;
    json_t *document = json_load_file(path, JSON_REJECT_DUPLICATES, &fault);

    *profile = (struct nic_profile){
        .rx_descriptors = 2048,
        .tx_descriptors = 1024,
        .resolution = NANOS_UNDEFINED,
        .schedule_step = 1,
        .schedule_margin = 20 * MICROSECOND,
        .schedule_horizon = 2 * MILLISECOND,
    };
    if (!document)
        return error_set(err, STATUS_BAD_INPUT, "NIC profile %s, line %d: %s", path, fault.line,
                         fault.text);
    snprintf(profile->name, sizeof profile->name, "%.*s", (int)strcspn(file, "."), file);

    int result = read_document(document, profile, err);

    json_decref(document);
    return result ? error_prefix(err, "NIC profile %s", path) : 0;
}

enum profile_match { MATCH_NONE, MATCH_DEFAULT, MATCH_DEVICE, MATCH_DRIVER };

static enum profile_match match_of(const struct nic_profile *profile, const char *driver)
{
    enum profile_match match = strcmp(profile->name, "default") == 0 ? MATCH_DEFAULT : MATCH_NONE;

    for (unsigned i = 0; i < profile->kernel_drivers.count; i++)
        if (strcmp(driver, profile->kernel_drivers.names[i]) == 0)
            return MATCH_DRIVER;
    for (unsigned i = 0; i < profile->dpdk_drivers.count; i++) {
        const char *name = profile->dpdk_drivers.names[i];

        if (strcmp(driver, name) == 0)
            return MATCH_DRIVER;
        /* Only a device without a wire may be named by a prefix: net_i40e_vf is no net_i40e. */
        if (profile->kernel_drivers.count == 0 && strncmp(driver, name, strlen(name)) == 0)
            match = MATCH_DEVICE;
    }
    return match;
}

static int is_profile_file(const struct dirent *entry)
{
    const char *extension = strrchr(entry->d_name, '.');

    return entry->d_name[0] != '.' && extension && strcmp(extension, EXTENSION) == 0;
}

static int search_folder(const char *folder, const char *driver, struct nic_profile *best,
                         enum profile_match *best_match, struct error *err)
{
    struct dirent **entries;
    int count = scandir(folder, &entries, is_profile_file, alphasort);
    int result = 0;

    if (count < 0)
        return error_set(err, STATUS_BAD_INPUT, "cannot read the NIC profiles in %s: %s", folder,
                         strerror(errno));
    for (int i = 0; i < count; i++) {
        struct nic_profile profile;
        char path[PATH_MAX];

        snprintf(path, sizeof path, "%s/%s", folder, entries[i]->d_name);
        free(entries[i]);
        if (result == 0)
            result = profile_load(path, &profile, err);
        if (result == 0 && match_of(&profile, driver) > *best_match) {
            *best = profile;
            *best_match = match_of(&profile, driver);
        }
    }
    free((void *)entries);
    return result;
}

int profile_find(const char *driver, struct nic_profile *profile, struct error *err)
{
    const char *own_folder = getenv("IPPMETER_DRIVERS_CONFIG");
    enum profile_match match = MATCH_NONE;
    char folder[PATH_MAX];

    if (own_folder && *own_folder && search_folder(own_folder, driver, profile, &match, err))
        return error_prefix(err, "IPPMETER_DRIVERS_CONFIG");
    if (datadir_find("drivers-config", folder, sizeof folder, err) ||
        search_folder(folder, driver, profile, &match, err))
        return -1;
    if (match == MATCH_NONE)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s has no profile for %s and no default.json; reinstall ippmeter", folder,
                         driver);
    return 0;
}

bool profile_stamps_need_newer_dpdk(const struct nic_profile *profile)
{
    char own[16];

    snprintf(own, sizeof own, "%02u.%02u", rte_version_year(), rte_version_month());
    return strcmp(own, profile->stamps_from_dpdk) < 0;
}

unsigned profile_extra_gap(const struct nic_profile *profile, uint64_t speed_bps)
{
    return profile->wide_gap && speed_bps == profile->wide_gap_mbps * UINT64_C(1000000)
               ? profile->wide_gap - STANDARD_FRAME_GAP
               : 0;
}

const char *profile_tx_source_name(const struct nic_profile *profile)
{
    static const char *const names[] = {"software", "scheduled", "latched"};

    return names[profile_stamps_need_newer_dpdk(profile) ? PROFILE_TX_NONE : profile->tx_stamps];
}

const char *profile_rx_source_name(const struct nic_profile *profile)
{
    return profile->rx_stamps && profile->clock != PROFILE_CLOCK_NONE &&
                   !profile_stamps_need_newer_dpdk(profile)
               ? "hardware"
               : "software";
}
