/* Prints any command's result, for people or for programs. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* For people, an object is a list of names and values, and an array of objects is a table. */
void render(json_t *result, bool as_json);
