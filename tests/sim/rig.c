#include "sim/rig.h"

#include "turnover/turnover.h"

#include <stdlib.h>

#define TURN_NS (100 * NS_PER_US)
#define QUIET_STEPS 8
#define FIRST_WALL_NS (UINT64_C(1800000000) * NS_PER_S)

static struct peer *peer_of(struct link *link)
{
    return CONTAINER_OF(link, struct peer, link);
}

static bool poll_port(struct port *base, uint64_t now_ns)
{
    struct rig_port *port = CONTAINER_OF(base, struct rig_port, port);
    bool has_news = false;

    (void)now_ns;
    for (unsigned i = port->index; i < RIG_PEERS; i += RIG_WORKERS) {
        struct peer *peer = &port->rig->peers[i];

        if (buffer_length(&peer->unsent) == 0 || peer->is_paused || peer->was_closed)
            continue;
        if (!peer->is_open) {
            peer->link = (struct link){.port = base};
            peer->is_open = link_opened(port->rig->workers[port->index], &peer->link);
        }
        buffer_clear(&peer->lent);
        buffer_append(&peer->lent, buffer_span(&peer->unsent));
        buffer_clear(&peer->unsent);
        (peer->link.is_encrypted ? link_received_encrypted
                                 : link_received)(&peer->link, buffer_span(&peer->lent));
        has_news = true;
    }
    return has_news;
}

/* Spoils what was lent, so that a worker which kept a pointer to it is caught. */
static void flush_port(struct port *base, uint64_t now_ns)
{
    struct rig_port *port = CONTAINER_OF(base, struct rig_port, port);

    (void)now_ns;
    for (unsigned i = port->index; i < RIG_PEERS; i += RIG_WORKERS) {
        struct buffer *lent = &port->rig->peers[i].lent;

        if (buffer_length(lent) > 0)
            memset(lent->bytes + lent->start, '?', buffer_length(lent));
        buffer_clear(lent);
    }
}

static void destroy_port(struct port *base)
{
    (void)base;
}

static size_t send_to_peer(struct link *link, struct span bytes)
{
    const struct rig *rig = CONTAINER_OF(link->port, struct rig_port, port)->rig;

    if (peer_of(link)->is_deaf)
        return 0;
    if (!rig->disk->is_off)
        buffer_append(&peer_of(link)->received, bytes);
    return bytes.length;
}

static void pause_peer(struct link *link, bool paused)
{
    peer_of(link)->is_paused = paused;
}

static void close_peer(struct link *link, bool reset)
{
    peer_of(link)->was_closed = true;
    peer_of(link)->was_reset = reset;
}

static void describe_peer(const struct link *link, char *text, size_t size)
{
    (void)link;
    snprintf(text, size, "rig");
}

static const struct port_operations operations = {
    .poll = poll_port,
    .flush = flush_port,
    .destroy = destroy_port,
    .send = send_to_peer,
    .pause = pause_peer,
    .close = close_peer,
    .describe = describe_peer,
};

static void reset_peers(struct rig *rig)
{
    struct buffer empty = {.pool = &rig->buffers};

    for (struct peer *peer = rig->peers; peer < rig->peers + RIG_PEERS; peer++) {
        buffer_clear(&peer->unsent);
        buffer_clear(&peer->received);
        *peer = (struct peer){.unsent = empty, .lent = empty, .received = empty};
    }
}

void rig_configure(struct rig *rig, const char *settings)
{
    char *text = NULL;

    ASSERT(asprintf(&text, "[node]\ndata_dir = /nonexistent\nworkers = %d\n%s", RIG_WORKERS,
                    settings) > 0);
    config_free(rig->config);
    rig->config = config_parse((struct span){text, strlen(text)}, "rig", &rig->error);
    free(text);
    if (rig->config == NULL)
        log_error("%s", rig->error.text);
    ASSERT(rig->config != NULL);
}

struct rig *rig_create(const char *settings, bool is_direct, uint64_t seed)
{
    struct rig *rig = calloc(1, sizeof(*rig));

    ASSERT(rig != NULL);
    rig_configure(rig, settings);
    rig->disk = disk_create(RIG_JOURNAL_BYTES, is_direct, seed);
    rig->witness = calloc(1, witness_bytes(RIG_LEASES));
    ASSERT(rig->witness != NULL);
    *rig->witness = (struct witness){.capacity = RIG_LEASES, .hash_seed = seed + 1};
    rig->now_ns = NS_PER_S;
    rig->wall_offset_ns = FIRST_WALL_NS;
    buffer_pool_init(&rig->buffers, GIB, &rig->buffer_bytes);
    reset_peers(rig);
    return rig;
}

bool rig_start(struct rig *rig)
{
    struct node_setting setting = {
        .medium = &rig->disk->medium,
        .monotonic_ns = rig->now_ns,
        .wall_ns = rig->now_ns + rig->wall_offset_ns,
        .witness = rig->witness,
        .new_journal_id = random_next(&rig->disk->random),
    };

    rig->node = node_open(rig->config, &setting, &rig->error);
    if (rig->node == NULL)
        return false;
    for (unsigned i = 0; i < RIG_WORKERS; i++) {
        struct worker *worker = worker_create(rig->node, NULL, i, &rig->error);

        ASSERT(worker != NULL);
        rig->ports[i] = (struct rig_port){{.operations = &operations, .wait_fd = -1}, rig, i};
        worker->ports[worker->port_count++] = &rig->ports[i].port;
        rig->workers[i] = worker;
    }
    table_attach(&rig->table, rig->node);
    return true;
}

void rig_halt(struct rig *rig)
{
    for (unsigned i = 0; i < RIG_WORKERS; i++) {
        worker_destroy(rig->workers[i]);
        rig->workers[i] = NULL;
    }
    turnover_destroy(rig->turnover);
    rig->turnover = NULL;
    node_close(rig->node);
    rig->node = NULL;
    reset_peers(rig);
}

void rig_destroy(struct rig *rig)
{
    rig_halt(rig);
    table_destroy(&rig->table);
    disk_destroy(rig->disk);
    free(rig->witness);
    buffer_pool_destroy(&rig->buffers);
    config_free(rig->config);
    free(rig);
}

void rig_send(struct rig *rig, unsigned peer, struct span bytes)
{
    buffer_append(&rig->peers[peer].unsent, bytes);
}

bool rig_turn(struct rig *rig, unsigned worker)
{
    rig->now_ns += TURN_NS;
    return worker_turn(rig->workers[worker], rig->now_ns);
}

void rig_sync(struct rig *rig, bool checkpoint)
{
    if (checkpoint || journal_needs_sync(rig->node->journal))
        ASSERT(node_sync_journal(rig->node, checkpoint, rig->now_ns) == 0 || rig->disk->is_off);
}

bool rig_step(struct rig *rig)
{
    bool has_worked = false;

    for (unsigned i = 0; i < RIG_WORKERS; i++)
        has_worked |= rig_turn(rig, i);
    rig_sync(rig, journal_checkpoint_is_behind(rig->node->journal));
    if (!rig->is_drain_paused)
        table_drain(&rig->table, rig->node, UINT64_MAX);
    table_fetch(&rig->table, rig->node);
    table_answer(&rig->table, rig->node);
    return has_worked;
}

void rig_settle(struct rig *rig)
{
    for (unsigned quiet = 0; quiet < QUIET_STEPS;)
        quiet = rig_step(rig) ? 0 : quiet + 1;
}

uint64_t rig_count_at(const struct rig *rig, size_t offset)
{
    return counters_total(rig->node->channel.memory->counters, RIG_WORKERS, offset);
}
