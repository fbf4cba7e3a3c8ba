/* What the commands share. Each is implemented once, for every protocol and every keyspace mode. */
#pragma once

#include "command/executor.h"

/*
 * A command on one key. It is called under the key's lock, with `before` and `exists` filled in.
 * It counts nothing until it is sure to return STEP_DONE.
 */
typedef enum step key_command(struct executor *executor, struct call *call, struct edit *edit);

key_command command_get;
key_command command_store;
key_command command_delete;
key_command command_arithmetic;

/* Returns false if the get has to be run under the lock. */
bool command_get_quickly(struct executor *executor, struct call *call);

enum step command_multiappend(struct executor *executor, struct call *call);
struct multiappend *multiappend_create(uint64_t item_max_bytes);

void command_verbosity(struct executor *executor, const struct call *call);
enum step command_stats(struct executor *executor, struct call *call);
enum step command_dump(struct executor *executor, struct call *call);

/* edit.c. All of these but the last three need the key's lock. */

/*
 * Finds what the store has for the key. If `needs_row`, a write-back key that is not resident is
 * loaded first, and a load that failed is the call's result.
 */
enum step edit_begin(struct executor *executor, struct call *call, struct edit *edit,
                     bool needs_row);

/* Each plans `after`, whose attributes the caller may then change. */
void edit_put(struct edit *edit, struct span value, uint32_t flags, uint32_t expires_s);
void edit_extend(struct edit *edit, enum change_kind kind, struct span bytes);
void edit_delete(struct edit *edit);

/* Keeps a planned put out of the database. It changes nothing for a pinned key. */
void edit_keep_in_cache(struct edit *edit);

/* Carries out the edits, all or none, as one record. Their keys differ. */
enum step edit_commit(struct executor *executor, struct call *call, struct edit *edits,
                      size_t count);

/* Gives an existing item the attributes in `after`, and leaves its value alone. */
enum step edit_amend(struct executor *executor, struct call *call, struct edit *edit);

/* Returns STEP_DONE if the store has the room now. */
enum step edit_need_room(struct executor *executor, uint64_t bytes, uint32_t count);

/* Turns an expiry time as clients give it into an entry's. */
uint32_t expiry_of(const struct executor *executor, int64_t exptime);

void result_describe(const struct executor *executor, const struct entry *entry,
                     struct result *result);

static inline int64_t ttl_of(const struct executor *executor, uint32_t expires_s)
{
    return expires_s == 0 ? -1 : (int64_t)(expires_s - min_u64(expires_s, executor->user.now_s));
}

/* Until somebody asks for it, an item's last access is taken to be its last write. */
static inline uint32_t idle_s_of(const struct store_user *user, const struct entry *entry)
{
    if (entry->accessed_s != 0)
        return (uint32_t)(user->now_s - min_u64(entry->accessed_s, user->now_s));
    return (uint32_t)((user->cas_clock - min_u64(entry->cas, user->cas_clock)) / NS_PER_S);
}

static inline enum step call_finish(struct call *call, enum status status)
{
    call->result.status = (uint8_t)status;
    return STEP_DONE;
}

static inline enum step call_refuse(struct call *call, enum status status, const char *message)
{
    call->result.message = message;
    return call_finish(call, status);
}

static inline bool call_has(const struct call *call, enum request_option option)
{
    return call->request->options & option;
}

/* loads.c */

/* For a write-back key that has no value or tombstone. STEP_DONE means that there is no row. */
enum step loads_await(struct executor *executor, struct call *call, struct edit *edit);

/* Takes in control's replies. Returns whether there were any. */
bool loads_receive(struct executor *executor);
