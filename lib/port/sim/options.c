#include "port/sim/options.h"

#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "port/sim/values.h"
#include "settings/settings.h"

#define REVERSE "reverse_"
#define MAX_ITEMS 64
#define USUAL_RX_BATCH 4
#define USUAL_RX_HOLD (8 * MILLISECOND)
#define HOUR (3600 * SECOND)

enum scope {
    BOTH_WAYS, /* of the path, in both directions unless reverse_ says otherwise */
    ONE_WAY,
    LINK,
    NIC,
};

struct option {
    const char *key;
    enum scope scope;
    size_t offset; /* in the forward path's options, or else in all of them */
    int (*parse)(const char *text, struct sim_limits limits, void *value, struct error *err);
    struct sim_limits limits;
};

#define PATH(member) offsetof(struct sim_path_options, member)
#define AT(member) offsetof(struct sim_options, member)

static const struct option table[] = {
    {"delay", BOTH_WAYS, PATH(delay), sim_read_time, {0, HOUR}},
    {"jitter", BOTH_WAYS, PATH(jitter), sim_read_time, {0, HOUR}},
    {"loss", BOTH_WAYS, PATH(loss), sim_read_fraction, {0}},
    {"loss_burst", BOTH_WAYS, PATH(loss_burst), sim_read_integer, {0, 1000000}},
    {"duplicate", BOTH_WAYS, PATH(duplicate), sim_read_fraction, {0}},
    {"reorder", BOTH_WAYS, PATH(reorder), sim_read_fraction, {0}},
    {"corrupt", BOTH_WAYS, PATH(corrupt), sim_read_fraction, {0}},
    {"hops", BOTH_WAYS, PATH(hops), sim_read_integer, {0, 255}},
    {"mtu", BOTH_WAYS, PATH(mtu), sim_read_integer, {68, 65535}},
    {"drop", ONE_WAY, PATH(drop), sim_read_ranges, {0}},
    {"drop_every", ONE_WAY, PATH(drop_every), sim_read_integer, {1, INT64_MAX}},
    {"swap", ONE_WAY, PATH(swap), sim_read_ranges, {0}},
    {"replay", ONE_WAY, PATH(replay), sim_read_integer, {0, INT64_MAX}},
    {"replay_after", ONE_WAY, PATH(replay_after), sim_read_integer, {0, INT64_MAX}},
    {"outage", ONE_WAY, PATH(outage), sim_read_window, {0}},
    {"police", ONE_WAY, PATH(police), sim_read_rate, {0}},
    {"police_burst", ONE_WAY, PATH(police_burst), sim_read_depth, {0}},
    {"police_excess", ONE_WAY, PATH(police_excess), sim_read_rate, {0}},
    {"police_yellow", ONE_WAY, PATH(police_yellow), sim_read_integer, {0, 63}},
    {"bottleneck", ONE_WAY, PATH(bottleneck), sim_read_rate, {0}},
    {"buffer", ONE_WAY, PATH(buffer), sim_read_depth, {0}},
    {"dscp", ONE_WAY, PATH(dscp), sim_read_integer, {0, 63}},
    {"ecn", ONE_WAY, PATH(ecn), sim_read_integer, {0, 3}},
    {"push_vlan", ONE_WAY, PATH(push_vlan), sim_read_integer, {0, 4094}},
    {"pop_vlan", ONE_WAY, PATH(pop_vlan), sim_read_flag, {0}},
    {"speed", LINK, AT(link.speed), sim_read_speed, {0}},
    {"seed", LINK, AT(link.seed), sim_read_integer, {0, INT64_MAX}},
    {"down", LINK, AT(link.down), sim_read_window, {0}},
    {"stamp_bias", LINK, AT(link.stamp_bias), sim_read_time, {-SECOND / 10, SECOND / 10}},
    {"stamp_noise", LINK, AT(link.stamp_noise), sim_read_time, {0, SECOND / 10}},
    {"far_offset", LINK, AT(link.far.offset), sim_read_time, {-24 * HOUR, 24 * HOUR}},
    {"far_hold", LINK, AT(link.far.hold), sim_read_time, {0, HOUR}},
    {"far_tick", LINK, AT(link.far.tick), sim_read_time, {0, SECOND}},
    {"far_error", LINK, AT(link.far.error), sim_read_time, {0, HOUR}},
    {"far_restart", LINK, AT(link.far.restart), sim_read_time, {1, 24 * HOUR}},
    {"far_stateless", LINK, AT(link.far.stateless), sim_read_flag, {0}},
    {"far_unsynchronized", LINK, AT(link.far.unsynchronized), sim_read_flag, {0}},
    {"nic", NIC, AT(nic), sim_read_mode, {0}},
    {"drift", NIC, AT(nic.drift), sim_read_ppm, {-1000, 1000}},
    {"horizon", NIC, AT(nic.horizon), sim_read_time, {100 * MICROSECOND, 10 * SECOND}},
    {"strict", NIC, AT(nic.strict), sim_read_flag, {0}},
    {"tx_latency", NIC, AT(nic.tx_latency), sim_read_time, {0, 2 * MILLISECOND}},
    {"tx_jitter", NIC, AT(nic.tx_jitter), sim_read_time, {0, 2 * MILLISECOND}},
    {"missing_stamps", NIC, AT(nic.missing_stamps), sim_read_fraction, {0}},
    {"wild_stamps", NIC, AT(nic.wild_stamps), sim_read_fraction, {0}},
    {"stale_latch", NIC, AT(nic.stale_latch), sim_read_fraction, {0}},
    {"rx_overflow", NIC, AT(nic.rx_overflow), sim_read_fraction, {0}},
    {"rx_limit", NIC, AT(nic.rx_limit), sim_read_rate, {0}},
    {"rx_ring", NIC, AT(nic.rx_ring), sim_read_integer, {1, 1000}},
    {"schedule_step", NIC, AT(nic.schedule_step), sim_read_time, {1, MILLISECOND}},
    {"schedule_phase", NIC, AT(nic.schedule_phase), sim_read_time, {0, MILLISECOND}},
    {"tx_ring", NIC, AT(nic.tx_ring), sim_read_integer, {32, SIM_MAX_TX_RING}},
    {"wire_drift", NIC, AT(nic.wire_drift), sim_read_ppm, {-100000, 100000}},
    {"frame_gap", NIC, AT(nic.frame_gap), sim_read_integer, {STANDARD_FRAME_GAP, 1000}},
    {"rx_batch", NIC, AT(nic.rx_batch), sim_read_integer, {1, 256}},
    {"rx_hold", NIC, AT(nic.rx_hold), sim_read_time, {1, SECOND}},
};

#define TABLE_SIZE (sizeof table / sizeof table[0])

struct item {
    const struct option *option;
    bool reverse;
    const char *key;
    const char *value;
};

struct items {
    struct item items[MAX_ITEMS];
    unsigned count;
    char texts[2][SETTINGS_TEXT_SIZE];
};

static int identify(struct item *item, struct error *err)
{
    item->reverse = strncmp(item->key, REVERSE, strlen(REVERSE)) == 0;

    struct suggestion suggestion = {.typed = item->key + (item->reverse ? strlen(REVERSE) : 0)};

    for (size_t i = 0; i < TABLE_SIZE; i++) {
        if (item->reverse && table[i].scope > ONE_WAY)
            continue;
        if (text_same_name(table[i].key, suggestion.typed)) {
            item->option = &table[i];
            return 0;
        }
        suggestion_offer(&suggestion, table[i].key);
    }
    if (suggestion.nearest)
        return error_set(err, STATUS_BAD_INPUT, "unknown option \"%s\"; did you mean %s%s?",
                         item->key, item->reverse ? REVERSE : "", suggestion.nearest);
    return error_set(err, STATUS_BAD_INPUT,
                     "unknown option \"%s\"; the main ones are delay, jitter, loss, duplicate, "
                     "reorder, speed, police, seed and nic, and docs/ports.md has all",
                     item->key);
}

static int add_item(struct items *list, struct item item, struct error *err)
{
    for (unsigned i = 0; i < list->count; i++) {
        const struct item *old = &list->items[i];

        if (old->option != item.option || old->reverse != item.reverse)
            continue;
        if (strcmp(old->value, item.value) == 0)
            return 0;
        return error_set(err, STATUS_BAD_INPUT, "%s is both %s and %s; give it once%s", item.key,
                         old->value, item.value,
                         item.option->scope <= ONE_WAY ? ", and use " REVERSE " for the way back"
                                                       : "");
    }
    if (list->count == MAX_ITEMS)
        return error_set(err, STATUS_BAD_INPUT, "give at most %d options", MAX_ITEMS);
    list->items[list->count++] = item;
    return 0;
}

static int split(struct items *list, const char *text, bool own, struct error *err)
{
    char *rest = list->texts[own];

    snprintf(rest, sizeof list->texts[own], "%s", text);
    while (rest) {
        char *value = strsep(&rest, ",");
        struct item item = {.key = strsep(&value, "=")};

        item.key += strspn(item.key, " ");
        item.value = value ? value : "";
        if (!*item.key && !value)
            continue;
        if (identify(&item, err) ||
            ((own || item.option->scope != NIC) && add_item(list, item, err)))
            return -1;
    }
    return 0;
}

static int apply(const struct item *item, void *base, struct error *err)
{
    const struct option *option = item->option;

    if (!*item->value && option->parse != sim_read_flag)
        return error_set(err, STATUS_BAD_INPUT, "%s needs a value, as in %s=VALUE", item->key,
                         item->key);
    if (option->parse(item->value, option->limits, (char *)base + option->offset, err))
        return error_prefix(err, "%s", item->key);
    return 0;
}

static int apply_all(const struct items *list, struct sim_options *options, struct error *err)
{
    struct sim_path_options *paths = options->link.paths;

    for (const struct item *item = list->items; item < list->items + list->count; item++) {
        enum scope scope = item->option->scope;

        if (!item->reverse && (apply(item, scope <= ONE_WAY ? (void *)paths : options, err) ||
                               (scope == BOTH_WAYS && apply(item, &paths[1], err))))
            return -1;
    }
    for (const struct item *item = list->items; item < list->items + list->count; item++)
        if (item->reverse && apply(item, &paths[1], err))
            return -1;
    return 0;
}

static int check_path(const struct sim_path_options *path, struct error *err)
{
    if (path->replay_after != SIM_UNSET &&
        (path->replay == SIM_UNSET || path->replay > path->replay_after))
        return error_set(err, STATUS_BAD_INPUT, "replay_after needs replay, of an earlier packet");
    if (path->police.value == 0 &&
        (path->police_excess.value > 0 || path->police_yellow != SIM_UNSET))
        return error_set(err, STATUS_BAD_INPUT, "police_excess and police_yellow need police");
    return 0;
}

int sim_options_parse(const char *text, const char *other, struct sim_options *options,
                      struct error *err)
{
    static const struct sim_path_options path = {
        .replay = SIM_UNSET,
        .replay_after = SIM_UNSET,
        .police_burst.time = 10 * MILLISECOND,
        .police_yellow = SIM_UNSET,
        .buffer.time = 10 * MILLISECOND,
        .dscp = SIM_UNSET,
        .ecn = SIM_UNSET,
        .push_vlan = SIM_UNSET,
    };
    struct items list = {0};

    *options = (struct sim_options){
        .link = {.paths = {path, path}, .speed = {RATE_BPS, 10e9}, .seed = SIM_UNSET},
        .nic = {.mode = PROFILE_TX_SCHEDULED, .tx_latency = SIM_UNSET},
    };
    if (split(&list, other, false, err) || split(&list, text, true, err) ||
        apply_all(&list, options, err) || check_path(&options->link.paths[0], err))
        return -1;
    return check_path(&options->link.paths[1], err);
}

static int64_t or_else(int64_t given, int64_t fallback)
{
    return given ? given : fallback;
}

void sim_options_complete(struct sim_nic_options *nic, const struct nic_profile *profile,
                          double speed_bps)
{
    static const struct sim_preset ideal = {0};
    const struct sim_preset *preset = nic->preset ? nic->preset : &ideal;
    int64_t batch = or_else(preset->rx_batch, nic->rx_hold ? USUAL_RX_BATCH : 1);

    if (preset->rx_batch_is_settable)
        batch = or_else(profile->rx_write_back, batch);
    nic->schedule_step = or_else(nic->schedule_step, or_else(preset->schedule_step, 1));
    nic->tx_ring = or_else(nic->tx_ring, preset->tx_ring);
    nic->frame_gap = or_else(
        nic->frame_gap, or_else(speed_bps == 2.5e9 ? preset->gap_at_2500 : 0, STANDARD_FRAME_GAP));
    nic->rx_batch = or_else(nic->rx_batch, batch);
    nic->rx_hold = or_else(nic->rx_hold, or_else(preset->rx_hold, USUAL_RX_HOLD));
}
