/* When the journal reached each LSN, as far as control has watched it. Starts all zero. */
#pragma once

#include "base/util.h"

#define AGES_MAX 4096

struct ages {
    size_t count;
    /* The records below `lsn`, and not below the last mark's, were first seen at `at_ms`. */
    struct age_mark {
        uint64_t lsn;
        uint64_t at_ms;
    } marks[AGES_MAX];
};

void ages_note(struct ages *ages, uint64_t drained_lsn, uint64_t safe_lsn, uint64_t now_ms);

/* How long ago the record at this LSN was first seen. 0 if it has not been. */
uint64_t ages_find_ms(const struct ages *ages, uint64_t lsn, uint64_t now_ms);
