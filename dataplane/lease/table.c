/* Who gets a lease, who waits, and who is aborted. */
#include "lease/entries.h"

#include "base/clock.h"

/* A parked write asks again several times within this. */
#define STEP_PLACE_NS (100 * NS_PER_MS)

/* Somebody who wants a lease. A plain write has no holder. */
struct claim {
    const struct holder *holder;
    uint64_t began_ns;
    enum lease_mode mode;
};

/* A total order, so that of any two one gives way. */
static bool is_older(const struct holder *holder, struct claim claim)
{
    if (holder->began_ns != claim.began_ns)
        return holder->began_ns < claim.began_ns;
    return claim.holder == NULL || holder < claim.holder;
}

static struct holder *queued_holder(const struct list *node)
{
    return CONTAINER_OF(node, struct holder, in_queue);
}

void holder_init(struct holder *holder, uint64_t began_ns, bool keeps_fill_rights)
{
    *holder = (struct holder){.began_ns = began_ns, .keeps_fill_rights = keeps_fill_rights};
    list_init(&holder->grants);
    list_init(&holder->in_queue);
}

void holder_stop_waiting(struct lease_table *table, struct holder *holder)
{
    struct lease *lease = holder->awaited;

    if (lease == NULL)
        return;
    list_remove(&holder->in_queue);
    holder->awaited = NULL;
    lease_changed(table, lease);
}

void holder_release(struct lease_table *table, struct holder *holder)
{
    /* Its own parked request has to learn of this. */
    if (holder->awaited != NULL)
        lease_changed(table, holder->awaited);
    holder_stop_waiting(table, holder);
    LIST_EACH (node, &holder->grants)
        grant_destroy(table, CONTAINER_OF(node, struct grant, in_holder));
}

/* Through whichever list is shorter: a key may have many readers, and a session many keys. */
static struct grant *grant_of(const struct lease *lease, const struct holder *holder)
{
    bool by_lease = lease->grant_count <= holder->grant_count;

    LIST_EACH (node, by_lease ? &lease->grants : &holder->grants) {
        struct grant *grant = by_lease ? CONTAINER_OF(node, struct grant, in_lease)
                                       : CONTAINER_OF(node, struct grant, in_holder);

        if (grant->lease == lease && grant->holder == holder)
            return grant;
    }
    return NULL;
}

struct grant *lease_find_grant(const struct lease_table *table, const struct holder *holder,
                               uint64_t hash)
{
    const struct lease *lease = lease_find(table, hash);

    return lease != NULL ? grant_of(lease, holder) : NULL;
}

static bool is_behind_a_waiter(const struct lease *lease, struct claim claim)
{
    if (lease->step_until_ns != 0 && lease->step_began_ns < claim.began_ns)
        return true;
    LIST_EACH (node, &lease->queue) {
        const struct holder *waiter = queued_holder(node);

        if (waiter == claim.holder || !is_older(waiter, claim))
            return false;
        if (claim.mode == LEASE_EXCLUSIVE || waiter->awaited_mode == LEASE_EXCLUSIVE)
            return true;
    }
    return false;
}

/* A writer does not wait for somebody's database read: what that returns would be stale at once. */
static bool gives_way(const struct grant *grant, struct claim claim)
{
    const struct holder *holder = grant->holder;

    return holder->state == HOLDER_ACTIVE &&
           (!is_older(holder, claim) ||
            (grant_may_fill(grant) && grant->mode == LEASE_SHARED && !holder->keeps_fill_rights));
}

/* Aborts those in the way, if that clears it. Otherwise they may as well go on for now. */
static bool clear_the_way(struct lease_table *table, struct lease *lease, struct claim claim)
{
    if (is_behind_a_waiter(lease, claim))
        return false;
    LIST_EACH (node, &lease->grants) {
        const struct grant *grant = CONTAINER_OF(node, struct grant, in_lease);

        /* An X lease stands alone, so this says that all are shared. */
        if (claim.mode == LEASE_SHARED && grant->mode == LEASE_SHARED)
            return true;
        if (grant->holder != claim.holder && !gives_way(grant, claim))
            return false;
    }

    /* The extra count keeps the lease from being freed with its last grant. */
    lease->grant_count++;
    LIST_EACH (node, &lease->grants) {
        struct holder *holder = CONTAINER_OF(node, struct grant, in_lease)->holder;

        if (holder != claim.holder) {
            holder->state = HOLDER_ABORTED;
            holder_release(table, holder);
        }
    }
    lease->grant_count--;
    return true;
}

static enum lease_result enqueue(struct lease_table *table, struct lease *lease, struct list *queue,
                                 struct holder *holder, struct claim claim)
{
    struct list *before = queue;

    if (holder->awaited != lease)
        holder_stop_waiting(table, holder);
    list_remove(&holder->in_queue);
    while (queue == &lease->queue && before->previous != queue &&
           !is_older(queued_holder(before->previous), claim))
        before = before->previous;
    list_append(before, &holder->in_queue);
    holder->awaited = lease;
    holder->awaited_mode = claim.mode;
    return LEASE_WAIT;
}

/* Even an older reader waits for a fill, unless the filler waits too: perhaps for that reader. */
static bool must_await_fill(const struct lease *lease, struct claim claim)
{
    const struct holder *filler = lease->filler;

    return filler != NULL && filler != claim.holder &&
           (filler->awaited == NULL || is_older(filler, claim));
}

enum lease_result lease_acquire(struct lease_table *table, struct holder *holder, uint64_t hash,
                                enum lease_mode mode, bool wants_fill, struct grant **grant)
{
    struct claim claim = {holder, holder->began_ns, mode};
    struct lease *lease = lease_find(table, hash);

    ASSERT(holder->state == HOLDER_ACTIVE);
    if (lease == NULL)
        lease = lease_create(table, hash);
    if (lease == NULL)
        return LEASE_NO_ROOM;

    *grant = grant_of(lease, holder);
    if ((*grant == NULL || (*grant)->mode < mode) && !clear_the_way(table, lease, claim))
        return enqueue(table, lease, &lease->queue, holder, claim);
    if (wants_fill && must_await_fill(lease, claim))
        return enqueue(table, lease, &lease->fill_queue, holder, claim);

    if (*grant == NULL)
        *grant = grant_create(table, lease, holder);
    if (*grant == NULL) {
        lease_changed(table, lease);
        return LEASE_NO_ROOM;
    }
    if (mode == LEASE_EXCLUSIVE)
        (*grant)->mode = mode;
    if (wants_fill && lease->quarantine_until_ns == 0)
        lease->filler = holder;
    if (holder->awaited == lease)
        holder_stop_waiting(table, holder);
    return LEASE_GRANTED;
}

enum lease_result lease_pass(struct lease_table *table, uint64_t hash, uint64_t began_ns,
                             uint64_t now_ns)
{
    struct lease *lease = lease_find(table, hash);

    if (lease == NULL)
        return LEASE_GRANTED;
    if (clear_the_way(table, lease, (struct claim){NULL, began_ns, LEASE_EXCLUSIVE})) {
        /* Younger plain writes that wait are told first, since the lease keeps no note of them. */
        if (lease->step_until_ns != 0)
            lease_changed(table, lease);
        if (lease->step_began_ns == began_ns)
            lease->step_until_ns = 0;
        lease_changed(table, lease);
        return LEASE_GRANTED;
    }
    if (lease->step_until_ns == 0 || began_ns <= lease->step_began_ns) {
        lease->step_began_ns = began_ns;
        lease->step_until_ns = now_ns + STEP_PLACE_NS;
        if (list_is_empty(&lease->lingering))
            list_append(&table->lingering, &lease->lingering);
    }
    return LEASE_WAIT;
}

void lease_end_fill(struct lease_table *table, const struct grant *grant)
{
    grant->lease->filler = NULL;
    lease_changed(table, grant->lease);
}

void lease_witness(struct lease_table *table, const struct grant *grant)
{
    grant->lease->is_witnessed = true;
    lease_changed(table, grant->lease);
}

void lease_quarantine(struct lease_table *table, const struct grant *grant, uint64_t until_ns)
{
    grant->lease->quarantine_until_ns = until_ns;
    lease_changed(table, grant->lease);
}

bool lease_is_quarantined(const struct lease_table *table, uint64_t hash)
{
    const struct lease *lease = lease_find(table, hash);

    return lease != NULL && lease->quarantine_until_ns != 0;
}
