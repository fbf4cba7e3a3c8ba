#include "lease/entries.h"

#include <stdlib.h>

static void count_in_filter(struct lease_table *table, uint64_t hash, int change)
{
    _Atomic uint16_t *cell = &table->filter[hash % LEASE_FILTER_CELLS];

    atomic_store_explicit(cell,
                          (uint16_t)(atomic_load_explicit(cell, memory_order_relaxed) + change),
                          memory_order_release);
}

static void enter(struct lease_table *table, struct lease *lease, uint64_t hash)
{
    struct lease **bucket = &table->buckets[hash & table->bucket_mask];

    *lease = (struct lease){.next = *bucket, .hash = hash};
    list_init(&lease->grants);
    list_init(&lease->queue);
    list_init(&lease->fill_queue);
    list_init(&lease->lingering);
    *bucket = lease;
    count_in_filter(table, hash, 1);
}

static void add_to_free_list(struct lease_table *table, struct lease *lease)
{
    lease->next = table->free_lease;
    table->free_lease = lease;
}

/* Each stays in its place in the witness, so that another crash just now loses none. */
static void restore(struct lease_table *table, uint64_t until_ns)
{
    for (uint32_t i = 0; i < table->capacity; i++) {
        if (table->witness[i] == 0)
            continue;
        while (table->used_leases < i)
            add_to_free_list(table, &table->leases[table->used_leases++]);

        struct lease *lease = &table->leases[table->used_leases++];

        enter(table, lease, table->witness[i]);
        lease->quarantine_until_ns = until_ns;
        lease_changed(table, lease);
    }
}

bool lease_table_init(struct lease_table *table, uint32_t capacity, uint64_t *witness,
                      uint64_t quarantine_until_ns)
{
    uint64_t bucket_count = bucket_count_for(capacity, 4);

    table->capacity = capacity;
    table->bucket_mask = bucket_count - 1;
    table->buckets = calloc(bucket_count, sizeof(void *));
    table->leases = calloc(capacity, sizeof(struct lease));
    table->grants = calloc(capacity, sizeof(struct grant));
    table->witness = witness;
    list_init(&table->free_grants);
    list_init(&table->lingering);
    if (table->buckets == NULL || table->leases == NULL || table->grants == NULL)
        return false;
    restore(table, quarantine_until_ns);
    return true;
}

void lease_table_destroy(struct lease_table *table)
{
    free(table->buckets);
    free(table->leases);
    free(table->grants);
}

struct lease *lease_find(const struct lease_table *table, uint64_t hash)
{
    struct lease *lease = table->buckets[hash & table->bucket_mask];

    while (lease != NULL && lease->hash != hash)
        lease = lease->next;
    return lease;
}

struct lease *lease_create(struct lease_table *table, uint64_t hash)
{
    struct lease *lease = table->free_lease;

    if (lease != NULL)
        table->free_lease = lease->next;
    else if (table->used_leases < table->capacity)
        lease = &table->leases[table->used_leases++];
    else
        return NULL;
    enter(table, lease, hash);
    return lease;
}

static void destroy_lease(struct lease_table *table, struct lease *lease)
{
    struct lease **link = &table->buckets[lease->hash & table->bucket_mask];

    while (*link != lease)
        link = &(*link)->next;
    *link = lease->next;
    count_in_filter(table, lease->hash, -1);
    add_to_free_list(table, lease);
}

void lease_changed(struct lease_table *table, struct lease *lease)
{
    uint64_t *witness = &table->witness[lease - table->leases];
    uint64_t witnessed = lease->is_witnessed || lease->quarantine_until_ns != 0 ? lease->hash : 0;
    bool is_awaited = !list_is_empty(&lease->queue) || !list_is_empty(&lease->fill_queue);
    bool lingers = lease->step_until_ns != 0 || lease->quarantine_until_ns != 0;

    if (*witness != witnessed)
        *witness = witnessed;
    if (is_awaited || lease->step_until_ns != 0) {
        table->versions[lease->hash % LEASE_VERSIONS]++;
        table->has_news = true;
    }
    if (!lingers)
        list_remove(&lease->lingering);
    else if (list_is_empty(&lease->lingering))
        list_append(&table->lingering, &lease->lingering);
    if (lease->grant_count == 0 && !is_awaited && !lingers)
        destroy_lease(table, lease);
}

bool lease_table_expire(struct lease_table *table, uint64_t now_ns)
{
    LIST_EACH (node, &table->lingering) {
        struct lease *lease = CONTAINER_OF(node, struct lease, lingering);
        bool step_ends = lease->step_until_ns != 0 && lease->step_until_ns <= now_ns;
        bool quarantine_ends =
            lease->quarantine_until_ns != 0 && lease->quarantine_until_ns <= now_ns;

        if (step_ends)
            lease->step_until_ns = 0;
        if (quarantine_ends)
            lease->quarantine_until_ns = 0;
        if (step_ends || quarantine_ends)
            lease_changed(table, lease);
    }
    return !list_is_empty(&table->lingering);
}

struct grant *grant_create(struct lease_table *table, struct lease *lease, struct holder *holder)
{
    struct grant *grant = NULL;

    if (!list_is_empty(&table->free_grants)) {
        grant = CONTAINER_OF(table->free_grants.previous, struct grant, in_holder);
        list_remove(&grant->in_holder);
    } else if (table->used_grants < table->capacity) {
        grant = &table->grants[table->used_grants++];
    } else {
        return NULL;
    }
    *grant = (struct grant){.lease = lease, .holder = holder, .mode = LEASE_SHARED};
    list_append(&lease->grants, &grant->in_lease);
    list_append(&holder->grants, &grant->in_holder);
    lease->grant_count++;
    holder->grant_count++;
    return grant;
}

void grant_destroy(struct lease_table *table, struct grant *grant)
{
    struct lease *lease = grant->lease;

    if (lease->filler == grant->holder)
        lease->filler = NULL;
    lease->is_witnessed = false;
    lease->grant_count--;
    grant->holder->grant_count--;
    list_remove(&grant->in_lease);
    list_remove(&grant->in_holder);
    list_append(&table->free_grants, &grant->in_holder);
    lease_changed(table, lease);
}
