#include "passive/observer.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/random.h>

#include "passive/fragments.h"
#include "passive/tcp/connection.h"

/* A closed connection stays for a while, to be charged with a repeated FIN and with whatever
 * was in flight at a reset. */
#define LINGER (10 * SECOND)
#define MAX_LINGERING 8192
#define FIRST_BUCKETS 64

struct entry {
    struct entry *same_bucket;
    uint64_t hash;
    TAILQ_ENTRY(entry) by_age;
    struct age_list *list;
    uint64_t number;
    nanos_t last_seen; /* the time of its latest segment */
    struct tcp_connection connection;
};

/* The entry that has been silent longest comes first. */
struct age_list {
    TAILQ_HEAD(, entry) entries;
    uint32_t count;
};

struct observer {
    struct observer_config config;
    struct observer_counters counters;
    uint64_t seed; /* so that traffic cannot be made to fall into one bucket */
    struct entry **buckets;
    uint64_t bucket_mask;
    nanos_t previous_time;
    struct age_list open;
    struct age_list closed;
    struct dedup dedup;
    struct fragments fragments;
};

struct observer *observer_create(const struct observer_config *config, struct error *err)
{
    struct observer *observer = calloc(1, sizeof(*observer));

    if (observer)
        observer->buckets = calloc(FIRST_BUCKETS, sizeof(struct entry *));
    if (!observer || !observer->buckets) {
        free(observer);
        error_no_memory(err);
        return NULL;
    }
    observer->config = *config;
    observer->bucket_mask = FIRST_BUCKETS - 1;
    if (getrandom(&observer->seed, sizeof(observer->seed), GRND_NONBLOCK) < 0)
        observer->seed = (uintptr_t)observer;
    TAILQ_INIT(&observer->open.entries);
    TAILQ_INIT(&observer->closed.entries);
    return observer;
}

/* The same for both directions. */
static uint64_t hash_of(const struct observer *observer, const struct segment *segment)
{
    uint64_t sum = 0;

    for (unsigned i = 0; i < 2; i++) {
        uint64_t words[2];

        memcpy(words, segment->addresses[i], sizeof(words));
        sum += segment_mix(segment_mix(segment_mix(observer->seed, words[0]), words[1]),
                           segment->ports[i]);
    }
    return segment_mix(observer->seed, sum);
}

static void list_append(struct age_list *list, struct entry *entry)
{
    TAILQ_INSERT_TAIL(&list->entries, entry, by_age);
    list->count++;
    entry->list = list;
}

static void list_remove(struct age_list *list, struct entry *entry)
{
    TAILQ_REMOVE(&list->entries, entry, by_age);
    list->count--;
}

static void add_to_totals(struct observer_counters *totals, const struct observation *observation)
{
    totals->qualified += observation->disqualifiers == 0;
    totals->one_direction += !!(observation->disqualifiers & UNQUALIFIED_ONE_DIRECTION);
    totals->may_include_idle += observation->delay_may_include_idle;
    totals->evicted += observation->ending == ENDING_EVICTED;
    totals->negative_delays += observation->negative_delays;
    for (unsigned i = 0; i < 2; i++) {
        totals->copies += observation->directions[i].copies;
        totals->unseen_bytes += observation->directions[i].sequence.unseen_bytes;
    }
}

/* ending applies to a connection that has not closed by itself. */
static void retire(struct observer *observer, struct age_list *list, struct entry *entry,
                   enum tcp_ending ending)
{
    struct entry **link = &observer->buckets[entry->hash & observer->bucket_mask];
    struct observation observation;

    while (*link != entry)
        link = &(*link)->same_bucket;
    *link = entry->same_bucket;
    list_remove(list, entry);
    connection_finish(&entry->connection, &observation);
    observation.number = entry->number;
    if (observation.ending == ENDING_OPEN)
        observation.ending = ending;
    free(entry);
    add_to_totals(&observer->counters, &observation);
    observer->config.finished(observer->config.arg, &observation);
}

static void retire_oldest(struct observer *observer, struct age_list *list, enum tcp_ending ending)
{
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that TAILQ_REMOVE moves the head */
    retire(observer, list, TAILQ_FIRST(&list->entries), ending);
}

/* Two segments must agree that the time has moved, so that one wild stamp closes nothing. It may
 * move back too, where captures were joined. */
static void expire(struct observer *observer, struct age_list *list, nanos_t now, nanos_t timeout)
{
    while (list->count > 0) {
        nanos_t last_seen = TAILQ_FIRST(&list->entries)->last_seen;

        if (llabs(now - last_seen) <= timeout ||
            llabs(observer->previous_time - last_seen) <= timeout)
            break;
        retire_oldest(observer, list, ENDING_IDLE);
    }
}

static struct entry *find(const struct observer *observer, uint64_t hash,
                          const struct segment *segment, enum tcp_direction *direction)
{
    struct entry *entry = observer->buckets[hash & observer->bucket_mask];

    while (entry &&
           (entry->hash != hash || !connection_matches(&entry->connection, segment, direction)))
        entry = entry->same_bucket;
    return entry;
}

/* So that memory follows the connections, not the limit. Without memory, the chains just grow. */
static void double_buckets(struct observer *observer)
{
    uint64_t mask = 2 * observer->bucket_mask + 1;
    struct entry **buckets = calloc(mask + 1, sizeof(struct entry *));

    if (!buckets)
        return;
    for (uint64_t i = 0; i <= observer->bucket_mask; i++) {
        for (struct entry *entry = observer->buckets[i], *next; entry; entry = next) {
            next = entry->same_bucket;
            entry->same_bucket = buckets[entry->hash & mask];
            buckets[entry->hash & mask] = entry;
        }
    }
    free(observer->buckets);
    observer->buckets = buckets;
    observer->bucket_mask = mask;
}

static struct entry *admit(struct observer *observer, uint64_t hash, const struct segment *segment,
                           enum tcp_direction *direction)
{
    struct observer_counters *counters = &observer->counters;

    if (segment->flags & SEGMENT_RST) {
        counters->lone_resets++;
        return NULL;
    }
    if (observer->open.count + observer->closed.count == observer->config.max_connections)
        retire_oldest(observer, observer->closed.count > 0 ? &observer->closed : &observer->open,
                      ENDING_EVICTED);
    if (observer->open.count + observer->closed.count > observer->bucket_mask / 4)
        double_buckets(observer);

    struct entry **bucket = &observer->buckets[hash & observer->bucket_mask];
    struct entry *entry = malloc(sizeof(*entry));

    if (!entry) {
        counters->no_memory++;
        return NULL;
    }
    entry->hash = hash;
    entry->number = counters->connections++;
    entry->same_bucket = *bucket;
    *bucket = entry;
    list_append(&observer->open, entry);
    if (observer->open.count > counters->most_open)
        counters->most_open = observer->open.count;
    connection_init(&entry->connection, segment);
    connection_matches(&entry->connection, segment, direction);
    return entry;
}

/* A segment without sequence numbers needs no check: seeing it twice changes no result. */
static bool is_capture_duplicate(struct observer *observer, const struct entry *entry,
                                 enum tcp_direction direction, uint64_t hash,
                                 const struct segment *segment)
{
    if (segment_length(segment) == 0)
        return false;

    uint64_t digest = dedup_digest(segment, hash);

    if (entry && sequence_is_behind(&entry->connection.flows[direction].sequence, segment->seq)) {
        const struct sighting *earlier = dedup_find(&observer->dedup, digest);

        if (earlier &&
            connection_is_capture_duplicate(&entry->connection, direction, segment, earlier))
            return true;
    }
    dedup_remember(&observer->dedup, digest, segment);
    return false;
}

static void add_whole(struct observer *observer, const struct segment *segment)
{
    observer->counters.segments++;
    expire(observer, &observer->closed, segment->time, LINGER);
    expire(observer, &observer->open, segment->time, observer->config.idle_timeout);
    observer->previous_time = segment->time;

    enum tcp_direction direction = FORWARD;
    uint64_t hash = hash_of(observer, segment);
    struct entry *entry = find(observer, hash, segment, &direction);

    if (is_capture_duplicate(observer, entry, direction, hash, segment)) {
        entry->connection.flows[direction].copies++;
        return;
    }
    if (entry && connection_is_superseded(&entry->connection, direction, segment)) {
        retire(observer, entry->list, entry, ENDING_REUSED);
        entry = NULL;
    }
    if (!entry)
        entry = admit(observer, hash, segment, &direction);
    if (!entry)
        return;
    connection_add(&entry->connection, direction, segment);
    entry->last_seen = segment->time;
    list_remove(entry->list, entry);
    list_append(entry->connection.ending == ENDING_OPEN ? &observer->open : &observer->closed,
                entry);
    if (observer->closed.count > MAX_LINGERING)
        retire_oldest(observer, &observer->closed, ENDING_IDLE);
}

void observer_add(struct observer *observer, const struct segment *segment)
{
    if (segment->traits & (SEGMENT_FIRST_FRAGMENT | SEGMENT_LATER_FRAGMENT)) {
        observer->counters.fragments++;
        segment = fragments_add(&observer->fragments, segment);
    }
    if (segment)
        add_whole(observer, segment);
}

struct observer_counters observer_finish(struct observer *observer)
{
    while (observer->closed.count > 0)
        retire_oldest(observer, &observer->closed, ENDING_OPEN);
    while (observer->open.count > 0)
        retire_oldest(observer, &observer->open, ENDING_OPEN);

    struct observer_counters counters = observer->counters;

    free(observer->buckets);
    free(observer);
    return counters;
}
