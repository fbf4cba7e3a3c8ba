#include "port/dpdk_guestbook.h"
#include "base/clock.h"
#include "channel/ring.h"
#include "net/tcp.h"
#include "port/dpdk_guestbook_file.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

#define IS_OPEN (UINT64_C(1) << 63) /* in a change, beside the client's key */
#define SCRIBE_REST_NS NS_PER_MS

/* Over 20 seconds, since a nudge can be lost, or come before ARP's answer or before the link. */
#define NUDGE_ROUNDS 9
#define NUDGE_FIRST_PAUSE_NS (80 * NS_PER_MS)
#define NUDGES_PER_POLL 16

struct guestbook {
    struct guestbook_file file;
    pthread_t scribe;
    sem_t has_changes;
    atomic_bool is_closing;
    unsigned worker_count;

    /* The first worker's. */
    CACHE_ALIGNED unsigned round;
    uint64_t nudged_count;
    uint64_t next_round_ns;

    struct ring changes[];
};

static uint64_t key_of(struct net_endpoint endpoint)
{
    return (uint64_t)endpoint.address << 16 | endpoint.port;
}

static struct net_endpoint endpoint_of(uint64_t key)
{
    return (struct net_endpoint){(uint32_t)(key >> 16), (uint16_t)key};
}

static void apply_changes(struct guestbook *guestbook)
{
    for (unsigned worker = 0; worker < guestbook->worker_count; worker++) {
        uint64_t change;

        while (ring_read(&guestbook->changes[worker], &change, sizeof(change)) > 0) {
            if (change & IS_OPEN)
                guestbook_file_add(&guestbook->file, change & ~IS_OPEN);
            else
                guestbook_file_remove(&guestbook->file, change);
        }
    }
}

static void *run_scribe(void *context)
{
    struct guestbook *guestbook = context;
    struct timespec rest = clock_timespec(SCRIBE_REST_NS);

    while (!guestbook->is_closing) {
        sem_wait(&guestbook->has_changes);
        while (sem_trywait(&guestbook->has_changes) == 0)
            continue;
        apply_changes(guestbook);

        /* While it rests, a commit has nobody to wake, and so costs no system call. */
        nanosleep(&rest, NULL);
    }
    return NULL;
}

struct guestbook *guestbook_open(const char *directory, struct net_endpoint server,
                                 unsigned worker_count, uint32_t clients_max, struct error *error)
{
    struct guestbook *guestbook =
        aligned_alloc(CACHE_LINE_BYTES, sizeof(*guestbook) + worker_count * sizeof(struct ring));

    if (guestbook == NULL) {
        error_format(error, "out of memory");
        return NULL;
    }
    memset(guestbook, 0, sizeof(*guestbook));
    guestbook->worker_count = worker_count;
    for (unsigned worker = 0; worker < worker_count; worker++)
        ring_reset(&guestbook->changes[worker]);
    sem_init(&guestbook->has_changes, 0, 0);
    if (guestbook_file_open(&guestbook->file, directory, key_of(server), clients_max, error) == 0) {
        if (pthread_create(&guestbook->scribe, NULL, run_scribe, guestbook) == 0)
            return guestbook;
        error_format(error, "cannot start a thread");
        guestbook_file_close(&guestbook->file);
    }
    free(guestbook);
    return NULL;
}

void guestbook_close(struct guestbook *guestbook)
{
    guestbook->is_closing = true;
    guestbook_commit(guestbook);
    pthread_join(guestbook->scribe, NULL);
    apply_changes(guestbook);
    guestbook_file_close(&guestbook->file);
    sem_destroy(&guestbook->has_changes);
    free(guestbook);
}

bool guestbook_note(struct guestbook *guestbook, unsigned worker, struct net_endpoint client,
                    bool is_open)
{
    uint64_t change = key_of(client) | (is_open ? IS_OPEN : 0);

    return ring_write(&guestbook->changes[worker], &change, sizeof(change)) > 0;
}

void guestbook_commit(struct guestbook *guestbook)
{
    sem_post(&guestbook->has_changes);
}

bool guestbook_nudge(struct guestbook *guestbook, struct net *net, uint64_t now_ns)
{
    const struct guestbook_file *file = &guestbook->file;

    if (likely(file->inherited_count == 0 || guestbook->round == NUDGE_ROUNDS ||
               now_ns < guestbook->next_round_ns))
        return false;

    uint64_t end = min_u64(guestbook->nudged_count + NUDGES_PER_POLL, file->inherited_count);

    /* They stay in the guestbook until the last round, in case this dataplane dies too. */
    for (; guestbook->nudged_count < end; guestbook->nudged_count++) {
        struct net_endpoint client = endpoint_of(file->inherited[guestbook->nudged_count]);

        tcp_nudge(net, client);
        if (guestbook->round == NUDGE_ROUNDS - 1 && !guestbook_note(guestbook, 0, client, false))
            break;
    }
    if (guestbook->round == NUDGE_ROUNDS - 1)
        guestbook_commit(guestbook);
    if (guestbook->nudged_count == file->inherited_count) {
        guestbook->nudged_count = 0;
        guestbook->next_round_ns = now_ns + (NUDGE_FIRST_PAUSE_NS << guestbook->round++);
    }
    return true;
}
