/* Finds the word that a person most likely meant, for a "did you mean" in an error. */
#pragma once

#include "base/util.h"

struct suggestion {
    const char *typed;
    const char *best; /* NULL until a candidate is close enough */
    size_t distance;
};

/* Offers a candidate. Returns whether it is the best so far. */
bool suggest(struct suggestion *suggestion, const char *candidate);
