/*
 * Clients pipeline writes and read each other's keys while every part of the node runs at its own
 * random pace. The process is killed and the power is cut, also during recovery.
 *
 * Each key has one writer, so a writer's keys pass through one known sequence of states. A read
 * must show a state no older than any that had been seen when it was sent. After a crash the keys
 * must together be in one state, no older than any that was acknowledged or read, and the node must
 * know which sessions that state holds.
 */
#include "sim/rig.h"
#include "unit/unit.h"

#include <inttypes.h>
#include <stdlib.h>

#define CLIENTS 4
#define KEYS 16
#define IN_FLIGHT_MAX 8
#define STATES_MAX 4096
#define VALUE_BYTES_MAX (120 * KIB)
#define STEPS_TO_ANSWER_MAX 20000
#define SETTINGS "memory = 32M\nitem_max = 256K\nrequest_timeout = 1h\n" RIG_KEYSPACES

/* A value, by a hash that can be extended at either end. */
struct digest {
    uint64_t sum;
    uint64_t scale; /* 0 if there is no value */
    uint64_t length;
};

struct state {
    struct digest keys[KEYS];
    uint64_t session; /* that made it, or 0 */
};

struct expectation {
    const char *line; /* of a write, which made state `number`; NULL for a read */
    unsigned owner;
    unsigned key;
    size_t number; /* of a read: the oldest state that it may show */
};

struct client {
    size_t latest;
    size_t seen;
    struct state states[STATES_MAX];
    size_t expected_count;
    struct expectation expected[2 * KEYS];
};

struct sim {
    struct rig *rig;
    struct random random;
    struct client clients[CLIENTS];
    struct digest last_read[CLIENTS][KEYS];
    uint64_t copied_bytes;
    uint64_t load_count;
    uint64_t session_count;
    const char *violation;
    char value[VALUE_BYTES_MAX];
};

static struct digest join(struct digest first, struct digest second)
{
    return (struct digest){first.sum * second.scale + second.sum, first.scale * second.scale,
                           first.length + second.length};
}

static struct digest digest_of(struct span value)
{
    struct digest digest = {0, 1, value.length};

    for (size_t i = 0; i < value.length; i++) {
        digest.sum = digest.sum * UINT64_C(0x100000001b3) + (uint8_t)value.bytes[i];
        digest.scale *= UINT64_C(0x100000001b3);
    }
    return digest;
}

static bool chance(struct sim *sim, uint64_t one_in)
{
    return random_below(&sim->random, one_in) == 0;
}

/* The higher keys are seldom written, so that they have to be copied forward. */
static unsigned pick_key(struct sim *sim)
{
    return (unsigned)random_below(&sim->random, chance(sim, 40) ? KEYS : KEYS / 2);
}

static void send_key(struct sim *sim, unsigned peer, const char *before, unsigned owner,
                     unsigned key)
{
    buffer_printf(&sim->rig->peers[peer].unsent, "%s%s%u.%u", before,
                  key % 2 ? "row:" : "pin:", owner, key);
}

static struct digest send_value(struct sim *sim, unsigned peer, uint64_t room)
{
    size_t length = random_below(&sim->random, min_u64(room, chance(sim, 3) ? 60 * KIB : 100));

    memset(sim->value, 'a' + (int)random_below(&sim->random, 26), length);
    memcpy(sim->value, &(uint64_t){random_next(&sim->random)}, sizeof(uint64_t));
    buffer_printf(&sim->rig->peers[peer].unsent, " %zu\r\n", length);
    rig_send(sim->rig, peer, (struct span){sim->value, length});
    rig_send(sim->rig, peer, SPAN("\r\n"));
    return digest_of((struct span){sim->value, length});
}

static const char *send_multiappend(struct sim *sim, unsigned peer, struct state *state)
{
    rig_send(sim->rig, peer, SPAN("multiappend 3\r\n"));
    for (int part = 0; part < 3; part++) {
        unsigned key = pick_key(sim);
        struct digest old = state->keys[key].scale != 0 ? state->keys[key] : digest_of(SPAN(""));

        send_key(sim, peer, "", peer, key);
        state->keys[key] = join(old, send_value(sim, peer, VALUE_BYTES_MAX - old.length));
    }
    return "STORED";
}

static void expect(struct sim *sim, unsigned peer, const char *line, size_t number)
{
    struct client *client = &sim->clients[peer];

    client->expected[client->expected_count++] = (struct expectation){line, peer, 0, number};
}

static void send_verb(struct sim *sim, unsigned peer, const char *verb, const char *rest)
{
    buffer_printf(&sim->rig->peers[peer].unsent, "%s s%" PRIu64 "%s", verb, sim->session_count,
                  rest);
}

static const char *send_session(struct sim *sim, unsigned peer, struct state *state)
{
    state->session = ++sim->session_count;
    send_verb(sim, peer, "lbegin", " ttl=60000\r\n");
    expect(sim, peer, "OK", 0);
    for (int change = 0; change < 3; change++) {
        unsigned key = pick_key(sim);
        struct digest *digest = &state->keys[key];
        bool appends = digest->scale != 0 && chance(sim, 2);
        bool deletes = !appends && chance(sim, 4);

        send_verb(sim, peer, appends ? "lappend" : (deletes ? "ldelete" : "lset"), "");
        send_key(sim, peer, " ", peer, key);
        rig_send(sim->rig, peer, deletes ? SPAN("\r\n") : SPAN(" 0 0"));
        if (appends)
            *digest = join(*digest, send_value(sim, peer, VALUE_BYTES_MAX - digest->length));
        else
            *digest = deletes ? (struct digest){0} : send_value(sim, peer, VALUE_BYTES_MAX);
        expect(sim, peer, deletes ? "DELETED" : "STORED", 0);
    }
    send_verb(sim, peer, "lcommit", " 3\r\n");
    return "COMMITTED";
}

/* Changes `state` as the write should, and returns the reply that is due. */
static const char *send_write(struct sim *sim, unsigned peer, struct state *state)
{
    static const char *const verbs[] = {"set ", "set ", "append ", "append ", "prepend ", "add "};
    const char *verb = verbs[random_below(&sim->random, ARRAY_LENGTH(verbs))];
    unsigned key = pick_key(sim);
    struct digest *digest = &state->keys[key];
    bool exists = digest->scale != 0;

    state->session = 0;
    if (chance(sim, 6))
        return send_session(sim, peer, state);
    if (chance(sim, 8))
        return send_multiappend(sim, peer, state);
    if (chance(sim, 8)) {
        send_key(sim, peer, "delete ", peer, key);
        rig_send(sim->rig, peer, SPAN("\r\n"));
        *digest = (struct digest){0};
        return exists ? "DELETED" : "NOT_FOUND";
    }
    send_key(sim, peer, verb, peer, key);
    rig_send(sim->rig, peer, SPAN(" 0 0"));

    bool is_whole = strcmp(verb, "set ") == 0 || strcmp(verb, "add ") == 0;
    struct digest sent = send_value(sim, peer, VALUE_BYTES_MAX - (is_whole ? 0 : digest->length));

    if (strcmp(verb, "set ") != 0 && exists == is_whole)
        return "NOT_STORED";
    if (is_whole)
        *digest = sent;
    else
        *digest = strcmp(verb, "append ") == 0 ? join(*digest, sent) : join(sent, *digest);
    return "STORED";
}

static void send_read(struct sim *sim, unsigned peer, unsigned owner, unsigned key)
{
    struct client *client = &sim->clients[peer];

    send_key(sim, peer, "mg ", owner, key);
    rig_send(sim->rig, peer, SPAN(" v\r\n"));
    client->expected[client->expected_count++] =
        (struct expectation){NULL, owner, key, sim->clients[owner].seen};
}

static void send_request(struct sim *sim, unsigned peer)
{
    struct client *client = &sim->clients[peer];

    if (client->expected_count >= IN_FLIGHT_MAX || client->latest + 1 == STATES_MAX)
        return;
    if (chance(sim, 3)) {
        send_read(sim, peer, (unsigned)random_below(&sim->random, CLIENTS), pick_key(sim));
        return;
    }
    if (chance(sim, 30))
        rig_send(sim->rig, peer, SPAN("flush_all noreply\r\n"));
    client->states[client->latest + 1] = client->states[client->latest];
    client->latest++;

    const char *line = send_write(sim, peer, &client->states[client->latest]);

    expect(sim, peer, line, client->latest);
}

static void check_read(struct sim *sim, const struct expectation *read, struct digest found)
{
    struct client *owner = &sim->clients[read->owner];
    size_t number = read->number;

    while (number <= owner->latest &&
           memcmp(&owner->states[number].keys[read->key], &found, sizeof(found)) != 0)
        number++;
    if (number > owner->latest)
        sim->violation = "a read showed a value that was stale or never written";
    else
        owner->seen = max_u64(owner->seen, number);
    sim->last_read[read->owner][read->key] = found;
}

static bool check_reply(struct sim *sim, unsigned peer)
{
    struct client *client = &sim->clients[peer];
    const struct expectation *expected = &client->expected[0];
    struct span input = buffer_span(&sim->rig->peers[peer].received);
    const char *end = memchr(input.bytes, '\r', input.length);

    if (end == NULL)
        return false;

    size_t used = (size_t)(end - input.bytes) + 2;

    if (expected->line == NULL && input.bytes[0] == 'V') {
        size_t length = strtoul(input.bytes + strlen("VA "), NULL, 10);

        check_read(sim, expected, digest_of((struct span){input.bytes + used, length}));
        used += length + 2;
    } else if (expected->line == NULL && strncmp(input.bytes, "EN\r", 3) == 0) {
        check_read(sim, expected, (struct digest){0});
    } else if (expected->line != NULL && strncmp(input.bytes, expected->line, used - 2) == 0) {
        client->seen = max_u64(client->seen, expected->number);
    } else {
        sim->violation = "a reply was not the one that was due";
    }
    buffer_consume(&sim->rig->peers[peer].received, used);
    memmove(client->expected, client->expected + 1, --client->expected_count * sizeof(*expected));
    return true;
}

static size_t check_replies(struct sim *sim)
{
    size_t unanswered = 0;

    for (unsigned peer = 0; peer < CLIENTS; peer++) {
        while (sim->violation == NULL && check_reply(sim, peer))
            continue;
        unanswered += sim->clients[peer].expected_count;
    }
    return unanswered;
}

static void run_for_a_while(struct sim *sim)
{
    struct rig *rig = sim->rig;
    uint64_t drain_one_in = (uint64_t[]){2, 50, 100000}[random_below(&sim->random, 3)];
    uint64_t steps = random_below(&sim->random, 4000);

    rig->disk->drains_left = chance(sim, 2) ? random_below(&sim->random, 500) : 0;
    while (steps-- > 0 && !rig->disk->is_off && sim->violation == NULL) {
        if (chance(sim, 3))
            send_request(sim, (unsigned)random_below(&sim->random, CLIENTS));
        if (chance(sim, 3))
            rig_turn(rig, (unsigned)random_below(&sim->random, RIG_WORKERS));
        if (chance(sim, 6) && !rig->disk->is_off)
            rig_sync(rig, chance(sim, 10));
        if (chance(sim, drain_one_in) && !rig->disk->is_off)
            table_drain(&rig->table, rig->node, random_below(&sim->random, 100));
        if (chance(sim, 5) && !rig->disk->is_off)
            table_fetch(&rig->table, rig->node);
        if (chance(sim, 5))
            table_answer(&rig->table, rig->node);
        if (chance(sim, 500))
            table_attach(&rig->table, rig->node);
        check_replies(sim);
    }
}

static void crash_and_recover(struct sim *sim)
{
    struct rig *rig = sim->rig;

    sim->copied_bytes += rig_count(rig, journal_copied_bytes);
    sim->load_count += rig_count(rig, loads);
    for (;;) {
        rig_halt(rig);
        (chance(sim, 2) ? disk_kill : disk_cut_power)(rig->disk);
        rig->disk->drains_left = chance(sim, 4) ? 1 + random_below(&sim->random, 4) : 0;
        if (rig_start(rig))
            return;
        if (!rig->disk->is_off) {
            sim->violation = rig->error.text;
            return;
        }
    }
}

static void await_replies(struct sim *sim)
{
    for (int steps = 0; check_replies(sim) > 0 && sim->violation == NULL; steps++) {
        if (steps == STEPS_TO_ANSWER_MAX)
            sim->violation = "a request was never answered";
        rig_step(sim->rig);
    }
}

/* Finds the states that the sessions' outcomes allow: from `seen`, and before the first abort. */
static void ask_outcomes(struct sim *sim, unsigned peer)
{
    struct client *client = &sim->clients[peer];
    struct peer *connection = &sim->rig->peers[peer];
    size_t latest = client->latest;

    for (size_t number = client->latest; number > 0; number--) {
        if (client->states[number].session != 0)
            buffer_printf(&connection->unsent, "lcommit s%" PRIu64 "\r\n",
                          client->states[number].session);
    }
    rig_settle(sim->rig);
    for (size_t number = latest; number > 0; number--) {
        if (client->states[number].session == 0)
            continue;

        bool is_committed = buffer_span(&connection->received).bytes[0] == 'C';

        buffer_consume(&connection->received, strlen(is_committed ? "COMMITTED\r\n" : "ABORT\r\n"));
        if (is_committed)
            client->seen = max_u64(client->seen, number);
        else
            client->latest = number - 1;
    }
    if (client->seen > client->latest)
        sim->violation = "a session that had committed was said to have aborted";
}

/* The drain stands still, so that pending writes have to come from the journal. */
static void check_survivors(struct sim *sim)
{
    sim->rig->is_drain_paused = true;
    for (unsigned peer = 0; peer < CLIENTS; peer++) {
        sim->clients[peer].expected_count = 0;
        ask_outcomes(sim, peer);
    }
    for (unsigned peer = 0; peer < CLIENTS; peer++) {
        for (unsigned key = 0; key < KEYS; key++)
            send_read(sim, peer, peer, key);
    }
    await_replies(sim);
    for (unsigned peer = 0; peer < CLIENTS && sim->violation == NULL; peer++) {
        struct client *client = &sim->clients[peer];
        size_t number = client->seen;

        while (number <= client->latest && memcmp(client->states[number].keys, sim->last_read[peer],
                                                  sizeof(sim->last_read[peer])) != 0)
            number++;
        if (number > client->latest)
            sim->violation = "a crash kept a later write, or part of one, without an earlier";
        memcpy(client->states[0].keys, sim->last_read[peer], sizeof(sim->last_read[peer]));
        client->latest = client->seen = 0;
    }
}

static void check_table_and_accounts(struct sim *sim)
{
    struct rig *rig = sim->rig;

    rig->is_drain_paused = false;
    rig_settle(rig);
    for (unsigned i = 0; i < CLIENTS * KEYS; i++) {
        char name[32];
        int length = snprintf(name, sizeof(name), "row:%u.%u", i / KEYS, i % KEYS);
        const struct row *row = table_row(&rig->table, (struct span){name, (size_t)length});
        struct digest found = row->value != NULL ? digest_of((struct span){row->value, row->length})
                                                 : (struct digest){0};

        if (i % 2 == 1 && memcmp(&found, &sim->last_read[i / KEYS][i % KEYS], sizeof(found)) != 0)
            sim->violation = "the database differs from what clients read";
        send_key(sim, 0, "delete ", i / KEYS, i % KEYS);
        rig_send(rig, 0, SPAN(" noreply\r\n"));
    }
    rig_settle(rig);
    if (memcmp(&rig->node->ledger.holdings, &(struct holdings){0}, sizeof(struct holdings)) != 0)
        sim->violation = "the ledger's accounts did not return to zero";
}

enum fault { NO_FAULT, DISK_LIES, DELTAS_APPLIED_TWICE };

static bool simulate(uint64_t seed, unsigned crashes, enum fault fault)
{
    struct sim *sim = calloc(1, sizeof(*sim));

    require(sim != NULL);
    sim->random.state = seed;
    sim->rig = rig_create(SETTINGS, seed % 2 == 1, seed);
    require(rig_start(sim->rig));
    sim->rig->disk->lies = fault == DISK_LIES;
    sim->rig->table.hides_progress = fault == DELTAS_APPLIED_TWICE;
    while (crashes-- > 0 && sim->violation == NULL) {
        run_for_a_while(sim);
        if (sim->violation == NULL)
            crash_and_recover(sim);
        if (sim->violation == NULL) {
            sim->rig->disk->drains_left = 0;
            check_survivors(sim);
        }
    }
    if (sim->violation == NULL)
        check_table_and_accounts(sim);

    bool held = sim->violation == NULL;

    if (held && fault == NO_FAULT) {
        assert_true(sim->rig->node->journal->tail_lsn > 2 * RIG_JOURNAL_BYTES);
        assert_true(sim->copied_bytes > 0 && sim->load_count > 0);
    } else if (!held) {
        print_message("seed %" PRIu64 ": %s\n", seed, sim->violation);
    }
    rig_destroy(sim->rig);
    free(sim);
    return held;
}

TEST(no_acknowledged_write_is_lost_and_no_read_is_stale)
{
    const char *more = getenv("WEIR_SIM_SEEDS");

    for (uint64_t seed = 0; seed < (more != NULL ? strtoull(more, NULL, 10) : 2); seed++)
        assert_true(simulate(seed, 35, NO_FAULT));
}

TEST(planted_faults_are_caught)
{
    assert_false(simulate(0, 20, DISK_LIES));
    assert_false(simulate(1, 200, DELTAS_APPLIED_TWICE));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_acknowledged_write_is_lost_and_no_read_is_stale),
        cmocka_unit_test(planted_faults_are_caught),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
