/* What a user hands the load generator: a trace, sizes or rates. The first byte chooses which. */
#include "loadgen/lists.h"
#include "loadgen/trace.h"

#define REQUESTS_MAX 20000

static void read_trace(struct span input)
{
    FILE *file = fmemopen((void *)input.bytes, input.length, "r");
    struct trace trace;
    struct error error;
    uint32_t seen = 0;

    ASSERT(file != NULL);
    if (trace_read(&trace, file, REQUESTS_MAX, &error) == 0) {
        ASSERT(trace.request_count > 0 && trace.request_count <= REQUESTS_MAX);
        for (size_t i = 0; i < trace.request_count; i++) {
            ASSERT(trace.keys[i] <= seen);
            seen += trace.keys[i] == seen;
        }
        ASSERT(seen == trace.key_count);
    }
    trace_destroy(&trace);
    fclose(file);
}

static void read_lists(struct span input)
{
    struct sizes sizes;
    struct rates rates;
    struct error error;

    if (sizes_parse(&sizes, input, &error) == 0) {
        ASSERT(sizes.least >= SIZE_BYTES_MIN && sizes.greatest <= SIZE_BYTES_MAX);
        for (uint32_t key = 0; key < 16; key++) {
            uint32_t size = sizes_of_key(&sizes, key);

            ASSERT(size >= sizes.least && size <= sizes.greatest);
        }
    }
    if (rates_parse(&rates, input, &error) == 0) {
        for (unsigned i = 0; i < rates.count; i++)
            ASSERT(rates.per_second[i] > 0 && rates.per_second[i] <= RATE_MAX);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    if (length > 1)
        (bytes[0] & 1 ? read_trace
                      : read_lists)((struct span){(const char *)bytes + 1, length - 1});
    return 0;
}
