#include "tally.h"

#include <inttypes.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define MOST_ENTRIES 512
#define MISSES_ALLOWED 0.05
#define INDECISION_ALLOWED 0.01

struct entry {
    char name[96];
    uint64_t tries;
    uint64_t hits;
    uint64_t number;
    struct scenario example;
    char detail[512];
};

static struct {
    pthread_mutex_t lock;
    size_t counts[TALLY_GROUPS];
    struct entry entries[TALLY_GROUPS][MOST_ENTRIES];
} * shared;

static const struct scenario *current;
static uint64_t current_number;
static bool prints_details;
static uint64_t failures;

void tally_open(void)
{
    pthread_mutexattr_t attributes;

    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        abort();
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutex_init(&shared->lock, &attributes);
}

void tally_begin(const struct scenario *scenario, uint64_t number, bool verbose)
{
    current = scenario;
    current_number = number;
    prints_details = verbose;
}

static struct entry *find(enum tally_group group, const char *name)
{
    struct entry *entry = shared->entries[group];

    for (; entry < shared->entries[group] + shared->counts[group]; entry++)
        if (strncmp(entry->name, name, sizeof entry->name - 1) == 0)
            return entry;
    if (shared->counts[group] == MOST_ENTRIES)
        return entry - 1;
    shared->counts[group]++;
    snprintf(entry->name, sizeof entry->name, "%s", name);
    return entry;
}

static bool is_simpler(const struct entry *entry)
{
    size_t length = strlen(current->test), other = strlen(entry->example.test);

    return length != other ? length < other : current_number < entry->number;
}

void tally_add(enum tally_group group, const char *name, const char *detail)
{
    pthread_mutex_lock(&shared->lock);

    struct entry *entry = find(group, name);

    entry->tries++;
    if (detail && (entry->hits++ == 0 || is_simpler(entry))) {
        entry->number = current_number;
        entry->example = *current;
        snprintf(entry->detail, sizeof entry->detail, "%s", detail);
    }
    pthread_mutex_unlock(&shared->lock);
    failures += group == TALLY_FAILURE;
    if (detail && prints_details && group != TALLY_SHOWN)
        printf("! %s: %s\n", name, detail);
}

uint64_t tally_failures(void)
{
    return failures;
}

static void print_example(const struct entry *entry)
{
    const struct scenario *scenario = &entry->example;

    printf("        scenario %" PRIu64 ": %s\n", entry->number, entry->detail);
    if (*scenario->calibrate)
        printf("        ippmeter %s -o " CALIBRATION_FILE "\n", scenario->calibrate);
    if (scenario->interrupt == NANOS_NEVER)
        printf("        ippmeter %s\n", scenario->test);
    else
        printf("        timeout -s INT %.3f ippmeter %s\n", (double)scenario->interrupt / SECOND,
               scenario->test);
    if (*scenario->analyze)
        printf("        ippmeter %s\n", scenario->analyze);
}

/* Whether so many hits come by chance, at this share, less than once in 10,000 times. */
static bool exceeds(const struct entry *entry, double share)
{
    double tries = (double)entry->tries, chance = 0;

    for (uint64_t hits = entry->hits; hits <= entry->tries; hits++) {
        double k = (double)hits;

        chance += exp(lgamma(tries + 1) - lgamma(k + 1) - lgamma(tries - k + 1) + k * log(share) +
                      (tries - k) * log1p(-share));
    }
    return chance < 1e-4;
}

static bool is_broken(enum tally_group group, const struct entry *entry)
{
    /* A few hundred verdicts show a share of 1% only roughly, and many thousands show it well. */
    if (group == TALLY_DECISIVE)
        return entry->tries >= 5000
                   ? (double)entry->hits > INDECISION_ALLOWED * (double)entry->tries
                   : exceeds(entry, INDECISION_ALLOWED);
    return group == TALLY_FAILURE || (group == TALLY_LEVEL && exceeds(entry, MISSES_ALLOWED));
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct entry *)a)->name, ((const struct entry *)b)->name);
}

bool tally_holds(void)
{
    for (enum tally_group group = 0; group < TALLY_GROUPS; group++)
        for (size_t i = 0; i < shared->counts[group]; i++)
            if (is_broken(group, &shared->entries[group][i]))
                return false;
    return true;
}

static void print_group(enum tally_group group, const char *heading)
{

    qsort(shared->entries[group], shared->counts[group], sizeof(struct entry), by_name);
    if (shared->counts[group] > 0)
        printf("%s\n", heading);
    for (size_t i = 0; i < shared->counts[group]; i++) {
        const struct entry *entry = &shared->entries[group][i];
        bool broken = is_broken(group, entry);

        if (group == TALLY_COUNT || group == TALLY_FAILURE)
            printf("%7" PRIu64 " %s\n", entry->tries, entry->name);
        else
            printf("%6.2f%% of %6" PRIu64 " %s%s\n",
                   100 - 100 * (double)entry->hits / (double)entry->tries, entry->tries,
                   entry->name, broken ? ": TOO FEW" : "");
        if (broken)
            print_example(entry);
    }
}

void tally_print(void)
{
    print_group(TALLY_FAILURE, "Failures, each with its simplest scenario:");
    print_group(TALLY_COUNT, "Counts:");
    print_group(TALLY_LEVEL, "Ranges that rest on e or on sampling, and held (95% must):");
    print_group(TALLY_DECISIVE, "Decisive verdicts (99% must be):");
    print_group(TALLY_SHOWN, "For information:");
    puts(tally_holds() ? "The oracle holds." : "The oracle FAILS.");
}
