/* The threads that serve a node, and the ports that they serve it on. The main thread owns it. */
#pragma once

#include "changes.h"
#include "worker.h"

struct crew_member {
    struct crew *crew;
    unsigned index;
    pthread_t thread;
    struct worker *worker;
    atomic_bool is_called; /* away from its work, to halt or to stop */
    sem_t halted;
    sem_t resumed;
};

struct crew {
    struct node *node;
    struct core_list cores;
    unsigned group_count;
    struct port_group *groups[WORKER_PORTS_MAX];
    struct keeper keeper;
    bool has_keeper;
    struct changes changes;

    /* Workers start one at a time, and each reports here. */
    sem_t started;
    struct error *error;
    bool has_failed;

    atomic_bool is_stopping;
    unsigned member_count;
    struct crew_member members[WORKERS_MAX];
};

/* Returns once every worker serves. Call crew_stop() afterwards even if it fails. */
int crew_start(struct crew *crew, struct node *node, struct error *error);
void crew_stop(struct crew *crew);

/*
 * Returns a worker once it is between two turns, where it holds no lock. Until crew_resume() the
 * caller may act in its place, and its clients wait.
 */
struct worker *crew_halt(struct crew *crew, unsigned index);
void crew_halt_all(struct crew *crew, struct worker **workers);
void crew_resume(struct crew *crew, unsigned index);

/* For a node that has just been given a journal. Any workers are halted. */
int crew_start_keeper(struct crew *crew, struct error *error);
