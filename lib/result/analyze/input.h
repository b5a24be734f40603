/* The readers of files that become rows. Each fills a set that rows_init() has made. */
#pragma once

#include "passive/capture/source.h"
#include "result/analyze/rows.h"
#include "result/analyze/text_reader.h"

#define INPUT_MAX_LINES_ABOVE 50 /* the first line that shows the format */

/* Tells the format by the content, and reads it. */
int input_read_rows(struct source *source, struct row_set *set, struct error *err);

/* Fails if the source gives no more because reading failed, or the user asked to stop. */
int input_check(const struct source *source, struct error *err);

/* Says that one-way figures rest on two clocks about which the file is silent. */
void input_warn_of_clocks(struct row_set *set);

/* Each X_begins() says whether a line is the first of that format, at which X_read() starts. */
bool csv_begins(const char *line);
int csv_read(struct text_reader *text, struct row_set *set, struct error *err);

/* Any line that shows a log of ping will do, and ping_read() starts at the top of the file. */
bool ping_begins(const char *line);
int ping_read(struct text_reader *text, struct row_set *set, struct error *err);

bool owamp_begins(const char *line);
int owamp_read(struct text_reader *text, struct row_set *set, struct error *err);

int irtt_read(struct text_reader *text, struct row_set *set, struct error *err);

/* Takes the source over. */
int twamp_capture_read(struct source *source, struct row_set *set, struct error *err);
