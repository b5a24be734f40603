#include "generate.h"

#include <string.h>

#include "settings/schema.h"

static void generate_schema(FILE *out)
{
    json_t *schema =
        json_pack("{s:s, s:s}", "$schema", "https://json-schema.org/draft/2020-12/schema", "title",
                  "An ippmeter pipeline");

    json_object_update_new(schema, settings_schema(NULL));
    json_dumpf(schema, out, JSON_INDENT(2));
    fputc('\n', out);
    json_decref(schema);
}

static int generate(struct invocation *invocation, struct error *err)
{
    static const struct {
        const char *name;
        void (*write)(FILE *out);
    } documents[] = {{"manual", generate_manual},
                     {"completion", generate_completion},
                     {"schema", generate_schema},
                     {"settings", generate_reference}};

    for (size_t i = 0; i < sizeof(documents) / sizeof(documents[0]); i++) {
        if (strcmp(invocation->operand, documents[i].name) != 0)
            continue;

        FILE *out = invocation->output ? output_file_stream(invocation->output, err) : stdout;
        if (!out)
            return -1;
        documents[i].write(out);
        return invocation->output ? output_file_commit(invocation->output, err) : STATUS_OK;
    }
    return error_set(err, STATUS_BAD_INPUT,
                     "'%.80s' is not one of manual, completion, schema, settings",
                     invocation->operand);
}

COMMAND(generate, .order = 200,
        .summary = "print the manual page, shell completion or the schema of pipelines",
        .usage = "manual|completion|schema|settings",
        .details =
            "The manual is in roff, the completion is for bash, and 'settings' gives tables in\n"
            "Markdown. With -o the document goes to that file.\n",
        .examples = "ippmeter generate schema -o pipeline.schema.json\n"
                    "ippmeter generate completion -o ippmeter.bash\n",
        .operand = "the document's name", .operand_required = true, .run = generate)
