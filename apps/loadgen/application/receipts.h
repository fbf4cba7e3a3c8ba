/* What became of each of an application's writing transactions, by its number. */
#pragma once

#include "base/util.h"

#include <stdatomic.h>

/* They take address space at once, and memory only as they are used. */
#define RECEIPTS_MAX (INT64_C(1) << 29)

enum receipt_fate { RECEIPT_NONE, RECEIPT_ACKNOWLEDGED, RECEIPT_UNKNOWN };

struct receipt {
    uint8_t fate;      /* its client sets this */
    uint8_t row_count; /* and the check counts these in the database */
};

struct receipts {
    _Atomic int64_t count;
    struct receipt *all; /* NULL without --check */
};

/* NULL for a number that was not given out, or is not kept. */
static inline struct receipt *receipts_find(const struct receipts *receipts, int64_t number)
{
    bool is_kept = receipts->all != NULL && number >= 0 && number < RECEIPTS_MAX;

    return is_kept && number < receipts->count ? &receipts->all[number] : NULL;
}
