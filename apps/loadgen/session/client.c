/* A client's side of its connection: rounds of requests, their replies, and a broken connection. */
#include "client.h"

#include "database.h"
#include "loadgen/speaker.h"
#include "loadgen/spell.h"

#include <stdlib.h>

/* What a round takes for each key, apart from its piece. It may name the key twice. */
#define KEY_OVERHEAD_BYTES (2 * KEY_BYTES_MAX + 256)

static const struct script *choose_script(const struct options *options)
{
    if (options->protocol == PROTOCOL_MYSQL)
        return &script_mysql;
    if (options->workload == WORKLOAD_CACHE_ASIDE)
        return options->no_leases ? &script_aside_plain : &script_aside_leases;
    return options->no_leases ? &script_plain : &script_leases;
}

static void *create(struct runner *runner, struct error *error)
{
    const struct options *options = runner->run->options;
    struct client *client = malloc(
        sizeof(*client) + TASK_KEYS_MAX * (KEY_OVERHEAD_BYTES + options->value_bytes.greatest));

    if (client == NULL) {
        error_format(error, "no memory for the connections' buffers");
        return NULL;
    }
    *client = (struct client){
        .runner = runner,
        .options = options,
        .script = choose_script(options),
        .session_number = atomic_fetch_add(&runner->run->client_count, 1) << 40,
        .out = client->output,
        .next = choose_script(options)->log_in,
    };
    if (options->workload != WORKLOAD_CACHE_ASIDE)
        return client;
    client->database = database_open(options->database, &runner->run->format, error);
    if (client->database != NULL)
        return client;
    free(client);
    return NULL;
}

static void destroy(void *self)
{
    struct client *client = self;

    database_close(client->database);
    free(client);
}

void client_await(struct client *client, unsigned reply_count, client_step *next)
{
    client->awaited_count = reply_count;
    client->asked_ns = client->now_ns;
    client->heard = 0;
    client->next = next;
}

void client_die(struct client *client)
{
    client->is_dead = true;
    runner_count(client->runner, TALLY_DEATHS);
}

static void take_next_step(struct client *client)
{
    client_step *step = client->next;

    client->next = NULL;
    if (step != NULL)
        step(client);
}

static bool speak(void *self, struct span *output, uint64_t now_ns)
{
    struct client *client = self;

    client->now_ns = now_ns;
    if (client->awaited_count == 0 && !client->is_dead) {
        if (client->next != NULL)
            take_next_step(client);
        else if (task_attempt(client))
            client->script->begin(client);
    }
    *output = (struct span){client->output, (size_t)(client->out - client->output)};
    client->out = client->output;
    return output->length > 0 || !client->is_dead;
}

static bool is_value_of(const struct account *account, const struct answer *answer)
{
    if (answer->name.bytes == NULL)
        return answer->number == account->key;
    return answer->name.length == account->name_length &&
           memcmp(answer->name.bytes, account->name, account->name_length) == 0;
}

static bool hear_value(struct client *client, const struct answer *answer)
{
    for (unsigned i = 0; i < client->task.count; i++) {
        if (is_value_of(&client->task.accounts[i], answer)) {
            account_read(&client->task.accounts[i], &client->runner->run->format, answer->bytes);
            return true;
        }
    }
    runner_complain(client->runner, "a value that was not asked for", answer->name);
    return false;
}

static void give_up_run(struct client *client, struct span words)
{
    bool may_lack_sessions = take(&(struct span){words.bytes, words.length}, SPAN("ERROR"));
    struct error error;

    error_format(&error, "%s answered \"%s\"%s", client->options->server, log_escape(words).text,
                 may_lack_sessions ? "; a server without sessions needs --no-leases" : "");
    run_fail(client->runner->run, &error);
}

/* Returns false if the connection is of no more use. */
static bool hear_answer(struct client *client, const struct answer *answer)
{
    switch (answer->kind) {
    case ANSWER_PART:
        return true;
    case ANSWER_VALUE:
        return hear_value(client, answer);
    case ANSWER_GARBLED:
        runner_complain(client->runner, "malformed reply", answer->bytes);
        return false;
    case ANSWER_REJECTED:
        give_up_run(client, answer->bytes);
        return false;
    case ANSWER_REFUSED:
        runner_complain(client->runner, "refused", answer->bytes);
        break;
    case ANSWER_PREPARED:
        client->statements[client->statement_count++ % ARRAY_LENGTH(client->statements)] =
            answer->number;
        break;
    default:
        break;
    }
    client->heard |= 1U << answer->kind;
    if (--client->awaited_count == 0)
        take_next_step(client);
    return true;
}

static bool hear(void *self, struct span *input, uint64_t now_ns)
{
    struct client *client = self;
    size_t value_bytes_max = ACCOUNT_OVERHEAD_BYTES + client->options->value_bytes.greatest;
    struct answer answer;

    client->now_ns = now_ns;
    while (input->length > 0) {
        /* Also when the next round has been written, but not yet sent. */
        if (client->awaited_count == 0 || client->out != client->output) {
            runner_complain(client->runner, "a reply to no request", *input);
            return false;
        }

        size_t length = client->script->read(*input, value_bytes_max, &answer);

        if (length == 0)
            break;
        if (!hear_answer(client, &answer))
            return false;
        *input = skip(*input, length);
    }
    return true;
}

static uint64_t waiting_since_ns(const void *self, uint64_t now_ns)
{
    const struct client *client = self;

    return client->awaited_count > 0 ? client->asked_ns : now_ns;
}

static void cut_off(void *self, const struct reply *failure, uint64_t now_ns)
{
    struct client *client = self;

    if (client->awaited_count > 0 && !client->is_dead) {
        runner_complain(client->runner, "a transaction failed", failure->bytes);
        runner_count(client->runner, TALLY_CUT_OFF);
    }
    if (client->database != NULL)
        database_roll_back(client->database);
    client->now_ns = now_ns;
    client->out = client->output;
    client->awaited_count = 0;
    client->is_dead = false;
    client->next = client->script->log_in;

    if (client->task.kind == TASK_NONE)
        return;
    if (client->attempt.fate == FATE_UNKNOWN && client->script->resolve != NULL &&
        now_ns < client->commit_ns + client->runner->run->timeout_ns)
        client->next = client->script->resolve;
    else
        task_cut_off(client);
}

const struct speaker client_speaker = {create, destroy, speak, hear, waiting_since_ns, cut_off};
