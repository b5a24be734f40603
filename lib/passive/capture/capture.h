/* Reads frames from pcap and pcapng, in either byte order, plain or gzip, from a file or a pipe.
 *
 * libpcap's reader is not used: it refuses a pcapng file whose interfaces differ in link type. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "passive/capture/link.h"
#include "passive/capture/source.h"

enum capture_step {
    CAPTURE_FRAME,
    CAPTURE_END,
    CAPTURE_CUT,     /* the input ends in the middle of a record */
    CAPTURE_STOPPED, /* by the caller's stop function */
    CAPTURE_DAMAGED, /* nothing further can be read */
};

struct capture;

/* "-" is standard input. stop may be NULL; reading ends soon after it returns true. */
struct capture *capture_open(const char *path, bool (*stop)(void), struct error *err);

/* Whether a file that starts so, once gzip is undone, is pcap or pcapng. */
bool capture_has_magic(const uint8_t start[4]);

/* Takes over a source of which nothing was taken yet, even if it fails. Closing what is left of
 * the source does no harm. name is for messages. */
struct capture *capture_from_source(struct source *source, const char *name, struct error *err);
void capture_close(struct capture *capture);

/* The frame's bytes are valid until the next call. CAPTURE_CUT and CAPTURE_DAMAGED fill err. */
enum capture_step capture_next(struct capture *capture, struct link_frame *frame,
                               struct error *err);

/* The coarsest tick of the interfaces described so far, rounded up. */
nanos_t capture_resolution(const struct capture *capture);

/* Frames that the capturing program says it dropped. False if the file does not say. */
bool capture_dropped(const struct capture *capture, uint64_t *dropped);
