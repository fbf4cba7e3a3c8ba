/*
 * A client carries out one task at a time on one connection. It makes attempts at the task until
 * one commits. An attempt goes in rounds: some requests, and then all their replies. A script says
 * what the rounds are.
 */
#pragma once

#include "account.h"
#include "answer.h"
#include "loadgen/run.h"

#define TASK_KEYS_MAX 8

enum task_kind {
    TASK_NONE,
    TASK_LOAD,   /* writes opening balances, without reading */
    TASK_READ,   /* of one key, with a plain `get` */
    TASK_AUDIT,  /* reads several keys at one moment */
    TASK_UPDATE, /* a transfer between two keys, or an increment of one */
};

struct task {
    enum task_kind kind;
    enum phase phase;
    struct arrival arrival;
    uint64_t start_ns;
    unsigned attempt_count;
    unsigned count;
    unsigned write_count; /* it writes the first so many */
    struct account accounts[TASK_KEYS_MAX];
};

/* Where in an attempt a client dies: it drops its connection without a word. */
enum death { DEATH_NONE, DEATH_ASKING, DEATH_CHANGING, DEATH_VALIDATED, DEATH_COMMITTING };

struct client;
typedef void client_step(struct client *client);

struct script {
    answer_reader *read;
    client_step *begin;   /* an attempt */
    client_step *log_in;  /* on each new connection; or NULL */
    client_step *resolve; /* asks on a new connection what came of a commit; or NULL */
};

extern const struct script script_leases;
extern const struct script script_plain;
extern const struct script script_aside_leases;
extern const struct script script_aside_plain;
extern const struct script script_mysql;

struct client {
    struct runner *runner;
    const struct options *options;
    const struct script *script;
    struct database *database; /* for cache-aside */
    uint64_t now_ns;

    /* The attempt. Its `fate` is what that would be if the connection ended now. */
    struct attempt attempt;
    char session[32];
    size_t session_length;
    uint64_t session_number;
    uint64_t commit_ns;
    enum death death;
    bool is_dead;

    /* The round. */
    char *out; /* where a script writes requests */
    unsigned awaited_count;
    uint64_t asked_ns;
    client_step *next; /* when every reply has come, or else when there is a connection */
    unsigned heard;    /* a bit for each kind of answer */
    uint32_t statements[4];
    unsigned statement_count;

    struct task task;
    char output[];
};

/* client.c */

/* Sends what has been written, and takes the next step, if any, after so many replies. */
void client_await(struct client *client, unsigned reply_count, client_step *next);

/* Sends what has been written, and dies. */
void client_die(struct client *client);

static inline bool client_heard(const struct client *client, enum answer_kind kind)
{
    return client->heard & 1U << kind;
}

static inline bool client_was_turned_down(const struct client *client)
{
    return client_heard(client, ANSWER_ABORT) || client_heard(client, ANSWER_REFUSED);
}

/* task.c */

/* Begins an attempt, at a new task if there is none. Returns false if there is nothing to do. */
bool task_attempt(struct client *client);

/* Returns false, and ends the task, if an account was missing or its value was not the run's. */
bool task_accept_reads(struct client *client);

/* Turns the balances that were read into those to write, under a new version. */
void task_apply(struct client *client);

/* Each ends the attempt. Only the first leads to another. */
void task_aborted(struct client *client);
void task_committed(struct client *client);
void task_cut_off(struct client *client);

/* script_leases.c: steps that all sessions share. One that returns false has ended the attempt. */

/* After a round: false if a request was turned down. */
bool session_goes_on(struct client *client);
/* After the reads: accepts them, and works out the writes. */
bool session_apply(struct client *client);
/* After so many changes have been written: commits, unless the client is to die first. */
void session_commit(struct client *client, unsigned change_count);
void session_resolve(struct client *client);

/* say.c: requests in the text protocol. Those with a session take a verb that ends in a space. */

void say_begin(struct client *client);
void say_get(struct client *client);
void say_lget(struct client *client, char mode);
void say_set(struct client *client, const struct account *account, uint32_t version);
void say_delete(struct client *client, const struct account *account);
void say_store(struct client *client, struct span verb, const struct account *account,
               uint32_t version);
void say_ldelete(struct client *client, const struct account *account);
void say_lsets(struct client *client);
void say_lwrite(struct client *client, const struct account *account);
void say_abort(struct client *client);
void say_with_number(struct client *client, struct span verb, uint64_t number);
