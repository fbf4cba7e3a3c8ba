/*
 * The thread that does the journal's slow work, so that no worker waits for a disk: it syncs an
 * ordinary file in groups, and writes the checkpoints that free space.
 */
#pragma once

#include "node.h"

#include <pthread.h>
#include <semaphore.h>

static inline void semaphore_await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

struct keeper {
    struct node *node;
    pthread_t thread;
    int wake_fd;
    atomic_bool is_stopping;
    atomic_bool must_halt;
    sem_t halted;
    sem_t resumed;
    CACHE_ALIGNED atomic_bool is_asleep;
};

int keeper_start(struct keeper *keeper, struct node *node, struct error *error);

/* Any worker may call it. It makes a system call only if the keeper sleeps and has work. */
void keeper_wake(struct keeper *keeper);

/* Returns once it is between two steps. Until it is resumed, the caller may do its work. */
void keeper_halt(struct keeper *keeper);
void keeper_resume(struct keeper *keeper);

/* Call once the workers have ended. All that they wrote is then safe. */
void keeper_stop(struct keeper *keeper);
