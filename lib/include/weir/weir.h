/*
 * libweir: get-or-load, multiappend and sessions for Weir, on top of libmemcached.
 *
 * A client and its sessions serve one thread at a time, and only the process that opened it.
 * Clients share nothing. No call raises SIGPIPE or is cut short by a signal.
 *
 * Keys are C strings of 1 to 250 bytes, with libmemcached's namespace, and have no spaces or
 * control characters. Arguments are copied, so they need to last only for the call.
 */
#ifndef WEIR_WEIR_H
#define WEIR_WEIR_H

#include <libmemcached/memcached.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct weir_client weir_client;
typedef struct weir_session weir_session;
typedef struct weir_load weir_load;
typedef struct weir_pending weir_pending;

/*
 * After any failure but WEIR_OUTCOME_UNKNOWN and WEIR_DATABASE_ONLY, nothing has been committed.
 * Later versions may add codes, and that will hold for them too.
 */
typedef enum weir_status {
    WEIR_OK = 0,
    WEIR_NOT_FOUND = 1,       /* an answer rather than a failure: a session goes on */
    WEIR_ABORTED = 2,         /* by an older session, by its lease time or by a restart */
    WEIR_BUSY = 3,            /* with WEIR_OPTION_NO_WAIT: another session has the key */
    WEIR_DISCONNECTED = 4,    /* the connection broke */
    WEIR_UNREACHABLE = 5,     /* no connection could be made */
    WEIR_TIMEOUT = 6,         /* the server was silent for libmemcached's poll timeout */
    WEIR_OUTCOME_UNKNOWN = 7, /* it may have been committed, or not */
    WEIR_DATABASE_ONLY = 8,   /* see weir_run_transaction() */
    WEIR_REFUSED = 9,         /* the server found fault with the request */
    WEIR_SERVER_ERROR = 10,   /* the server or its database could not carry it out */
    WEIR_PROTOCOL_ERROR = 11, /* the peer does not answer as Weir does */
    WEIR_CROSS_SERVER = 12,   /* the keys belong to different servers */
    WEIR_INVALID = 13,        /* a bad argument, or a call out of turn */
    WEIR_NO_MEMORY = 14,
    WEIR_CANCELED = 15 /* never the library's: for your callbacks to give up with */
} weir_status;

/* The version of the library that is loaded, such as "0.1.0". */
const char *weir_version(void);

/* A few constant words. */
const char *weir_status_text(weir_status status);

/* The cause of the client's latest failure, its sessions' included. Lasts until its next call. */
const char *weir_message(const weir_client *client);

/* Clients */

/*
 * Takes libmemcached's configuration string, such as "--SERVER=cache1:11211", and connects when
 * there is need. Even a failure sets *client, to be given to weir_message() and weir_close().
 */
weir_status weir_open(const char *configuration, weir_client **client);

/* The same with a handle that stays yours, and must outlast the client. */
weir_status weir_open_memcached(memcached_st *memcached, weir_client **client);

/* End its sessions first. Takes NULL. */
void weir_close(weir_client *client);

/* The handle for standard commands, and for the poll and connect timeouts that libweir obeys. */
memcached_st *weir_memcached(weir_client *client);

/*
 * For a node with auth.file; call it before any request. It also gives them to libmemcached, whose
 * handle then speaks the binary protocol with SASL. A wrong password shows as WEIR_REFUSED later.
 */
weir_status weir_set_credentials(weir_client *client, const char *user, const char *password);

typedef enum weir_option {
    WEIR_OPTION_LEASE_MS = 0,  /* how long leases outlast a request. 0, the default: the server's */
    WEIR_OPTION_NO_WAIT = 1,   /* 1 to get WEIR_BUSY rather than wait for a lease */
    WEIR_OPTION_RETRY_MS = 2,  /* how long weir_run() starts new attempts; 10,000 by default */
    WEIR_OPTION_RESOLVE_MS = 3 /* how long to seek a lost commit's outcome; 10,000 by default */
} weir_option;

weir_status weir_set_option(weir_client *client, weir_option option, int64_t value);

/* Single commands */

/*
 * Reads `key` from your database, gives it to weir_load_set() and returns that call's status. Or it
 * returns WEIR_NOT_FOUND, or a failure. It may use the client.
 */
typedef weir_status weir_loader(const char *key, weir_load *load, void *context);

/* `exptime`, here and below, is memcached's: 0 for never, seconds, or a Unix time. */
weir_status weir_load_set(weir_load *load, const void *value, size_t length, uint32_t flags,
                          int64_t exptime);

/*
 * A hit costs one plain get. On a miss one client loads while the others wait, and a value that a
 * writer has overtaken is not cached. *value ends in an extra zero byte, is yours to free(), and is
 * NULL unless the status is WEIR_OK. `length` and `flags` may be NULL.
 */
weir_status weir_get_or_load(weir_client *client, const char *key, weir_loader *loader,
                             void *context, char **value, size_t *length, uint32_t *flags);

typedef struct weir_part {
    const char *key;
    const void *value;
    size_t length;
} weir_part;

/* Appends all of up to 4,096 parts or none, and creates the keys that are missing. */
weir_status weir_multiappend(weir_client *client, const weir_part *parts, size_t count);

/*
 * Sessions
 *
 * A session's first failure dooms it, and every later call returns the same. So it is enough to
 * check the calls whose results you use, and the commit.
 */

/* Sends nothing yet. *session is NULL after a failure. */
weir_status weir_session_begin(weir_client *client, weir_session **session);

/*
 * Frees a session, and aborts it if it is still running. If it was validated, the server is told
 * that your own transaction may have committed, and quarantines its cache keys. Takes NULL.
 */
void weir_session_end(weir_session *session);

typedef enum weir_lease {
    WEIR_SHARED = 0,   /* to read */
    WEIR_EXCLUSIVE = 1 /* to read what you will change */
} weir_lease;

typedef struct weir_item {
    const char *key;
    const char *value; /* NULL for a miss. Ends in an extra zero byte, and lasts with the session */
    size_t length;
    uint32_t flags;
} weir_item;

/* Reads up to 4,096 items, whose keys you have set, in one round trip. Misses are WEIR_OK. */
weir_status weir_session_get(weir_session *session, weir_lease lease, weir_item *items,
                             size_t count);

/*
 * Offers your database's committed value for a key that the session has missed, in one round trip.
 * WEIR_OK says that no writer has overtaken it, whether or not the server keeps it.
 */
weir_status weir_session_fill(weir_session *session, const char *key, const void *value,
                              size_t length, uint32_t flags, int64_t exptime);

/* Changes are buffered, and travel with the next call that needs an answer. */

weir_status weir_session_set(weir_session *session, const char *key, const void *value,
                             size_t length, uint32_t flags, int64_t exptime);
weir_status weir_session_delete(weir_session *session, const char *key);

/* A missing key stays missing. */
weir_status weir_session_append(weir_session *session, const char *key, const void *value,
                                size_t length);

/* A missing key is created. */
weir_status weir_session_multiappend(weir_session *session, const weir_part *parts, size_t count);

/* A missing key stays missing. A `result` costs a round trip, and WEIR_NOT_FOUND then says so. */
weir_status weir_session_increment(weir_session *session, const char *key, uint64_t delta,
                                   uint64_t *result);
weir_status weir_session_decrement(weir_session *session, const char *key, uint64_t delta,
                                   uint64_t *result);

typedef enum weir_type {
    WEIR_TYPE_NULL = 0,
    WEIR_TYPE_BOOLEAN = 1,
    WEIR_TYPE_INTEGER = 2,
    WEIR_TYPE_REAL = 3,
    WEIR_TYPE_TEXT = 4
} weir_type;

/* A statement's parameter. Make one with the functions at the end of this file. */
typedef struct weir_argument {
    weir_type type;
    int64_t integer;
    double real;
    const char *text;
    size_t length;
} weir_argument;

/*
 * Buffers a statement that the server declares. `keys` are those whose database reads it affects.
 */
weir_status weir_session_write(weir_session *session, const char *statement,
                               const weir_argument *arguments, size_t argument_count,
                               const char *const *keys, size_t key_count);

/* Sends what is buffered, which takes its leases, and starts the lease time anew. */
weir_status weir_session_renew(weir_session *session);

/* After WEIR_OK no conflict can abort the session. It can only renew, commit, abort or end. */
weir_status weir_session_validate(weir_session *session);

/* If the reply is lost, it reconnects and finds the outcome, or gives WEIR_OUTCOME_UNKNOWN. */
weir_status weir_session_commit(weir_session *session);

/* Aborts a running session, and promises that your own transaction, if any, will never commit. */
void weir_session_abort(weir_session *session);

/* Sessions that retry */

/*
 * One attempt. WEIR_OK commits it, WEIR_ABORTED asks for another, and anything else is passed on.
 * It must not validate, commit, abort or end the session.
 */
typedef weir_status weir_work(weir_session *session, void *context);

/*
 * Runs `work` in a session and commits it. After WEIR_ABORTED, WEIR_BUSY or WEIR_DISCONNECTED it
 * backs off and starts again, as old as the first attempt, so that it wins in the end.
 */
weir_status weir_run(weir_client *client, weir_work *work, void *context);

/*
 * Commits your transaction. Returns WEIR_OK, or WEIR_OUTCOME_UNKNOWN if it cannot tell. Anything
 * else says that it will never commit, and WEIR_ABORTED asks for another attempt.
 */
typedef weir_status weir_commit(void *context);

/* Follows each attempt whose `commit` was not called or did not return WEIR_OK. */
typedef void weir_rollback(void *context);

/*
 * weir_run() for `work` that starts a transaction in your own database. `commit` is called between
 * the session's validation and its commit.
 *
 * WEIR_DATABASE_ONLY says that your transaction has committed, so do not repeat it, but that the
 * session is not known to have. If it has not, its cache keys are dropped by the time its leases
 * end, and its other changes are lost.
 */
weir_status weir_run_transaction(weir_client *client, weir_work *work, weir_commit *commit,
                                 weir_rollback *rollback, void *context);

/*
 * Reading without waiting for the drain
 *
 * A miss on a key that undrained statements name usually waits for them. These calls list them
 * instead, so that you can query your database at once and patch the result.
 */

typedef struct weir_statement {
    const char *name;
    const weir_argument *arguments; /* each text ends in an extra zero byte */
    size_t argument_count;
    uint64_t lsn; /* of its commit */
} weir_statement;

/*
 * A weir_loader that patches what it reads. Unless its patches can be repeated without harm, it
 * runs its query and WEIR_PROGRESS_QUERY in one snapshot, which it begins itself.
 */
typedef weir_status weir_patcher(const char *key, weir_load *load, weir_pending *pending,
                                 void *context);

/*
 * As weir_get_or_load(). But if a writer overtakes a patcher that has not called
 * weir_pending_skip_applied(), its value may never have been true, so it is run again.
 */
weir_status weir_get_or_patch(weir_client *client, const char *key, weir_patcher *patcher,
                              void *context, char **value, size_t *length, uint32_t *flags);

/*
 * weir_session_get() of one item. *pending lasts with the session, lists nothing after a hit, and
 * is NULL after a failure. Patch a miss, and give it to weir_session_fill().
 */
weir_status weir_session_get_pending(weir_session *session, weir_lease lease, weir_item *item,
                                     weir_pending **pending);

#define WEIR_PROGRESS_QUERY \
    "SELECT lsn, ahead FROM weir_progress WHERE journal = ? AND database_name = ?"

/* Its two parameters. They are NULL if no statement was pending, and then it is not needed. */
const char *weir_pending_journal(const weir_pending *pending);
const char *weir_pending_database(const weir_pending *pending);

/*
 * Call it with each row of that query, to drop the statements that your snapshot already shows. A
 * failure dooms the session, so nothing wrong is cached or returned if you ignore it.
 */
weir_status weir_pending_skip_applied(weir_pending *pending, uint64_t lsn, const char *ahead);

/* The next statement to patch with, oldest first, or NULL. It lasts as long as `pending`. */
const weir_statement *weir_pending_next(weir_pending *pending);

/* Arguments of statements */

static inline weir_argument weir_null(void)
{
    weir_argument argument = {WEIR_TYPE_NULL, 0, 0, NULL, 0};

    return argument;
}

static inline weir_argument weir_boolean(bool value)
{
    weir_argument argument = {WEIR_TYPE_BOOLEAN, value, 0, NULL, 0};

    return argument;
}

static inline weir_argument weir_integer(int64_t value)
{
    weir_argument argument = {WEIR_TYPE_INTEGER, value, 0, NULL, 0};

    return argument;
}

/* It must be finite. */
static inline weir_argument weir_real(double value)
{
    weir_argument argument = {WEIR_TYPE_REAL, 0, value, NULL, 0};

    return argument;
}

/* It must be UTF-8, and last until weir_session_write(). NULL gives null. */
static inline weir_argument weir_text_n(const char *text, size_t length)
{
    weir_argument argument = {text ? WEIR_TYPE_TEXT : WEIR_TYPE_NULL, 0, 0, text, length};

    return argument;
}

static inline weir_argument weir_text(const char *text)
{
    return weir_text_n(text, text ? strlen(text) : 0);
}

#ifdef __cplusplus
}
#endif

#endif
