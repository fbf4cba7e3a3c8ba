#include "drain/ages.h"

#include <string.h>

/* The first that is above the LSN, or the end. */
static size_t find(const struct ages *ages, uint64_t lsn)
{
    size_t at = 0;

    while (at < ages->count && ages->marks[at].lsn <= lsn)
        at++;
    return at;
}

/* Each pair becomes one mark with the earlier time, so no record ever seems younger than it is. */
static void thin_out(struct ages *ages)
{
    ages->count /= 2;
    for (size_t i = 0; i < ages->count; i++)
        ages->marks[i] = (struct age_mark){ages->marks[2 * i + 1].lsn, ages->marks[2 * i].at_ms};
}

void ages_note(struct ages *ages, uint64_t drained_lsn, uint64_t safe_lsn, uint64_t now_ms)
{
    size_t drained_count = find(ages, drained_lsn);

    ages->count -= drained_count;
    memmove(ages->marks, ages->marks + drained_count, ages->count * sizeof(*ages->marks));
    if (safe_lsn <= (ages->count > 0 ? ages->marks[ages->count - 1].lsn : drained_lsn))
        return;
    if (ages->count == AGES_MAX)
        thin_out(ages);
    ages->marks[ages->count++] = (struct age_mark){safe_lsn, now_ms};
}

uint64_t ages_find_ms(const struct ages *ages, uint64_t lsn, uint64_t now_ms)
{
    size_t at = find(ages, lsn);

    return at < ages->count ? now_ms - ages->marks[at].at_ms : 0;
}
