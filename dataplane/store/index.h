/*
 * The index: a table of cache-line buckets that grows and shrinks one bucket at a time (linear
 * hashing), in pages that are segments like any other. A bucket and its overflow belong to one
 * partition at every size. A slot is one word:
 *
 *     tag:22  special:1  uses:2  fetched:1  ref:38
 *
 * A special slot with a tag is a ghost: it remembers an evicted key, and its ref is its age. With
 * no tag it is a link to an overflow bucket, and stands last.
 */
#pragma once

#include "store/item.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#define BUCKET_SLOTS 8
#define PAGE_BUCKETS (SEGMENT_BYTES / sizeof(struct bucket))
#define KEYS_PER_BUCKET 5
#define INDEX_BYTES_PER_KEY 16 /* with its share of the overflow buckets, at most */

#define SLOT_REF ((UINT64_C(1) << 38) - 1)
#define SLOT_FETCHED (UINT64_C(1) << 38)
#define SLOT_USE (UINT64_C(1) << 39)
#define SLOT_USES (3 * SLOT_USE)
#define SLOT_SPECIAL (UINT64_C(1) << 41)
#define SLOT_TAG (~UINT64_C(0) << 42)

#define GHOST_CLOCK_STEP 2 /* for each segment cleaned; an age is odd, so that it is never 0 */

typedef _Atomic uint64_t slot_t;

struct bucket {
    slot_t slots[BUCKET_SLOTS];
};

static inline uint64_t tag_of(uint64_t hash)
{
    return (hash | UINT64_C(1) << 63) & SLOT_TAG;
}

static inline bool slot_has_item(uint64_t slot)
{
    return slot != 0 && !(slot & SLOT_SPECIAL);
}

static inline struct item *slot_item(const struct store *store, uint64_t slot)
{
    return store_at(store, slot & SLOT_REF);
}

/* The size of the table before its present round of splits began. */
static inline uint64_t index_round(uint64_t bucket_count)
{
    return UINT64_C(1) << (63 - __builtin_clzll(bucket_count));
}

static inline _Atomic uint32_t *index_directory(const struct store *store)
{
    return (_Atomic uint32_t *)((char *)store + store->directory_offset);
}

static inline struct bucket *index_bucket_at(const struct store *store, uint64_t number)
{
    uint32_t page = LOAD_RELAXED(&index_directory(store)[number / PAGE_BUCKETS]);

    return (struct bucket *)segment_start(store, page) + number % PAGE_BUCKETS;
}

static inline struct bucket *index_bucket_of(const struct store *store, uint64_t hash)
{
    uint64_t count = atomic_load_explicit(&store->bucket_count, memory_order_acquire);
    uint64_t round = index_round(count);
    uint64_t number = hash & (2 * round - 1);

    return index_bucket_at(store, number < count ? number : number - round);
}

/* A bit for each slot that holds an item with this tag. */
static inline unsigned bucket_matches_plainly(const struct bucket *bucket, uint64_t tag)
{
    unsigned matches = 0;

#pragma GCC unroll 8
    for (unsigned i = 0; i < BUCKET_SLOTS; i++)
        matches |= (unsigned)((LOAD_RELAXED(&bucket->slots[i]) ^ tag) < SLOT_SPECIAL) << i;
    return matches;
}

/* The same, four slots at a time. The tag and the special bit lie in a slot's upper half. */
static inline unsigned bucket_matches(const struct bucket *bucket, uint64_t tag)
{
#if defined(__SSE2__) && !defined(__SANITIZE_THREAD__)
    const int shift = __builtin_ctzll(SLOT_SPECIAL);
    const __m128i wanted = _mm_set1_epi32((int)(tag >> shift));
    const __m128 *pairs = (const __m128 *)bucket;
    unsigned matches = 0;

    for (unsigned half = 0; half < 2; half++, pairs += 2) {
        __m128i uppers =
            _mm_castps_si128(_mm_shuffle_ps(pairs[0], pairs[1], _MM_SHUFFLE(3, 1, 3, 1)));
        __m128i equal = _mm_cmpeq_epi32(_mm_srli_epi32(uppers, shift - 32), wanted);

        matches |= (unsigned)_mm_movemask_ps(_mm_castsi128_ps(equal)) << 4 * half;
    }
    return matches;
#else
    return bucket_matches_plainly(bucket, tag);
#endif
}

static inline struct bucket *bucket_next(const struct store *store, const struct bucket *bucket)
{
    uint64_t last = LOAD_RELAXED(&bucket->slots[BUCKET_SLOTS - 1]);

    if ((last & ~SLOT_REF) != SLOT_SPECIAL || !store_contains(store, last & SLOT_REF))
        return NULL;
    return store_at(store, last & SLOT_REF & ~(uint64_t)(BUCKET_SLOTS - 1));
}

/* These need the key's lock. */

slot_t *index_find(const struct store *store, struct key key);

/* The slot of an item, or of the item that owns a chunk. */
slot_t *index_find_owner(const struct store *store, uint64_t hash, const struct item *item);

bool index_has_ghost(const struct store *store, uint64_t hash);

/* May use one of the user's spare buckets. */
void index_add(struct store_user *user, uint64_t hash, const struct item *item);
void index_remove(struct store_user *user, uint64_t hash, slot_t *slot, bool leaves_ghost);

void bucket_clear(struct bucket *bucket);
void bucket_insert(struct store_user *user, struct bucket *bucket, uint64_t slot);
void bucket_prune(struct store_user *user, struct bucket *bucket);

/* These need no lock held. */

/* Evicts if it has to. Returns NO_SEGMENT if that does not help. */
uint32_t index_take_segment(struct store_user *user);

/* Gives the user `count` spare buckets, if there is memory. */
bool index_stock(struct store_user *user, uint32_t count);
void index_return_spares(struct store_user *user, uint32_t kept);
void index_resize(struct store_user *user);
