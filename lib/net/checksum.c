#include "net/checksum.h"

typedef uint64_t lanes __attribute__((vector_size(CHECKSUM_BLOCK_BYTES / 2)));

/* A lane has no carry. So the words' upper halves are summed too, which shows what it has lost. */
static ALWAYS_INLINE uint64_t sum_blocks(const uint8_t *bytes, size_t count)
{
    lanes words = {0};
    lanes uppers = {0};

    for (; count > 0; count--, bytes += CHECKSUM_BLOCK_BYTES) {
        lanes first;
        lanes second;

        memcpy(&first, bytes, sizeof(first));
        memcpy(&second, bytes + sizeof(first), sizeof(second));
        words += first + second;
        uppers += (first >> 32) + (second >> 32);
    }

    lanes halves = words - (uppers << 32) + uppers;

    return halves[0] + halves[1] + halves[2] + halves[3];
}

#if defined(__x86_64__)
__attribute__((target("avx2"))) static uint64_t sum_blocks_with_avx2(const uint8_t *bytes,
                                                                     size_t count)
{
    return sum_blocks(bytes, count);
}
#endif

NEVER_INLINE uint64_t checksum_sum_blocks(const uint8_t *bytes, size_t count)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2"))
        return sum_blocks_with_avx2(bytes, count);
#endif
    return sum_blocks(bytes, count);
}
