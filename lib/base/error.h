/* The one error convention: a function that can fail returns -1 or NULL and fills a struct error.
 * A message says what failed, with which value, and what to do next. */
#pragma once

#include <stddef.h>

/* The program's exit statuses. */
enum status {
    STATUS_OK = 0,
    STATUS_SLA_FAILED = 1,
    STATUS_BAD_INPUT = 2,
    STATUS_CANNOT_MEASURE = 3,
    STATUS_INCONCLUSIVE = 4,
    STATUS_INTERRUPTED = 130,
};

struct error {
    enum status status;
    char message[768];
};

/* Fills err and returns -1. */
int error_set(struct error *err, enum status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Puts "TEXT: " before the message, to say where it happened, and returns -1. */
int error_prefix(struct error *err, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Says that memory ran out, and returns -1. */
int error_no_memory(struct error *err);

/* Lets the compiler and the static analyzer see that error_set(), error_prefix() and
 * error_no_memory() always return -1. */
static inline int error_returned(int status)
{
    (void)status;
    return -1;
}
#define error_set(...) error_returned(error_set(__VA_ARGS__))
#define error_prefix(...) error_returned(error_prefix(__VA_ARGS__))
#define error_no_memory(err) error_returned(error_no_memory(err))

/* Things that the user should know although the work went on. All zeros is an empty list. */
struct warnings {
    char **messages;
    size_t count;
};

/* Appends a message, unless the list already holds the same one. */
void warnings_add(struct warnings *list, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void warnings_append(struct warnings *list, const struct warnings *more);
void warnings_free(struct warnings *list);
