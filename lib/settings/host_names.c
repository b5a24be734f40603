#include "settings/host_names.h"

#include <ctype.h>
#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "base/text.h"
#include "settings/settings.h"

/* Room for the names of two pipelines. */
#define MOST_NAMES (2 * SETTINGS_MAX_STREAMS)
#define MOST_THREADS 64
#define LONGEST_LABEL 63

struct answer {
    int failure; /* of getaddrinfo(), or 0 */
    struct ip_address preferred;
    struct ip_address other; /* the first of the other IP version, or none */
};

struct entry {
    char name[SETTINGS_NAME_SIZE];
    struct answer answer;
    nanos_t answered; /* 0 before its first answer */
    bool busy;        /* a thread is looking it up */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct entry entries[MOST_NAMES];
static unsigned threads;

bool host_name_is_valid(const char *text)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_";

    if (strlen(text) >= SETTINGS_NAME_SIZE - 1)
        return false;
    for (size_t length;; text += length + 1) {
        length = strspn(text, allowed);
        if (length == 0 || length > LONGEST_LABEL || *text == '-')
            return false;
        /* The resolver would read "10.1" or "0x7f.0x1" as an address. */
        if (!text[length] || strcmp(text + length, ".") == 0)
            return strspn(text, "0123456789") < length && strncasecmp(text, "0x", 2) != 0;
        if (text[length] != '.')
            return false;
    }
}

static nanos_t monotonic_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return nanos_from_timespec(now);
}

static struct ip_address address_in(const struct addrinfo *info)
{
    union {
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } address = {0};

    memcpy(&address, info->ai_addr,
           info->ai_addrlen < sizeof(address) ? info->ai_addrlen : sizeof(address));
    if (info->ai_family == AF_INET)
        return ip_address_from(4, (const uint8_t *)&address.v4.sin_addr);
    return ip_address_from(6, address.v6.sin6_addr.s6_addr);
}

static struct answer resolve(const char *name)
{
    struct addrinfo *list;
    struct answer answer = {
        .failure = getaddrinfo(name, NULL, &(struct addrinfo){.ai_socktype = SOCK_DGRAM}, &list)};

    if (answer.failure)
        return answer;
    answer.preferred = address_in(list);
    for (const struct addrinfo *info = list; info && !answer.other.version; info = info->ai_next)
        if (info->ai_family != list->ai_family)
            answer.other = address_in(info);
    freeaddrinfo(list);
    return answer;
}

/* A busy entry keeps its name. */
static void *look_up(void *arg)
{
    struct entry *entry = arg;
    struct answer answer = resolve(entry->name);

    pthread_mutex_lock(&lock);
    entry->answer = answer;
    entry->answered = monotonic_now();
    entry->busy = false;
    threads--;
    pthread_mutex_unlock(&lock);
    return NULL;
}

/* This and the next two functions need the lock. */
static struct entry *find(const char *name)
{
    for (struct entry *entry = entries; entry < entries + MOST_NAMES; entry++)
        if (strcmp(entry->name, name) == 0)
            return entry;
    return NULL;
}

static struct entry *replace_oldest(const char *name)
{
    struct entry *oldest = entries;

    for (struct entry *entry = entries; entry < entries + MOST_NAMES; entry++)
        if (!entry->busy && (oldest->busy || entry->answered < oldest->answered))
            oldest = entry;
    *oldest = (struct entry){.answered = 0};
    snprintf(oldest->name, sizeof(oldest->name), "%s", name);
    return oldest;
}

static void start(struct entry *entry)
{
    sigset_t all, before;
    pthread_t thread;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    entry->busy = pthread_create(&thread, NULL, look_up, entry) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (entry->busy) {
        threads++;
        pthread_detach(thread);
    } else {
        entry->answer.failure = EAI_MEMORY;
        entry->answered = monotonic_now();
    }
}

static bool is_ready(const json_t *dst, nanos_t max_age)
{
    char text[2 * SETTINGS_NAME_SIZE];

    snprintf(text, sizeof(text), "%s", json_is_string(dst) ? json_string_value(dst) : "");

    const char *name = text_trim(text);
    if (!host_name_is_valid(name) || strcasecmp(name, "none") == 0)
        return true;
    pthread_mutex_lock(&lock);

    struct entry *entry = find(name);
    bool ready = entry && entry->answered && monotonic_now() - entry->answered <= max_age;
    if (!ready && !(entry && entry->busy) && threads < MOST_THREADS)
        start(entry ? entry : replace_oldest(name));
    pthread_mutex_unlock(&lock);
    return ready;
}

bool host_names_are_ready(const json_t *pipeline, nanos_t max_age)
{
    const json_t *streams = json_object_get(pipeline, "streams");
    bool ready = is_ready(json_object_get(pipeline, "dst"), max_age);

    for (size_t i = 0; i < json_array_size(streams) && i < SETTINGS_MAX_STREAMS; i++)
        ready &= is_ready(json_object_get(json_array_get(streams, i), "dst"), max_age);
    return ready;
}

/* Streams that share a name share its answer, even where the resolver takes turns. */
static bool get_answer(const char *name, bool may_wait, struct answer *answer)
{
    pthread_mutex_lock(&lock);

    struct entry *entry = find(name);
    if (!entry && may_wait) {
        entry = replace_oldest(name);
        entry->answer = resolve(name);
        entry->answered = monotonic_now();
    }

    bool known = entry && entry->answered;
    if (known)
        *answer = entry->answer;
    pthread_mutex_unlock(&lock);
    return known;
}

int host_name_address(const char *name, unsigned version, bool may_wait, struct ip_address *address,
                      struct error *err)
{
    struct answer answer;

    if (!get_answer(name, may_wait, &answer))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "the address of '%s' has not been looked up yet; try again", name);
    if (answer.failure)
        return error_set(err, STATUS_BAD_INPUT,
                         "cannot find the host '%s': %s; check the name, or give an IP address",
                         name, gai_strerror(answer.failure));
    *address = !version || answer.preferred.version == version ? answer.preferred : answer.other;
    if (!address->version)
        return error_set(err, STATUS_BAD_INPUT, "the host '%s' has no IPv%u address, only %s", name,
                         version, ip_address_text(&answer.preferred).text);
    if (!ip_address_is_unicast(address))
        return error_set(err, STATUS_BAD_INPUT,
                         "the host '%s' has the address %s, which is not unicast", name,
                         ip_address_text(address).text);
    return 0;
}
