/*
 * Reading through to the database. A placeholder stands for the row while control fetches it, so
 * the row is asked for once, and any write in the meantime replaces the placeholder and wins.
 *
 * "No row" stays in the placeholder. It answers the requests that were waiting for it, and reads
 * for absent_time. A write asks again, lest it replace a row that another program has added.
 */
#include "command/command.h"

#include "durable/placeholder.h"

#define REPLIES_PER_BURST_MAX 256

/* Leaves the whole value, deltas too, in the scratch space. */
static struct placeholder read_placeholder(struct executor *executor, const struct entry *entry)
{
    struct placeholder placeholder = {0};

    if (entry->item != NULL) {
        store_copy_value(&executor->user, entry, executor->scratch);
        memcpy(&placeholder, executor->scratch, sizeof(placeholder));
    }
    return placeholder;
}

static void write_placeholder(struct executor *executor, struct key key, const struct entry *entry,
                              const struct placeholder *placeholder)
{
    memcpy(executor->scratch, placeholder, sizeof(*placeholder));
    store_put(&executor->user, key, entry, executor->scratch);
}

static enum step ask(struct executor *executor, const struct edit *edit,
                     struct placeholder placeholder)
{
    struct span name = edit->key.name;
    struct entry entry = edit->before;
    char message[sizeof(struct load_request) + KEY_BYTES_MAX];

    if (entry.item == NULL) {
        entry.kind = ENTRY_PLACEHOLDER;
        entry.value_length = sizeof(placeholder);
    }
    if (ring_writable(&executor->lane->requests) < sizeof(message))
        return STEP_WAIT_LOAD;
    if (edit_need_room(executor, store_footprint(name.length, entry.value_length), 1) != STEP_DONE)
        return STEP_NEEDS_ROOM;

    entry.cas = store_next_cas(&executor->user, edit->key);
    placeholder.is_loading = true;
    placeholder.generation = executor->generation;
    write_placeholder(executor, edit->key, &entry, &placeholder);

    struct load_request request = {
        .token = entry.cas,
        .after_lsn = executor->node->load_barrier_lsn,
        .definition = edit->keyspace->definition,
        .key_length = (uint8_t)name.length,
        .wants_progress = entry.value_length > sizeof(placeholder),
    };

    memcpy(mempcpy(message, &request, sizeof(request)), name.bytes, name.length);
    ring_write(&executor->lane->requests, message, sizeof(request) + name.length);
    executor->has_asked = true;
    counter_add(&executor->counters->loads, 1);
    return STEP_WAIT_LOAD;
}

static bool is_remembered(const struct executor *executor, const struct call *call,
                          const struct edit *edit, const struct placeholder *placeholder)
{
    enum command command = call->request->command;
    uint64_t absent_ns = edit->keyspace->config->absent_time;

    return (command == COMMAND_GET || command == COMMAND_SESSION_GET) && absent_ns > 0 &&
           placeholder->answered_cas != 0 && placeholder->outcome == LOAD_ABSENT &&
           !placeholder->is_loading &&
           executor->user.cas_clock < placeholder->answered_cas + absent_ns;
}

enum step loads_await(struct executor *executor, struct call *call, struct edit *edit)
{
    struct placeholder placeholder = read_placeholder(executor, &edit->before);

    if (placeholder.answered_cas > call->waiting_since) {
        if (placeholder.outcome == LOAD_ABSENT)
            return STEP_DONE;
        if (placeholder.outcome == LOAD_HELD)
            return call_refuse_held(executor, call);
        counter_add(&executor->counters->load_errors, 1);
        return call_refuse(call, STATUS_SERVER_ERROR, "cannot load the row from the database");
    }
    if (is_remembered(executor, call, edit, &placeholder))
        return STEP_DONE;
    /* A load that was asked of an earlier control process died with it. */
    if (placeholder.is_loading && placeholder.generation >= executor->generation)
        return STEP_WAIT_LOAD;
    return ask(executor, edit, placeholder);
}

/* The bytes that the deltas add to a row which holds the writes below `progress_lsn`. */
struct growth {
    size_t before_bytes;
    size_t after_bytes;
    bool is_any;
};

/* With a `row`, also writes them around it: it has `row_bytes`, and room on both sides. */
static struct growth apply_deltas(struct span deltas, uint64_t progress_lsn, char *row,
                                  size_t row_bytes)
{
    struct growth growth = {0};

    for (const char *at = deltas.bytes; at < deltas.bytes + deltas.length;) {
        struct delta delta;

        memcpy(&delta, at, sizeof(delta));
        at += sizeof(delta) + delta.length;
        if (delta.lsn < progress_lsn)
            continue;
        growth.is_any = true;
        if (delta.kind == CHANGE_PREPEND)
            growth.before_bytes += delta.length;
        if (row != NULL)
            memcpy(delta.kind == CHANGE_PREPEND ? row - growth.before_bytes
                                                : row + row_bytes + growth.after_bytes,
                   at - delta.length, delta.length);
        if (delta.kind == CHANGE_APPEND)
            growth.after_bytes += delta.length;
    }
    return growth;
}

/* Replaces the placeholder that the reply answers. `outcome` overrides the reply's own. */
static enum step try_fill(struct executor *executor, struct key key, enum load_outcome outcome)
{
    const struct load_reply *reply = &executor->arriving.reply;
    struct entry before;

    if (store_find(&executor->user, key, &before) != FOUND || before.kind != ENTRY_PLACEHOLDER ||
        before.cas != reply->token) {
        counter_add(&executor->counters->loads_overtaken, 1);
        return STEP_DONE;
    }

    struct placeholder placeholder = read_placeholder(executor, &before);
    struct span deltas = {executor->scratch + sizeof(placeholder),
                          before.value_length - sizeof(placeholder)};
    struct growth growth = apply_deltas(deltas, reply->progress_lsn, NULL, 0);
    uint64_t length = growth.before_bytes + reply->value_length + growth.after_bytes;
    struct entry after = before;

    if (length > executor->node->value_bytes_max)
        outcome = LOAD_FAILED;
    if (outcome == LOAD_FOUND || (outcome == LOAD_ABSENT && growth.is_any)) {
        after.kind = ENTRY_VALUE;
        after.value_length = (uint32_t)length;
        after.flags = outcome == LOAD_FOUND ? reply->flags : before.flags;
    }
    if (edit_need_room(executor, store_footprint(key.name.length, after.value_length), 1) !=
        STEP_DONE)
        return STEP_NEEDS_ROOM;

    after.cas = store_next_cas(&executor->user, key);
    if (after.kind == ENTRY_PLACEHOLDER) {
        placeholder = (struct placeholder){.answered_cas = after.cas, .outcome = (uint8_t)outcome};
        write_placeholder(executor, key, &after, &placeholder);
        return STEP_DONE;
    }

    char *value = executor->arriving.bytes + key.name.length;

    if (growth.is_any) {
        memmove(value + growth.before_bytes, value, reply->value_length);
        apply_deltas(deltas, reply->progress_lsn, value + growth.before_bytes, reply->value_length);
    }
    if (before.hold == HOLD_PENDING)
        ledger_note(&executor->node->ledger, &before, &after);
    store_put(&executor->user, key, &after, value);
    counter_add(&executor->counters->total_items, 1);
    return STEP_DONE;
}

/*
 * What the store has for the key may show a write that the database will never have. If a later
 * write is pending it must stay until that has drained, and a load that is under way starts again.
 */
static enum step try_invalidate(struct executor *executor, struct key key)
{
    struct entry entry;

    if (store_find(&executor->user, key, &entry) != FOUND || entry.hold == HOLD_PINNED)
        return STEP_DONE;
    if (!entry_is_pending(&entry, &executor->user)) {
        store_remove(&executor->user, key, 0);
        return STEP_DONE;
    }
    entry.expires_s = LONG_AGO_S;
    if (entry.kind != ENTRY_PLACEHOLDER) {
        store_amend(&executor->user, &entry);
        return STEP_DONE;
    }
    if (edit_need_room(executor, store_footprint(key.name.length, entry.value_length), 1) !=
        STEP_DONE)
        return STEP_NEEDS_ROOM;
    read_placeholder(executor, &entry);
    entry.cas = store_next_cas(&executor->user, key);
    write_placeholder(executor, key, &entry, &(struct placeholder){0});
    return STEP_DONE;
}

/* Returns false if there is no room to be had. */
static bool fill(struct executor *executor, enum load_outcome outcome)
{
    const struct arriving_load *load = &executor->arriving;
    struct key key = store_key(&executor->user, (struct span){load->bytes, load->reply.key_length});

    for (;;) {
        store_lock(&executor->user, store_partition_of(key));
        enum step step = load->reply.outcome == LOAD_DISCARDED ? try_invalidate(executor, key)
                                                               : try_fill(executor, key, outcome);
        store_unlock(&executor->user, store_partition_of(key));

        if (step == STEP_DONE)
            return true;
        if (!store_make_room(&executor->user, executor->wanted_bytes, executor->wanted_count))
            return false;
    }
}

/* A long value comes through the ring in pieces. */
static bool receive_whole_reply(struct executor *executor)
{
    struct arriving_load *load = &executor->arriving;
    struct ring *ring = &executor->lane->replies;

    if (!load->has_header) {
        if (ring_readable(ring) < sizeof(load->reply))
            return false;
        ring_read(ring, &load->reply, sizeof(load->reply));
        ASSERT(load->reply.value_length <= executor->node->value_bytes_max &&
               load->reply.key_length <= KEY_BYTES_MAX);
        load->has_header = true;
        load->received_bytes = 0;
    }

    size_t length = (size_t)load->reply.key_length + load->reply.value_length;

    load->received_bytes +=
        ring_read(ring, load->bytes + load->received_bytes, length - load->received_bytes);
    return load->received_bytes == length;
}

bool loads_receive(struct executor *executor)
{
    bool has_news = false;
    size_t readable = ring_readable(&executor->lane->replies);

    if (likely(readable == 0 && !executor->arriving.has_header))
        return false;
    for (unsigned i = 0; i < REPLIES_PER_BURST_MAX && receive_whole_reply(executor); i++) {
        /* If not even the failure can be noted, the reply stays and is tried again. */
        if (!fill(executor, executor->arriving.reply.outcome) && !fill(executor, LOAD_FAILED))
            break;
        executor->arriving.has_header = false;
        has_news = true;
    }
    /* Control may be waiting for room in the ring. */
    executor->has_asked |= readable > RING_BYTES / 2;
    if (has_news)
        node_announce_progress(executor->node);
    return has_news || ring_readable(&executor->lane->replies) != readable;
}
