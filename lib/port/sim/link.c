#include "port/sim/link.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The link that has a free end. */
static struct sim_link *unpaired;

static void configure(struct sim_link *link, const struct sim_link_options *options, uint64_t seed)
{
    link->options = *options;
    if (options->seed == SIM_UNSET)
        link->options.seed = (int64_t)seed;
    for (unsigned i = 0; i < RTE_DIM(link->paths); i++) {
        path_configure(&link->paths[i], &link->options, i, &link->origin);
        link->paths[i].account = link->account.events ? &link->account : NULL;
    }
}

/* A loop inside the NIC leaves out the path and the far end. */
static int shorten(struct sim_link_options *options, struct error *err)
{
    struct sim_options plain;

    if (sim_options_parse("", "", &plain, err))
        return -1;
    options->paths[0] = plain.link.paths[0];
    options->down = plain.link.down;
    return 0;
}

static struct sim_link *create(const char *text, const struct port_config *config,
                               struct sim_link_options *options, struct error *err)
{
    struct sim_link *link = aligned_alloc(_Alignof(struct sim_link), sizeof *link);

    if (!link) {
        error_no_memory(err);
        return NULL;
    }
    memset(link, 0, sizeof *link);
    link->ports = 1;
    if (delay_line_init(&link->paths[0].line, err) || delay_line_init(&link->paths[1].line, err) ||
        (config->loopback && shorten(options, err)) || sim_account_open(&link->account, err)) {
        sim_link_leave(link);
        return NULL;
    }
    configure(link, options, config->seed);
    link->far.kind = config->loopback ? PEER_SELF : config->far_end;
    link->inbound[0] = &link->paths[link->far.kind == PEER_SELF ? 0 : 1];
    snprintf(link->first_text, sizeof link->first_text, "%s", text);
    if (!config->loopback)
        unpaired = link;
    return link;
}

static int plug_in(struct sim_link *link, const struct sim_link_options *options, struct error *err)
{
    if (link->far.kind != PEER_SELF)
        return error_set(err, STATUS_BAD_INPUT,
                         "two simulated ports are cabled to each other, with no far end between; "
                         "leave out rx_port, or set peer to self");
    if (options->speed.value != link->options.speed.value)
        return error_set(err, STATUS_BAD_INPUT, "speed: give it with the first simulated port");
    configure(link, options, (uint64_t)link->options.seed);
    link->inbound[0] = &link->paths[1];
    link->inbound[1] = &link->paths[0];
    link->ports++;
    unpaired = NULL;
    return 0;
}

struct sim_link *sim_link_join(const char *text, const struct port_config *config,
                               struct sim_nic_options *nic, unsigned *side, struct error *err)
{
    struct sim_link *link = config->loopback ? NULL : unpaired;
    struct sim_options options;

    if (sim_options_parse(text, link ? link->first_text : "", &options, err))
        return NULL;
    if (config->link_speed_bps && strstr(text, "speed=") &&
        options.link.speed.value != (double)config->link_speed_bps) {
        error_set(err, STATUS_BAD_INPUT, "speed contradicts link_speed; give one of them");
        return NULL;
    }
    if (config->link_speed_bps)
        options.link.speed.value = (double)config->link_speed_bps;
    *nic = options.nic;
    *side = link != NULL;
    if (!link)
        return create(text, config, &options.link, err);
    return plug_in(link, &options.link, err) ? NULL : link;
}

/* Lets the packets that are still under way meet their fate. */
static void run_out(struct sim_link *link)
{
    struct sim_path *back = &link->paths[1];

    for (struct sim_path *path = link->paths; path <= back; path++) {
        for (struct sim_frame *packet; (packet = path_receive(path, NANOS_NEVER));) {
            if (path != back && link->far.kind != PEER_SELF && delay_line_has_room(&back->line))
                far_end_answer(&link->far, packet, back);
            delay_line_release(&path->line, packet);
        }
    }
}

void sim_link_leave(struct sim_link *link)
{
    if (!link || --link->ports > 0)
        return;
    if (unpaired == link)
        unpaired = NULL;
    if (link->account.events)
        run_out(link);
    sim_account_close(&link->account);
    delay_line_free(&link->paths[0].line);
    delay_line_free(&link->paths[1].line);
    free(link);
}
