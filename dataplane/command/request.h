/*
 * What every protocol parses into, and what every command answers with. A request points into its
 * connection's input. If it has to wait, it is dropped and parsed again later.
 */
#pragma once

#include "base/util.h"

#define MULTIAPPEND_PARTS_MAX 4096
/* Keys and values together. node.item_max counts instead where that is larger. */
#define MULTIAPPEND_BYTES_MAX (4 * MIB)

#define SESSION_ID_BYTES_MAX 32
#define SESSION_KEYS_MAX MULTIAPPEND_PARTS_MAX
#define SESSION_STATEMENTS_MAX 1024
#define SESSION_ANY_CHANGE_COUNT UINT64_MAX

enum command {
    /* These have a key. */
    COMMAND_GET,   /* also touch, gat, mg and me */
    COMMAND_STORE, /* by `mode` */
    COMMAND_DELETE,
    COMMAND_INCREMENT,
    COMMAND_DECREMENT,
    COMMAND_FILL,      /* lfill */
    COMMAND_OVERSIZED, /* a store, by `mode`, whose value was too large and has been skipped */
    /* These have none. */
    COMMAND_MULTIAPPEND,
    COMMAND_SESSION_GET,   /* by `mode`; the keys are in `parts` */
    COMMAND_SESSION_WRITE, /* so are these; `key` names the statement, `value` has its arguments */
    COMMAND_SESSION_BEGIN, /* `exptime` is ttl_ms or 0, and `delta` is age_ms or 0 */
    COMMAND_SESSION_RENEW,
    COMMAND_SESSION_VALIDATE, /* `delta` is the count of changes, or SESSION_ANY_CHANGE_COUNT */
    COMMAND_SESSION_COMMIT,   /* likewise */
    COMMAND_SESSION_ABORT,    /* REQUEST_INVALIDATE stands for "unsure" */
    COMMAND_SESSION_RESOLVE,  /* `delta` is how many milliseconds ago lcommit was first sent */
    COMMAND_FLUSH,            /* after `exptime` */
    COMMAND_STATS,            /* `value` names the group, and is empty for the general one */
    COMMAND_METADUMP,
    COMMAND_CACHEDUMP, /* of at most `flags` items, unless that is 0 */
    COMMAND_VERBOSITY, /* the level is in `flags` */
    COMMAND_REPLY,     /* nothing to execute: version, a no-op, or an error that parsing found */
};

enum store_mode { STORE_SET, STORE_ADD, STORE_REPLACE, STORE_APPEND, STORE_PREPEND };

/* What a miss does about undrained statements: lget waits for them, and lpending lists them. */
enum read_mode { READ_DRAINED, READ_PENDING };

enum request_option {
    REQUEST_VALUE = 1 << 0,       /* get: the reply needs the value's bytes */
    REQUEST_TOUCH = 1 << 1,       /* get, delete with INVALIDATE, arithmetic: apply `exptime` */
    REQUEST_CAS = 1 << 2,         /* only if the item's CAS is `cas` */
    REQUEST_VIVIFY = 1 << 3,      /* get, arithmetic, append: create a missing item */
    REQUEST_RECACHE = 1 << 4,     /* get: win if less than `recache_s` remains */
    REQUEST_INVALIDATE = 1 << 5,  /* delete: mark stale instead; store: take an old CAS as stale */
    REQUEST_NO_BUMP = 1 << 6,     /* get: does not count as a use */
    REQUEST_ACCESS_TIME = 1 << 7, /* get: the reply needs `idle_s` */
    REQUEST_META = 1 << 8,        /* a meta command; as a get, it may win a stale item */
    REQUEST_INSPECT = 1 << 9,     /* get: changes nothing, wins nothing and is not counted */
    REQUEST_MORE = 1 << 10,       /* more keys of the same multi-get follow */
    REQUEST_CLOSE = 1 << 11,      /* close the connection after the reply */
    REQUEST_RECACHE_FIRST = 1 << 12, /* get: judge RECACHE by the time left before TOUCH */
    REQUEST_SESSION = 1 << 13,   /* in `session`. lset and its kin are plain commands with this */
    REQUEST_EXCLUSIVE = 1 << 14, /* lget: X rather than S */
    REQUEST_NO_WAIT = 1 << 15,   /* lbegin */
};

struct append_part {
    struct span key;
    struct span value;
};

struct request {
    uint8_t command;
    uint8_t mode;
    uint16_t options;
    uint32_t flags;
    struct span key;   /* 1 to KEY_BYTES_MAX bytes */
    struct span value; /* at most node.item_max bytes */
    /* As memcached reads it: 0 is never, negative is now, and above 30 days is a Unix time. */
    int64_t exptime;

    /* These are read only where the command or an option calls for them. */
    int64_t vivify_exptime;
    int64_t recache_s;
    uint64_t cas;
    uint64_t delta;
    uint64_t initial; /* the value that arithmetic vivifies with */
    const struct append_part *parts;
    uint32_t part_count;
    struct span session; /* 1 to SESSION_ID_BYTES_MAX bytes */

    /* The protocol's own notes, for writing the reply. */
    uint8_t verb;
    bool quiet;
    bool key_is_base64;
    uint32_t opaque;
    struct span echo;
};

static inline bool request_has_key(const struct request *request)
{
    return request->command <= COMMAND_OVERSIZED;
}

/* Whether it uses parse_context.parts, which the next such request overwrites. */
static inline bool request_has_parts(const struct request *request)
{
    return request->command >= COMMAND_MULTIAPPEND && request->command <= COMMAND_SESSION_WRITE;
}

enum status {
    STATUS_OK,
    STATUS_NOT_FOUND,
    STATUS_NOT_STORED, /* the condition of an add, replace, append or prepend did not hold */
    STATUS_EXISTS,     /* the CAS did not match */
    STATUS_ABORT,
    STATUS_BACK_OFF,
    STATUS_UNKNOWN, /* lresolve cannot tell */
    STATUS_NOT_NUMERIC,
    STATUS_TOO_LARGE,
    STATUS_NO_MEMORY,
    STATUS_CLIENT_ERROR, /* see `message` */
    STATUS_SERVER_ERROR, /* see `message` */
};

struct result {
    uint8_t status;
    const char *message;

    /* With STATUS_OK, the item as a get found it or a write left it. */
    struct span value; /* lasts until the next command; has only a length without REQUEST_VALUE */
    uint64_t cas;
    uint64_t number; /* of arithmetic; `value` has its digits */
    uint32_t flags;
    int64_t ttl_s;        /* -1 for never */
    int64_t ttl_before_s; /* with REQUEST_TOUCH: what `ttl_s` would have been without it */
    uint32_t idle_s;
    bool was_created; /* by REQUEST_VIVIFY */
    bool was_fetched;
    bool is_stale;
    bool won;         /* this client should fill the item */
    bool already_won; /* another client was told to */
};
