/* The tables of Y.1564 and RFC 2544. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* The table that suits the result of any procedure. */
void view_result(FILE *out, const json_t *result);
