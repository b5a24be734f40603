/* The files of the web page, read once. Only those listed in pages.c can be asked for. */
#pragma once

#include "control/http/http.h"

#define PAGES_COUNT 8

struct pages {
    char *texts[PAGES_COUNT]; /* NULL if the chart library is not installed */
};

int pages_load(struct pages *pages, struct warnings *warnings, struct error *err);
void pages_free(struct pages *pages);

bool pages_has(const char *path);
void pages_reply(const struct pages *pages, const char *path, struct http_reply *reply);
