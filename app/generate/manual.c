/* The manual page, in the macros of man(7). */
#include "generate.h"

#include "settings/pipeline.h"

/* Escapes text for roff, so that a dash can be pasted into a shell and no line is a request. */
static void write_text(FILE *out, const char *text)
{
    for (const char *at = text; *at; at++) {
        if (*at == '.' && (at == text || at[-1] == '\n'))
            fputs("\\&", out);
        if (*at == '-')
            fputs("\\-", out);
        else if (*at == '\\')
            fputs("\\e", out);
        else if (*at == '\'')
            fputs("\\(aq", out);
        else
            fputc(*at, out);
    }
}

static void write_between(FILE *out, const char *before, const char *text, const char *after)
{
    fputs(before, out);
    write_text(out, text);
    fputs(after, out);
}

static void write_command(FILE *out, const struct command *command)
{
    write_between(out, ".SS ", command->name, " ");
    write_between(out, "", command->usage ? command->usage : "", "\n");
    write_between(out, "To ", command->summary, ".\n");
    if (command->details)
        write_between(out, ".PP\n.nf\n", command->details, ".fi\n");
    if (command->examples)
        write_between(out, ".PP\n.RS 4\n.EX\n", command->examples, ".EE\n.RE\n");
}

static void write_heading(FILE *out, const char *commands, bool per_stream)
{
    write_between(out, ".SS ", commands, per_stream ? ": each stream\n" : "\n");
}

static void write_setting(FILE *out, const struct setting *row, const char *only_for)
{
    write_between(out, ".TP\n\\fB", setting_flag(row->name).text, "\\fR");
    write_between(out, " \\fI", help_value_of(row).text, "\\fR\n");
    write_text(out, row->help);
    if (*only_for)
        write_between(out, " (only ", only_for, ")");
    if (row->fallback)
        write_between(out, " [", row->fallback, "]");
    fputc('\n', out);
}

static void write_ending(FILE *out)
{
    char shipped[512];

    pipeline_list_shipped(shipped, sizeof(shipped));
    fputs(".SH EXIT STATUS\n"
          ".TP\n0\ndone or passed\n.TP\n1\nan SLA failed\n.TP\n2\nbad usage or input\n"
          ".TP\n3\ncould not measure\n.TP\n4\ninconclusive\n"
          ".TP\n130\ninterrupted, after writing a valid partial result\n"
          ".SH FILES\nUnder the prefix of the installation:\n",
          out);
    write_between(
        out, ".TP\n.I " IPPMETER_DATA_DIR "/pipelines/\ntests that run by name: ", shipped, "\n");
    fputs(".TP\n.I " IPPMETER_DATA_DIR "/drivers\\-config/\na profile for each family of NICs\n"
          ".TP\n.I " IPPMETER_DATA_DIR "/schemas/\nthe JSON schemas of pipeline and result\n"
          ".TP\n.I share/doc/ippmeter/\nthe full manual\n",
          out);
}

void generate_manual(FILE *out)
{
    fputs(".TH IPPMETER 1 \"\" \"ippmeter " IPPMETER_VERSION "\"\n.nh\n.ad l\n"
          ".SH NAME\nippmeter \\- measure packet delay and loss, with an error bar on each figure\n"
          ".SH SYNOPSIS\n.B ippmeter\n.I COMMAND\n[arguments]\n"
          ".SH DESCRIPTION\n"
          "ippmeter sends test streams through a path, times every packet, and reports the IETF's\n"
          "metrics of delay, delay variation, loss, reordering and duplication.\n"
          "Results go to standard output; progress, warnings and errors go to standard error.\n"
          ".SH COMMANDS\n",
          out);
    for (const struct command *command = command_list(); command; command = command->next)
        write_command(out, command);
    fputs(".SH OPTIONS\n", out);
    for (const struct help_entry *option = help_options; option->name; option++) {
        write_between(out, ".TP\n\\fB", option->name, "\\fR\n");
        write_between(out, "", option->text, "\n");
    }
    write_between(out, ".SH SETTINGS\n",
                  "The flag --frame-size is frame_size in a pipeline, and overrides it.\n"
                  "Quantities carry units: 250us, 15min, 1000pps, 100Mbps, 50%.\n"
                  "Defaults are in brackets.",
                  "\n");
    generate_settings(out, &(struct settings_markup){write_heading, write_setting});
    write_ending(out);
}
