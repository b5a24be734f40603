/* The lines of the table for the registry's entries, and for a DNS stream's replies. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Prints nothing for a stream that has neither. */
void view_registry(FILE *out, const json_t *stream);
