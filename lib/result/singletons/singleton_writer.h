/* Stores every singleton of a run: as CSV if the path ends in ".csv", else in the binary form.
 * docs/singletons.md describes both. One thread uses a writer at a time. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "metrics/meter.h"
#include "result/registry/dns_stats.h"
#include "result/trial_result.h"

struct singleton_writer;

/* Fails if path cannot be written. It leaves an existing file as it is. */
struct singleton_writer *singleton_writer_open(const char *path, struct error *err);

/* Replaces the file, so call it just before traffic starts, and before meter_create(): it may set
 * the singleton callback of configs, which has one entry for each of context's streams. */
int singleton_writer_start(struct singleton_writer *writer, const json_t *context,
                           struct meter_config *configs, struct error *err);

/* Give the writer what the meters are given, but only the arrivals that a meter accepted, and at
 * most 65535 packets at a time. A failed write is kept for singleton_writer_finish(). */
void singleton_writer_sent(struct singleton_writer *writer, unsigned stream,
                           const struct sent_event *event);
void singleton_writer_arrived(struct singleton_writer *writer, unsigned stream,
                              const struct arrival_event *event);

/* Give the writer what a DNS stream's dns_stats is given. Only the binary form keeps it. */
void singleton_writer_query(struct singleton_writer *writer, unsigned stream, uint64_t seq,
                            uint16_t id);
void singleton_writer_reply(struct singleton_writer *writer, unsigned stream,
                            struct dns_reply reply);

/* After meter_advance(now) on every stream's meter. It also flushes the file once a second. */
void singleton_writer_advance(struct singleton_writer *writer, nanos_t now);

/* After meter_finish(now). `analyze` repeats the warnings that result has. Fails if any write has.
 */
int singleton_writer_finish(struct singleton_writer *writer, nanos_t now,
                            const struct trial_result *result, struct error *err);

/* Takes NULL too. If the writer never started, a file that it created is removed. */
void singleton_writer_close(struct singleton_writer *writer);
