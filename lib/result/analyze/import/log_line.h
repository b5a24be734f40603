/* Takes out of a program's line what a terminal or a logger has added to it. */
#pragma once

/* Removes escape sequences (ECMA-48) and control characters, carries out backspaces, and trims the
 * end. */
void log_line_clean(char *line);

/* What follows any date, time, "[...]", "host tag:" of syslog, or "name |" at the start. */
char *log_line_content(char *line);

/* What follows that many words. */
char *log_line_skip_words(char *line, unsigned count);
