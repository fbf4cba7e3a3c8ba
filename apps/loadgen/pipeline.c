#include "pipeline.h"

#include "base/clock.h"
#include "spell.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define ROUND_INTERVAL_NS (10 * NS_PER_MS)
#define RECONNECT_DELAY_NS (50 * NS_PER_MS)
/* More handshakes at once could overflow the server's backlog. */
#define CONNECTING_MAX 512
/* An empty turn that takes longer has lost its core meanwhile. */
#define SPIN_NS_MAX (50 * NS_PER_US)
#define GREETING_BYTES_MAX KIB
#define TLS_RECORD_BYTES (16 * KIB)

static bool is_connecting(enum pipeline_state state)
{
    return state == PIPELINE_CONNECTING || state == PIPELINE_GREETING;
}

static void enter(struct pipeline *pipeline, enum pipeline_state state)
{
    struct fleet *fleet = pipeline->fleet;

    fleet->connecting_count -= is_connecting(pipeline->state);
    fleet->connecting_count += is_connecting(state);
    pipeline->state = state;
    pipeline->since_ns = fleet->now_ns;
}

static void report_failure(struct pipeline *pipeline, enum outcome outcome, const char *cause)
{
    const struct fleet *fleet = pipeline->fleet;

    fleet->speaker->cut_off(pipeline->talk, &(struct reply){outcome, {cause, strlen(cause)}},
                            fleet->now_ns);
    runner_cannot_connect(fleet->runner, cause);
}

static NEVER_INLINE void drop(struct pipeline *pipeline, enum outcome outcome, const char *cause)
{
    struct fleet *fleet = pipeline->fleet;

    report_failure(pipeline, outcome, cause);
    if (pipeline->state == PIPELINE_OPEN)
        runner_disconnected(fleet->runner);
    fleet->transport->close(pipeline);
    tunnel_close(pipeline->tunnel);
    pipeline->tunnel = NULL;
    list_remove(&pipeline->turn);
    pipeline->is_blocked = false;
    pipeline->unsent.length = pipeline->partial_bytes = 0;
    enter(pipeline, PIPELINE_CLOSED);
}

static void await_turn(struct pipeline *pipeline)
{
    struct fleet *fleet = pipeline->fleet;

    fleet->runner->pace.is_early = false;
    if (list_is_empty(&pipeline->turn) && pipeline->state == PIPELINE_OPEN)
        list_append(&fleet->early, &pipeline->turn);
}

static ALWAYS_INLINE void send_unsent(struct pipeline *pipeline)
{
    struct span *unsent = &pipeline->unsent;

    *unsent = skip(*unsent, unlikely(pipeline->tunnel != NULL)
                                ? tunnel_send(pipeline->tunnel, *unsent)
                                : pipeline->fleet->transport->send(pipeline, *unsent));
    pipeline->is_blocked = unsent->length > 0;
}

static ALWAYS_INLINE void fill(struct pipeline *pipeline)
{
    const struct fleet *fleet = pipeline->fleet;
    struct span *unsent = &pipeline->unsent;

    while (!pipeline->is_blocked) {
        if (unsent->length == 0 && !fleet->speaker->speak(pipeline->talk, unsent, fleet->now_ns))
            drop(pipeline, OUTCOME_ABANDONED, "the client hung up");
        if (fleet->runner->pace.is_early)
            await_turn(pipeline);
        if (unsent->length == 0)
            return;
        send_unsent(pipeline);
    }
}

static void begin_work(struct pipeline *pipeline)
{
    enter(pipeline, PIPELINE_OPEN);
    runner_connected(pipeline->fleet->runner);
    fill(pipeline);
}

static size_t send_encrypted(void *context, struct span bytes)
{
    struct pipeline *pipeline = context;

    return pipeline->fleet->transport->send(pipeline, bytes);
}

void pipeline_opened(struct pipeline *pipeline)
{
    const struct run *run = pipeline->fleet->runner->run;

    if (!options_has_greeting(run->options)) {
        begin_work(pipeline);
        return;
    }
    if (run->tls.context != NULL &&
        (pipeline->tunnel = tunnel_open(&run->tls, send_encrypted, pipeline)) == NULL) {
        drop(pipeline, OUTCOME_ABANDONED, "no memory for TLS");
        return;
    }
    enter(pipeline, PIPELINE_GREETING);
    pipeline->unsent = LOGIN_PROBE;
    send_unsent(pipeline);
}

void pipeline_writable(struct pipeline *pipeline)
{
    pipeline->is_blocked = false;
    if (pipeline->state == PIPELINE_OPEN)
        fill(pipeline);
    else if (pipeline->unsent.length > 0)
        send_unsent(pipeline);
}

void pipeline_broken(struct pipeline *pipeline, const char *cause)
{
    drop(pipeline, OUTCOME_CUT_OFF, cause);
}

static NEVER_INLINE void keep_partial(struct pipeline *pipeline, struct span bytes)
{
    size_t needed = pipeline->partial_bytes + bytes.length;

    if (needed > pipeline->partial_capacity) {
        pipeline->partial_capacity = 2 * needed;
        pipeline->partial = realloc(pipeline->partial, pipeline->partial_capacity);
        ASSERT(pipeline->partial != NULL);
    }
    memcpy(pipeline->partial + pipeline->partial_bytes, bytes.bytes, bytes.length);
    pipeline->partial_bytes = needed;
}

static void hear_greeting(struct pipeline *pipeline, struct span bytes)
{
    keep_partial(pipeline, bytes);
    if (bytes.bytes[bytes.length - 1] != '\n' && pipeline->partial_bytes < GREETING_BYTES_MAX)
        return;

    struct span line = {pipeline->partial, pipeline->partial_bytes};
    const char *refusal = login_hear(&pipeline->fleet->runner->run->login, line, &pipeline->unsent);

    pipeline->partial_bytes = 0;
    if (refusal != NULL)
        drop(pipeline, OUTCOME_ABANDONED, refusal);
    else if (pipeline->unsent.length > 0)
        send_unsent(pipeline);
    else
        begin_work(pipeline);
}

static void hear(struct pipeline *pipeline, struct span bytes)
{
    if (unlikely(pipeline->state == PIPELINE_GREETING)) {
        hear_greeting(pipeline, bytes);
        return;
    }

    bool continues_a_reply = pipeline->partial_bytes > 0;

    if (unlikely(continues_a_reply)) {
        keep_partial(pipeline, bytes);
        bytes = (struct span){pipeline->partial, pipeline->partial_bytes};
    }
    if (!pipeline->fleet->speaker->hear(pipeline->talk, &bytes, pipeline->fleet->now_ns)) {
        drop(pipeline, OUTCOME_ABANDONED, "an earlier reply broke the connection");
        return;
    }
    if (unlikely(continues_a_reply)) {
        if (bytes.length < pipeline->partial_bytes)
            memmove(pipeline->partial, bytes.bytes, bytes.length);
        pipeline->partial_bytes = bytes.length;
    } else if (unlikely(bytes.length > 0)) {
        keep_partial(pipeline, bytes);
    }
    fill(pipeline);
}

static NEVER_INLINE void decrypt(struct pipeline *pipeline, struct span bytes)
{
    char plain[TLS_RECORD_BYTES];
    const char *cause = NULL;
    size_t length = 0;

    while (pipeline->tunnel != NULL &&
           (length = tunnel_read(pipeline->tunnel, &bytes, plain, sizeof(plain), &cause)) > 0)
        hear(pipeline, (struct span){plain, length});
    if (cause != NULL)
        drop(pipeline, OUTCOME_CUT_OFF, cause);
    else if (pipeline->state == PIPELINE_GREETING)
        pipeline_writable(pipeline); /* the handshake may have ended */
}

void pipeline_received(struct pipeline *pipeline, struct span bytes)
{
    if (unlikely(pipeline->tunnel != NULL))
        decrypt(pipeline, bytes);
    else
        hear(pipeline, bytes);
}

static void begin_connecting(struct pipeline *pipeline)
{
    int result = pipeline->fleet->transport->connect(pipeline);

    enter(pipeline, result == 0 ? PIPELINE_CONNECTING : PIPELINE_CLOSED);
    if (result != 0)
        report_failure(pipeline, OUTCOME_CUT_OFF, strerror(-result));
}

static void tend(struct pipeline *pipeline)
{
    const struct fleet *fleet = pipeline->fleet;
    uint64_t timeout_ns = fleet->runner->run->timeout_ns;
    uint64_t in_state_ns = fleet->now_ns - pipeline->since_ns;

    switch (pipeline->state) {
    case PIPELINE_CLOSED:
        if (in_state_ns >= RECONNECT_DELAY_NS && fleet->connecting_count < CONNECTING_MAX)
            begin_connecting(pipeline);
        break;
    case PIPELINE_CONNECTING:
    case PIPELINE_GREETING:
        if (in_state_ns > timeout_ns)
            drop(pipeline, OUTCOME_ABANDONED, "timed out");
        break;
    case PIPELINE_OPEN:
        if (fleet->now_ns - fleet->speaker->waiting_since_ns(pipeline->talk, fleet->now_ns) >
            timeout_ns)
            drop(pipeline, OUTCOME_ABANDONED, "timed out");
        else
            fill(pipeline);
        break;
    }
}

static void send_what_is_due(struct fleet *fleet)
{
    while (fleet_due_ns(fleet) <= fleet->now_ns) {
        struct pipeline *pipeline = CONTAINER_OF(fleet->early.next, struct pipeline, turn);

        list_remove(&pipeline->turn);
        fill(pipeline);
    }
}

void fleet_spun(struct fleet *fleet, uint64_t since_ns)
{
    if (fleet->now_ns - since_ns <= SPIN_NS_MAX)
        counter_add(&fleet->runner->tallies[TALLY_SPUN_NS], fleet->now_ns - since_ns);
}

bool fleet_tend(struct fleet *fleet)
{
    enum phase phase = run_phase(fleet->runner->run);

    send_what_is_due(fleet);
    if (likely(phase == fleet->phase && fleet->now_ns < fleet->next_round_ns))
        return true;
    if (phase == PHASE_DONE)
        return false;
    fleet->phase = phase;
    fleet->next_round_ns = fleet->now_ns + ROUND_INTERVAL_NS;
    for (unsigned i = 0; i < fleet->runner->connection_count; i++)
        tend(&fleet->pipelines[i]);
    return true;
}

int fleet_init(struct fleet *fleet, const struct transport *transport, struct runner *runner,
               struct error *error)
{
    *fleet = (struct fleet){
        .transport = transport,
        .runner = runner,
        .speaker =
            options_has_transactions(runner->run->options) ? &client_speaker : &request_speaker,
        .pipelines = calloc(runner->connection_count, sizeof(*fleet->pipelines)),
        .now_ns = clock_monotonic_ns(),
    };
    list_init(&fleet->early);
    if (fleet->pipelines == NULL)
        return error_set(error, ENOMEM, "no memory for the connections");
    for (unsigned i = 0; i < runner->connection_count; i++) {
        fleet->pipelines[i].fleet = fleet;
        list_init(&fleet->pipelines[i].turn);
        fleet->pipelines[i].talk = fleet->speaker->create(runner, error);
        if (fleet->pipelines[i].talk == NULL)
            return -EIO;
    }
    return 0;
}

void fleet_destroy(struct fleet *fleet)
{
    for (unsigned i = 0; fleet->pipelines != NULL && i < fleet->runner->connection_count; i++) {
        struct pipeline *pipeline = &fleet->pipelines[i];

        if (pipeline->state != PIPELINE_CLOSED)
            fleet->transport->close(pipeline);
        if (pipeline->talk != NULL)
            fleet->speaker->destroy(pipeline->talk);
        tunnel_close(pipeline->tunnel);
        free(pipeline->partial);
    }
    free(fleet->pipelines);
}
