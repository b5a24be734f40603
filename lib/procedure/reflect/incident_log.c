#include "procedure/reflect/incident_log.h"

#include <inttypes.h>
#include <stdio.h>

#include "clock/host.h"
#include "packet/icmp.h"
#include "result/json.h"

#define RING_SIZE 256

/* In a full log, an entry gives way only after it has been quiet for this long. */
#define KEPT_FOR (600 * SECOND)

int incident_log_open(struct incident_log *log, int numa_node, struct error *err)
{
    log->ring = ring_create(sizeof(struct incident), RING_SIZE, numa_node, RING_F_SC_DEQ, err);
    return log->ring ? 0 : -1;
}

void incident_log_close(struct incident_log *log)
{
    rte_ring_free(log->ring);
    log->ring = NULL;
}

static const char *why_refused(enum counter counter)
{
    switch (counter) {
    case COUNTER_FRAGMENTS:
        return "they came in fragments; the sender must lower its frame size to the path's MTU";
    case COUNTER_UNKNOWN_SESSION:
        return "they belong to no started session, or have another SSID; a TWAMP client behind a "
               "NAT must ask with zero addresses (--nat, or twping -Z)";
    case COUNTER_NOT_ALLOWED:
        return "that address is outside --allow";
    case COUNTER_NOT_AUTHENTIC:
        return "they failed authentication; the sender has another key or mode";
    case COUNTER_OWN_REPLIES:
        return "they are this reflector's own replies, sent back";
    case COUNTER_BAD_SOURCE:
        return "their source is no other host's";
    default:
        return "they are too short or damaged";
    }
}

static json_t *message_of(const struct incident *incident)
{
    struct short_text from = ip_address_text(&incident->from);

    if (incident->counter != COUNTER_FOREIGN)
        return json_sprintf("requests from %s were not answered: %s", from.text,
                            why_refused(incident->counter));
    if (incident->mtu)
        return json_sprintf("%s discarded replies as too big for its MTU of %" PRIu32, from.text,
                            incident->mtu);
    return json_sprintf(
        "%s discarded replies with the ICMP error '%s'", from.text,
        icmp_error_reason(incident->from.version, incident->icmp_type, incident->icmp_code));
}

static void enter(struct incident_log *log, const struct incident *incident, nanos_t now)
{
    struct logged_incident *place = log->entries;

    for (struct logged_incident *entry = log->entries; entry < log->entries + log->count; entry++) {
        if (memcmp(&entry->incident, incident, sizeof(*incident)) == 0) {
            entry->count++;
            entry->last = now;
            return;
        }
        if (entry->last < place->last)
            place = entry;
    }
    if (log->count < INCIDENT_LOG_SIZE)
        place = &log->entries[log->count++];
    else if (now - place->last < KEPT_FOR)
        return;
    *place = (struct logged_incident){*incident, 1, now, now};

    json_t *message = message_of(incident);
    if (message)
        fprintf(stderr, "ippmeter: %s\n", json_string_value(message));
    json_decref(message);
}

void incident_log_poll(struct incident_log *log)
{
    struct incident incidents[RING_SIZE];
    unsigned count =
        rte_ring_sc_dequeue_burst_elem(log->ring, incidents, sizeof(*incidents), RING_SIZE, NULL);

    for (unsigned i = 0; i < count; i++)
        enter(log, &incidents[i], host_now());
}

json_t *incident_log_json(const struct incident_log *log)
{
    json_t *list = json_array();

    for (const struct logged_incident *entry = log->entries; entry < log->entries + log->count;
         entry++) {
        enum counter counter = entry->incident.counter;

        json_array_append_new(
            list,
            json_pack("{ss ss so so so so}", "from", ip_address_text(&entry->incident.from).text,
                      "reason", counter == COUNTER_FOREIGN ? "icmp_error" : counter_name(counter),
                      "count", json_count(entry->count), "first", json_instant(entry->first),
                      "last", json_instant(entry->last), "message", message_of(&entry->incident)));
    }
    return list;
}
