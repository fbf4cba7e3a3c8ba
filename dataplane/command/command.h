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
key_command command_drop;

enum step command_multiappend(struct executor *executor, struct call *call);

/* Any request with REQUEST_SESSION. */
enum step command_session(struct executor *executor, struct call *call);
/*
 * Aborts the session of a request that has waited too long for a lease. Needs the sessions' lock.
 */
void session_give_up(struct executor *executor, struct call *call);

#define LONG_AGO_S 1

#define FAULT_TWO_DATABASES "cannot write to more than one database at once"
#define FAULT_THROUGH_AND_JOURNALLED "cannot write through and to the journal at once"

void executor_flush_store(struct executor *executor);

/* With no partition's lock held. */
void executor_lock_sessions(struct executor *executor);
void executor_unlock_sessions(struct executor *executor);

void command_verbosity(struct executor *executor, const struct call *call);
enum step command_stats(struct executor *executor, struct call *call);
enum step command_dump(struct executor *executor, struct call *call);

/* look.c. These need the key's lock. */

/* Finds what the store has for the key. */
void edit_look(struct executor *executor, struct call *call, struct edit *edit);

/* For a plain write: waits its turn among the sessions that hold or want the key. */
enum step edit_pass_leases(struct executor *executor, struct call *call, struct edit *edit);

/* Loads the key's row, if it has a table and is not resident. A failure is the call's result. */
enum step edit_await_row(struct executor *executor, struct call *call, struct edit *edit);

/* Needs the sessions' lock too. Returns STEP_WAIT_LEASE. */
enum step call_await_lease(const struct executor *executor, struct call *call, struct key key);

/* guard.c. These need the key's lock, down to key_await_guard(). */

/*
 * For a read that misses in a cache, after which the client will ask its database. A held key's
 * error is the call's result.
 */
enum step edit_await_statements(struct executor *executor, struct call *call,
                                const struct edit *edit);

/* The last commit that has statements for the key, unless it is known to have drained. Or 0. */
uint64_t key_guard_lsn(struct executor *executor, struct key key);

/* Has control drain that commit first. */
enum step key_await_guard(struct executor *executor, struct key key);

/* Whether a commit that affects the key is set aside. */
bool key_is_held(const struct executor *executor, struct key key);
enum step call_refuse_held(struct executor *executor, struct call *call);

static inline bool executor_has_guards(const struct executor *executor)
{
    uint64_t guard_lsn = atomic_load(&executor->node->guard_lsn);

    return guard_lsn != 0 && guard_lsn >= executor->user.drained_lsn;
}

/* edit.c. These need the key's lock, down to edit_new_value(). */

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

/* The whole value that an edit leaves, perhaps in the scratch space. */
const char *edit_new_value(struct executor *executor, const struct edit *edit);

char *edit_put_change(char *at, const struct edit *edit);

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

static inline void call_reveal(struct call *call, uint64_t lsn)
{
    call->reveals_lsn = max_u64(call->reveals_lsn, lsn);
}

/* Its age among sessions. It is the same at every attempt. */
static inline uint64_t call_began_ns(const struct executor *executor, const struct call *call)
{
    return min_u64(call->waiting_since, store_clock(&executor->user));
}

/* objects.c. These parse JSON, so call them with no lock held. */

/* Why a keyspace with value_columns refuses the request, or NULL. */
const char *objects_fault(const struct keyspace *keyspace, const struct request *request);
const char *objects_fault_in_session(const struct keyspaces *keyspaces,
                                     const struct request *request);

/* through.c and verdict.c */

/*
 * Sends edits to their database, for a session or else for a plain write. It needs the sessions'
 * lock and the keys'. After STEP_DONE the command goes on as if they had been committed.
 */
enum step through_send(struct executor *executor, struct call *call, struct session *session,
                       struct edit *edits, size_t count);

/* Puts the command's result on the call's ticket, and later takes it or the refusal from there. */
void through_keep_result(struct executor *executor, const struct call *call);
enum step through_collect(struct executor *executor, struct call *call);

/* loads.c */

/* For a key with a table that has no value or tombstone. STEP_DONE means that there is no row. */
enum step loads_await(struct executor *executor, struct call *call, struct edit *edit);

/* After that STEP_DONE: whether it was known before the call came that there is no row. */
static inline bool loads_recalled(const struct call *call, const struct edit *edit)
{
    return edit->before.kind == ENTRY_PLACEHOLDER && edit->before.cas <= call->waiting_since;
}

/* Takes in control's replies. Returns whether there were any. */
bool loads_receive(struct executor *executor);
