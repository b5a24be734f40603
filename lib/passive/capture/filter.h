/* A capture filter in the language of tcpdump.
 *
 * An expression about IP and TCP alone is applied to the IP packet, so that it matches under any
 * tags and labels. One that speaks of the link layer is applied to the frame, as tcpdump does. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "passive/capture/tunnel.h"

struct filter;

struct filter *filter_create(const char *expression, struct error *err);
void filter_free(struct filter *filter);

/* Makes ready for frames of this link type. Quick if they are already. */
int filter_prepare(struct filter *filter, uint16_t link_type, struct error *err);

/* For a prepared link type. A filter that speaks only of IP and above is for the inner packet, and
 * any other for the whole frame. */
bool filter_passes(const struct filter *filter, const struct link_frame *frame,
                   const struct inner_packet *inner);
