#include "db/mongo/gate.h"

#include "base/clock.h"

#include <xxhash.h>

/* Databases that share a gate by chance only wait for each other. */
#define GATE_COUNT 256

/* Snapshots go side by side, but new ones queue behind a commit, so neither kind starves. */
static pthread_rwlock_t gates[GATE_COUNT] = {
    [0 ... GATE_COUNT - 1] = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
};

void mongo_gate_enter(struct mongo *mongo, enum mongo_turn turn)
{
    const char *name = mongo->request.config->name;
    pthread_rwlock_t *gate = &gates[XXH3_64bits(name, strlen(name)) % GATE_COUNT];
    struct timespec deadline =
        clock_timespec(clock_monotonic_ns() + mongo->request.patience_ms * NS_PER_MS);
    int status = turn == MONGO_TURN_COMMIT
                     ? pthread_rwlock_clockwrlock(gate, CLOCK_MONOTONIC, &deadline)
                     : pthread_rwlock_clockrdlock(gate, CLOCK_MONOTONIC, &deadline);

    if (status == 0)
        mongo->gate = gate;
}

void mongo_gate_leave(struct mongo *mongo)
{
    if (mongo->gate != NULL)
        pthread_rwlock_unlock(mongo->gate);
    mongo->gate = NULL;
}
