#include "keeper.h"

#include "base/log.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define CHECKPOINT_INTERVAL_NS (10 * NS_PER_MS)
#define CHECKPOINT_INTERVAL_WHEN_FULL_NS NS_PER_MS
/* For this long after a refusal, writers are taken to be waiting for room. */
#define FULL_SPELL_NS (50 * NS_PER_MS)

/*
 * After a failed sync the kernel may have dropped the dirty pages, so a second one would succeed
 * and prove nothing. The next dataplane writes again all that it keeps.
 */
static void sync_or_exit(struct node *node, bool checkpoint, uint64_t now_ns)
{
    int status = node_sync_journal(node, checkpoint, now_ns);

    durations_add(&node->channel.memory->journal.sync_times, clock_monotonic_ns() - now_ns, 1);
    if (status == 0)
        return;
    log_error("journal %s: cannot make writes durable: %s; none of them was acknowledged",
              node->config->journal_path, strerror(-status));
    _exit(EXIT_FAILURE);
}

static void sleep_for(struct keeper *keeper, uint64_t sleep_ns)
{
    struct timespec timeout = clock_timespec(sleep_ns);
    struct pollfd watched = {.fd = keeper->wake_fd, .events = POLLIN};

    atomic_store(&keeper->is_asleep, true);
    if (!journal_needs_sync(keeper->node->journal) && ppoll(&watched, 1, &timeout, NULL) > 0)
        channel_clear_signal(keeper->wake_fd);
    atomic_store(&keeper->is_asleep, false);
}

void keeper_wake(struct keeper *keeper)
{
    if (atomic_load(&keeper->is_asleep) && journal_needs_sync(keeper->node->journal) &&
        atomic_exchange(&keeper->is_asleep, false))
        channel_signal(keeper->wake_fd);
}

static void *keep(void *argument)
{
    struct keeper *keeper = argument;
    struct node *node = keeper->node;
    uint64_t checkpoint_ns = clock_monotonic_ns();
    uint64_t full_until_ns = 0;

    pthread_setname_np(pthread_self(), "weir-keeper");
    while (!atomic_load(&keeper->is_stopping)) {
        uint64_t now_ns = clock_monotonic_ns();

        if (atomic_exchange(&node->ledger.has_refused, false))
            full_until_ns = now_ns + FULL_SPELL_NS;

        uint64_t interval_ns =
            now_ns < full_until_ns ? CHECKPOINT_INTERVAL_WHEN_FULL_NS : CHECKPOINT_INTERVAL_NS;
        bool checkpoint = now_ns - checkpoint_ns >= (journal_checkpoint_is_behind(node->journal)
                                                         ? interval_ns
                                                         : CHECKPOINT_INTERVAL_MAX_NS);

        if (checkpoint)
            checkpoint_ns = now_ns;
        if (checkpoint || journal_needs_sync(node->journal))
            sync_or_exit(node, checkpoint, now_ns);
        else
            sleep_for(keeper, interval_ns);
        ledger_report(&node->ledger, &node->channel.memory->journal);
        if (atomic_exchange(&keeper->must_halt, false)) {
            sem_post(&keeper->halted);
            semaphore_await(&keeper->resumed);
        }
    }
    return NULL;
}

void keeper_halt(struct keeper *keeper)
{
    atomic_store(&keeper->must_halt, true);
    channel_signal(keeper->wake_fd);
    semaphore_await(&keeper->halted);
}

void keeper_resume(struct keeper *keeper)
{
    sem_post(&keeper->resumed);
}

int keeper_start(struct keeper *keeper, struct node *node, struct error *error)
{
    *keeper = (struct keeper){.node = node, .wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
    sem_init(&keeper->halted, 0, 0);
    sem_init(&keeper->resumed, 0, 0);
    if (keeper->wake_fd >= 0) {
        errno = pthread_create(&keeper->thread, NULL, keep, keeper);
        if (errno == 0)
            return 0;
    }

    int status = error_from_errno(error, "cannot start the journal's thread");

    if (keeper->wake_fd >= 0)
        close(keeper->wake_fd);
    return status;
}

void keeper_stop(struct keeper *keeper)
{
    atomic_store(&keeper->is_stopping, true);
    channel_signal(keeper->wake_fd);
    pthread_join(keeper->thread, NULL);
    close(keeper->wake_fd);

    /* The checkpoint follows the last records, so that damage to them is not taken for a tear. */
    sync_or_exit(keeper->node, false, clock_monotonic_ns());
    sync_or_exit(keeper->node, true, clock_monotonic_ns());
}
