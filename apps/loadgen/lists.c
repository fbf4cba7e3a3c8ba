#include "lists.h"

#include "base/log.h"
#include "base/random.h"
#include "spell.h"

#include <errno.h>
#include <inttypes.h>

#define WEIGHT_MAX 1000000

static bool take_within(struct span *text, uint64_t least, uint64_t greatest, uint32_t *result)
{
    uint64_t number = 0;
    bool is_number = take_number(text, &number);

    *result = (uint32_t)number;
    return is_number && number >= least && number <= greatest;
}

static bool take_range(struct span *text, struct sizes *sizes)
{
    struct size_range *range = &sizes->ranges[sizes->count];
    uint32_t weight = 1;

    if (!take_within(text, SIZE_BYTES_MIN, SIZE_BYTES_MAX, &range->least))
        return false;
    range->greatest = range->least;
    if (take(text, SPAN("-")) && !take_within(text, range->least, SIZE_BYTES_MAX, &range->greatest))
        return false;
    if (take(text, SPAN(":")) && !take_within(text, 1, WEIGHT_MAX, &weight))
        return false;
    range->weight_so_far = weight + (sizes->count++ > 0 ? range[-1].weight_so_far : 0);
    sizes->least = (uint32_t)min_u64(sizes->least, range->least);
    sizes->greatest = (uint32_t)max_u64(sizes->greatest, range->greatest);
    return true;
}

int sizes_parse(struct sizes *sizes, struct span text, struct error *error)
{
    struct span rest = text;

    *sizes = (struct sizes){.least = UINT32_MAX};
    while (sizes->count < SIZE_RANGES_MAX && take_range(&rest, sizes)) {
        if (rest.length == 0)
            return 0;
        if (!take(&rest, SPAN(",")))
            break;
    }
    return error_set(error, EINVAL,
                     "\"%s\" is not a size from %d to %" PRIu64 ", a range such as 100-1000, or up "
                     "to %d of those with weights from 1 to %d, such as 32:90,100-1000:10",
                     log_escape(text).text, SIZE_BYTES_MIN, SIZE_BYTES_MAX, SIZE_RANGES_MAX,
                     WEIGHT_MAX);
}

uint32_t sizes_of_key(const struct sizes *sizes, uint32_t key)
{
    struct random random = {key};
    uint64_t drawn = random_below(&random, sizes->ranges[sizes->count - 1].weight_so_far);
    const struct size_range *range = sizes->ranges;

    while (drawn >= range->weight_so_far)
        range++;
    return range->least + (uint32_t)random_below(&random, range->greatest - range->least + 1);
}

static bool take_rate(struct span *text, uint32_t *rate)
{
    if (!take_within(text, 1, RATE_MAX, rate))
        return false;

    uint32_t unit = take(text, SPAN("k")) ? 1000 : take(text, SPAN("M")) ? 1000000 : 1;
    bool fits = *rate <= RATE_MAX / unit;

    *rate *= unit;
    return fits;
}

int rates_parse(struct rates *rates, struct span text, struct error *error)
{
    struct span rest = text;

    *rates = (struct rates){0};
    if (text.length == 0)
        return 0;
    while (rates->count < RATES_MAX && take_rate(&rest, &rates->per_second[rates->count++])) {
        if (rest.length == 0)
            return 0;
        if (!take(&rest, SPAN(",")))
            break;
    }
    return error_set(error, EINVAL,
                     "\"%s\" is not a whole number from 1 to %d, or up to %d of them, such as "
                     "500,20k,1M",
                     log_escape(text).text, RATE_MAX, RATES_MAX);
}
