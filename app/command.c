#include "command.h"

#include <errno.h>
#include <string.h>

#include "base/interrupt.h"
#include "base/log_queue.h"
#include "result/json.h"

static struct command *commands;

void command_register(struct command *command)
{
    struct command **place = &commands;

    while (*place && (*place)->order <= command->order)
        place = &(*place)->next;
    command->next = *place;
    *place = command;
}

const struct command *command_list(void)
{
    return commands;
}

/* A failed write stays in the stream's error flag, for whoever flushes it. */
static int print_json(FILE *out, const json_t *document, struct error *err)
{
    if (json_dumpf(document, out, RESULT_DUMP_FLAGS) < 0 && !ferror(out))
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot encode the result as JSON");
    fputc('\n', out);
    return 0;
}

static int save(struct output_file *file, const json_t *document, struct error *err)
{
    FILE *out = output_file_stream(file, err);

    if (!out || print_json(out, document, err) < 0)
        return -1;
    return output_file_commit(file, err);
}

static void print_warnings(const json_t *document)
{
    const json_t *warnings = json_object_get(document, "warnings");

    for (size_t i = 0; i < json_array_size(warnings); i++)
        if (json_is_string(json_array_get(warnings, i)))
            fprintf(stderr, "ippmeter: warning: %s\n",
                    json_string_value(json_array_get(warnings, i)));
}

int command_flush_stdout(struct error *err)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return 0;
    clearerr(stdout);
    return error_set(err, STATUS_CANNOT_MEASURE, "cannot write to standard output: %s",
                     strerror(errno));
}

int command_emit(struct invocation *invocation, const json_t *document,
                 void (*print_table)(FILE *out, const json_t *document), struct error *err)
{
    struct error printing;
    int printed = 0;

    if (!document)
        return error_no_memory(err);

    interrupt_set_saving(true);
    invocation->saved = invocation->output && save(invocation->output, document, err) == 0;
    interrupt_set_saving(false);
    /* Only now may a terminal that takes no output hold the program up. */
    log_queue_stop(NANOS_NEVER);

    bool unsaved = invocation->output && !invocation->saved;
    if (invocation->json || unsaved)
        printed = print_json(stdout, document, &printing);
    else
        print_table(stdout, document);
    if (printed == 0)
        printed = command_flush_stdout(&printing);
    print_warnings(document);

    if (unsaved)
        return error_set(err, err->status, "%s; %s", err->message,
                         printed == 0 ? "the result went to standard output" : printing.message);
    if (printed < 0)
        return error_set(err, printing.status, "%s%s", printing.message,
                         invocation->output ? "; the -o file was saved" : "");
    return 0;
}
