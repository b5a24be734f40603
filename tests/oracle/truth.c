#include "truth.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define OUTAGE_SECONDS 10

const char *const way_names[WAY_COUNT] = {"one_way", "reverse", "round_trip"};

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count + 1, size);

    if (!memory)
        abort();
    return memory;
}

void history_build(struct history *history, const struct sim_event *events, size_t count)
{
    *history = (struct history){0};
    for (size_t i = 0; i < count; i++)
        history->counts[events[i].direction] += events[i].kind == SIM_ENTERED;
    for (unsigned way = 0; way < 2; way++)
        history->packets[way] = allocate(history->counts[way], sizeof(struct passage));
    for (size_t i = 0; i < count; i++) {
        struct passage *packet = &history->packets[events[i].direction][events[i].number];

        if (events[i].kind == SIM_ENTERED)
            *packet = (struct passage){.entry = events[i], .arrived = NANOS_NEVER};
        if (events[i].kind != SIM_ARRIVED)
            continue;
        packet->copies++;

        if (events[i].time < packet->arrived) {
            packet->arrived = events[i].time;
            packet->order = i;
        }
    }
}

void history_load(struct history *history, const char *path)
{
    FILE *file = fopen(path, "re");
    size_t count =
        file && fseek(file, 0, SEEK_END) == 0 ? (size_t)ftell(file) / sizeof(struct sim_event) : 0;
    struct sim_event *events = allocate(count, sizeof *events);

    if (file) {
        count = fseek(file, 0, SEEK_SET) == 0 ? fread(events, sizeof *events, count, file) : 0;
        fclose(file);
    }
    history_build(history, events, count);
    free(events);
}

void history_free(struct history *history)
{
    free(history->packets[0]);
    free(history->packets[1]);
}

static void print_passage(const struct passage *packet, nanos_t origin, FILE *out)
{
    fprintf(out, "%5" PRIu32 " left at %11" PRId64, packet->entry.seq, packet->entry.time - origin);
    if (packet->copies == 0)
        fprintf(out, ", %-16s", "dropped");
    else
        fprintf(out, ", took %11" PRId64, packet->arrived - packet->entry.time);
    if (packet->copies > 1)
        fprintf(out, " (%u copies)", packet->copies);
}

void history_print(const struct history *history, FILE *out)
{
    for (size_t i = 0; i < history->counts[0]; i++) {
        nanos_t origin = history->packets[0][0].entry.time;

        fprintf(out, "request ");
        print_passage(&history->packets[0][i], origin, out);
        for (size_t k = 0; k < history->counts[1]; k++) {
            if (history->packets[1][k].entry.request != i)
                continue;
            fprintf(out, " | reply ");
            print_passage(&history->packets[1][k], origin, out);
        }
        fputc('\n', out);
    }
}

/* Each trial numbers a stream's packets from 0. */
struct selection history_select(const struct history *history, unsigned port, nanos_t from)
{
    struct selection selection = {history->counts[0], history->counts[0], port};
    bool found = false;

    for (size_t i = 0; i < history->counts[0]; i++) {
        const struct sim_event *entry = &history->packets[0][i].entry;

        if (entry->seq != 0 || (port && entry->src_port != port))
            continue;
        if (found) {
            selection.end = i;
            break;
        }
        found = entry->time >= from;
        if (found || from == NANOS_NEVER)
            selection.first = i;
    }
    return selection;
}

bool history_is_selected(const struct history *history, struct selection selection, size_t request)
{
    return request >= selection.first && request < selection.end &&
           (!selection.port || history->packets[0][request].entry.src_port == selection.port);
}

/* For each request, the reply that came back first, or NULL. */
static const struct passage **first_replies(const struct history *history)
{
    const struct passage **first = allocate(history->counts[0], sizeof(const struct passage *));

    for (size_t i = 0; i < history->counts[1]; i++) {
        const struct passage *reply = &history->packets[1][i];
        const struct passage **best = &first[reply->entry.request];

        if (reply->entry.is_answer && reply->copies > 0 &&
            (!*best || reply->order < (*best)->order))
            *best = reply;
    }
    return first;
}

/* From one packet's entry to the arrival of the same or another, which may be NULL. */
static struct fate fate_of(const struct passage *from, const struct passage *to, nanos_t tmax)
{
    struct fate fate = {.arrived = NANOS_NEVER, .transit = NANOS_NEVER, .size = from->entry.size};

    if (to && to->copies > 0) {
        fate.arrived = to->arrived;
        fate.order = to->order;
        fate.transit = fate.delay = to->arrived - from->entry.time;
    }
    fate.lost = fate.transit > tmax;
    return fate;
}

void true_sample_take(struct true_sample *sample, const struct history *history,
                      struct selection selection, enum way way, nanos_t tmax, bool less_hold)
{
    const struct passage **replies = first_replies(history);
    bool reverse = way == WAY_REVERSE;

    *sample =
        (struct true_sample){.fates = allocate(history->counts[reverse], sizeof(struct fate))};
    for (size_t i = selection.first; i < selection.end; i++)
        if (history_is_selected(history, selection, i))
            sample->last_request = history->packets[0][i].entry.time;
    for (size_t i = 0; i < history->counts[reverse]; i++) {
        const struct passage *packet = &history->packets[reverse][i];
        size_t place = reverse ? packet->entry.request : i;

        if (!history_is_selected(history, selection, place))
            continue;

        const struct passage *request = &history->packets[0][place];
        const struct passage *reply = reverse ? packet : replies[place];
        struct fate fate = fate_of(packet, way == WAY_ROUND_TRIP ? reply : packet, tmax);

        if (way == WAY_ROUND_TRIP && reply && less_hold)
            fate.delay -= reply->entry.time - reply->entry.request_arrived;
        fate.requested = request->entry.time;
        fate.answers_late = reverse && packet->entry.request_arrived - request->entry.time > tmax;
        fate.came_back = !fate_of(request, reply, tmax).lost;
        sample->lost += fate.lost;
        sample->fates[sample->count++] = fate;
    }
    free((void *)replies);
}

void true_sample_free(struct true_sample *sample)
{
    free(sample->fates);
}

static int ascending(const void *a, const void *b)
{
    nanos_t first = *(const nanos_t *)a, second = *(const nanos_t *)b;

    return (first > second) - (first < second);
}

size_t parts_per_million(const char *name)
{
    char *rest;
    size_t parts = 10000 * strtoul(name + 1, &rest, 10);

    for (size_t weight = 1000; *rest && *++rest; weight /= 10)
        parts += weight * (size_t)(*rest - '0');
    return parts;
}

double statistic_of(nanos_t *values, size_t count, const char *name)
{
    if (count == 0)
        return NAN;
    if (strcmp(name, "mean") == 0) {
        long double sum = 0;

        for (size_t i = 0; i < count; i++)
            sum += (long double)values[i];
        return (double)(sum / count);
    }
    qsort(values, count, sizeof *values, ascending);
    if (strcmp(name, "min") == 0)
        return (double)values[0];
    if (strcmp(name, "max") == 0)
        return (double)values[count - 1];
    if (strcmp(name, "median") == 0) {
        nanos_t twice = values[(count - 1) / 2] + values[count / 2];

        return (double)twice / 2;
    }

    /* RFC 2330 11.3: the least value that this share of the sample does not exceed. */
    size_t rank = 1, parts = parts_per_million(name);

    while (rank * 1000000 < parts * count)
        rank++;
    return (double)values[rank - 1];
}

double true_delay(const struct true_sample *sample, const char *statistic)
{
    nanos_t *delays = allocate(sample->count, sizeof *delays);
    size_t count = 0;

    for (size_t i = 0; i < sample->count; i++)
        if (!sample->fates[i].lost)
            delays[count++] = sample->fates[i].delay;

    double value = statistic_of(delays, count, statistic);

    free(delays);
    return value;
}

double true_pdv(const struct true_sample *sample, const char *statistic)
{
    nanos_t least = NANOS_NEVER;

    for (size_t i = 0; i < sample->count; i++)
        if (!sample->fates[i].lost && sample->fates[i].delay < least)
            least = sample->fates[i].delay;
    return true_delay(sample, statistic) - (double)least;
}

double true_loss(const struct true_sample *sample)
{
    return sample->count ? 100.0 * (double)sample->lost / (double)sample->count : NAN;
}

static bool begins_ten(const int *excess, size_t seconds, size_t first, bool severe)
{
    for (size_t i = first; i < first + OUTAGE_SECONDS; i++)
        if (i >= seconds || (excess[i] > 0) != severe)
            return false;
    return true;
}

double true_availability(const struct true_sample *sample, nanos_t t0)
{
    if (sample->count == 0)
        return NAN;

    size_t seconds = (size_t)((sample->last_request - t0) / SECOND) + 1, available = 0;
    int *excess = allocate(seconds, sizeof *excess); /* of lost packets over the others */
    bool down = false;

    for (size_t i = 0; i < sample->count; i++)
        excess[(sample->fates[i].requested - t0) / SECOND] += sample->fates[i].lost ? 1 : -1;
    for (size_t i = 0; i < seconds; i++) {
        if (begins_ten(excess, seconds, i, !down))
            down = !down;
        available += !down;
    }
    free(excess);
    return 100.0 * (double)available / (double)seconds;
}

/* RFC 4737 3.3: it arrived after a packet that was sent later. */
size_t true_reordered(const struct true_sample *sample)
{
    size_t reordered = 0, first_of_later = SIZE_MAX;

    for (size_t i = sample->count; i-- > 0;) {
        if (sample->fates[i].lost)
            continue;
        if (sample->fates[i].order > first_of_later)
            reordered++;
        else
            first_of_later = sample->fates[i].order;
    }
    return reordered;
}
