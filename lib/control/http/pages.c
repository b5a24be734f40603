#include "control/http/pages.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/datadir.h"
#include "control/store/store.h"

/* Nothing comes from outside. The report and the chart's legend have inline styles. */
#define POLICY                                                                                     \
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "                 \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

#define SCRIPT "text/javascript; charset=utf-8"
#define STYLE "text/css; charset=utf-8"

static const struct web_file {
    const char *path;
    const char *type;
    bool from_dygraphs;
} table[] = {
    {"/", "text/html; charset=utf-8", false},
    {"/page.css", STYLE, false},
    {"/page.js", SCRIPT, false},
    {"/api.js", SCRIPT, false},
    {"/charts.js", SCRIPT, false},
    {"/view.js", SCRIPT, false},
    {"/dygraph.min.js", SCRIPT, true},
    {"/dygraph.min.css", STYLE, true},
};

_Static_assert(sizeof(table) / sizeof(table[0]) == PAGES_COUNT, "correct PAGES_COUNT");

int pages_load(struct pages *pages, struct warnings *warnings, struct error *err)
{
    struct store_path folder, path;

    if (datadir_find("web", folder.text, sizeof(folder.text), err) < 0)
        return -1;
    for (size_t i = 0; i < PAGES_COUNT; i++) {
        snprintf(path.text, sizeof(path.text), "%s%s",
                 table[i].from_dygraphs ? DYGRAPHS_DIR : folder.text,
                 table[i].path[1] ? table[i].path : "/index.html");
        pages->texts[i] = store_read(path.text);
        if (!pages->texts[i] && !table[i].from_dygraphs)
            return error_set(err, STATUS_CANNOT_MEASURE, "cannot read '%.400s'; install again",
                             path.text);
        if (!pages->texts[i])
            warnings_add(warnings, "the web page has no charts, since dygraphs is not in "
                                   "'" DYGRAPHS_DIR "'; install libjs-dygraphs");
    }
    return 0;
}

void pages_free(struct pages *pages)
{
    for (size_t i = 0; i < PAGES_COUNT; i++)
        free(pages->texts[i]);
}

static size_t index_of(const char *path)
{
    size_t index = 0;

    while (index < PAGES_COUNT && strcmp(table[index].path, path) != 0)
        index++;
    return index;
}

bool pages_has(const char *path)
{
    return index_of(path) < PAGES_COUNT;
}

void pages_reply(const struct pages *pages, const char *path, struct http_reply *reply)
{
    size_t index = index_of(path);

    if (!pages->texts[index]) {
        http_error(reply, 404, "the chart library is missing; install libjs-dygraphs");
        return;
    }
    http_text(reply, table[index].type, strdup(pages->texts[index]));
    reply->content_policy = POLICY;
}
