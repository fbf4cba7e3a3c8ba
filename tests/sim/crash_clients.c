#include "sim/crash_clients.h"

#include <inttypes.h>
#include <stdlib.h>

static struct digest join(struct digest first, struct digest second)
{
    return (struct digest){first.sum * second.scale + second.sum, first.scale * second.scale,
                           first.length + second.length};
}

struct digest digest_of(struct span value)
{
    struct digest digest = {0, 1, value.length};

    for (size_t i = 0; i < value.length; i++) {
        digest.sum = digest.sum * UINT64_C(0x100000001b3) + (uint8_t)value.bytes[i];
        digest.scale *= UINT64_C(0x100000001b3);
    }
    return digest;
}

bool chance(struct sim *sim, uint64_t one_in)
{
    return random_below(&sim->random, one_in) == 0;
}

/* The higher keys are seldom written, so that they have to be copied forward. */
static unsigned pick_key(struct sim *sim)
{
    return (unsigned)random_below(&sim->random, chance(sim, 40) ? KEYS : KEYS / 2);
}

void send_key(struct sim *sim, unsigned peer, const char *before, unsigned owner, unsigned key)
{
    buffer_printf(&sim->rig->peers[peer].unsent, "%s%s%u.%u", before,
                  key % 2 ? "row:" : "pin:", owner, key);
}

static struct digest send_value(struct sim *sim, unsigned peer, uint64_t room)
{
    uint64_t usual = sim->is_bulky ? VALUE_BYTES_MAX : 100;
    uint64_t rare = sim->is_bulky ? 100 : 60 * KIB;
    size_t length = random_below(&sim->random, min_u64(room, chance(sim, 3) ? rare : usual));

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

void send_read(struct sim *sim, unsigned peer, unsigned owner, unsigned key)
{
    struct client *client = &sim->clients[peer];

    send_key(sim, peer, "mg ", owner, key);
    rig_send(sim->rig, peer, SPAN(" v\r\n"));
    client->expected[client->expected_count++] =
        (struct expectation){NULL, owner, key, sim->clients[owner].seen};
}

void send_request(struct sim *sim, unsigned peer)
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

size_t check_replies(struct sim *sim)
{
    size_t unanswered = 0;

    for (unsigned peer = 0; peer < CLIENTS; peer++) {
        while (sim->violation == NULL && check_reply(sim, peer))
            continue;
        unanswered += sim->clients[peer].expected_count;
    }
    return unanswered;
}
