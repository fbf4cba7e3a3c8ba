/* weirctl top. A sample is the JSON that docs/monitoring.md describes. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/*
 * From two answers to "pulse", and one to "hot keys" or NULL. Unless one dataplane was there for
 * both, the sample has only the node's name and state.
 */
json_t *top_sample(const json_t *before, const json_t *after, const json_t *hot_keys);

/* For people, as lines of printable ASCII. A heading follows an empty line. */
void top_print(const json_t *sample, FILE *out);
