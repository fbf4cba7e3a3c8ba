#include "sim/crash_checks.h"

#include <inttypes.h>

#define STEPS_TO_ANSWER_MAX 20000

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

void check_survivors(struct sim *sim)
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

void check_table_and_accounts(struct sim *sim)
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
